"""A table of people as static inputs: in a run, a saved system and a served one."""

import json

import numpy as np
import pandas as pd
import pytest

from bglp import predict
from bglp.errors import InputError
from bglp.prepare.covariates import CovariateEncoder, Covariates, as_arrays
from bglp.tasks.forecast import serving
from tests.tasks.direct import assert_reproduces, prepare, read_forecasts, run_directly

RIVALS = ["+experiment=rivals", "lows.classify=false", "horizons=[30]", "split.folds=3"]
RIVALS += ["stack.lags=[5]", "people.inputs=[site,age]", "people.diabetes_type=type"]
RIVALS += ["people.groups=[site]"]
SLOPES = {"north": 1, "south": -1}


def in_files(folder, **changes):
    """Nine people whose glucose rises by 6 in half an hour in the north, and falls in the south."""
    people = pd.DataFrame({"id": list("abcdefghi"), "site": ["north", "south"] * 4 + ["north"]})
    people = people.assign(age=np.arange(20.0, 29), type=["T1D", "T2D", None] * 3)
    times, noise = pd.date_range("2024-01-01", periods=200, freq="5min"), np.random.default_rng(0)
    readings = pd.concat(
        pd.DataFrame(
            {"id": who, "time": times, "glucose": 170 + SLOPES[site] * np.arange(-100, 100)}
        )
        for who, site in zip(people["id"], people["site"], strict=True)
    )
    readings["glucose"] += noise.integers(-4, 5, len(readings))
    folder.mkdir(exist_ok=True)
    readings.to_csv(folder / "cohort.csv", index=False)
    people.assign(**changes).to_csv(folder / "people.csv", index=False)
    paths = [f"dataset.path={folder / 'cohort.csv'}", f"people.path={folder / 'people.csv'}"]
    return ["dataset=files", *paths]


@pytest.fixture(scope="module")
def run(home):
    return run_directly(home / "run", *RIVALS, *in_files(home))


def test_encoding_is_learned_from_the_training_people_each_counted_once():
    cells = [{"age": 20.0, "sex": "F"}, {"age": 40.0, "sex": "m"}, {"sex": "f"}, {"sex": "M"}]
    cells += [{"age": 35.0, "sex": "other"}, {}]
    columns = list(as_arrays(cells, {"age": "number", "sex": "text"}).values())
    encoder = CovariateEncoder.fit(Covariates(columns, np.array([0, 0, 0, 1, 2, 3])))
    age, *sexes = encoder.encode(Covariates(columns, np.arange(6))).T
    np.testing.assert_allclose(age, np.array([-10, 10, 0, 0, 5, 0]) / np.sqrt(50), atol=1e-6)
    assert sorted(map(list, sexes)) == [[-1, 1, -1, 1, 0, 0], [1, -1, 1, -1, 0, 0]]


def test_a_category_reaches_the_forecasts_of_unseen_people(run):
    rows = run.predictions.pivot_table("y_pred", ["patient", "origin"], "system")
    change = (rows["ridge"] - rows["persistence"]).groupby("patient").mean()
    assert change.tolist() == pytest.approx([6, -6] * 4 + [6], abs=1)
    recorded = run.records["ridge"]
    north = recorded.by_subject["rmse_30"][list("acegi")].mean()
    assert recorded.metrics["subgroup/site/north/rmse_30"] == pytest.approx(north)
    info = json.loads((run.output_dir / "run.json").read_text())
    assert info["systems"][1]["inputs"] == ["site", "age"]
    assert [one["diabetes_type"] for one in info["patients"][:3]] == [1, 2, None]


def test_a_test_persons_row_reaches_nobody_else_of_their_fold(run, tmp_path):
    fold = run.worker.data.folds[0]
    changed, *others = fold.test
    ages = np.where(np.arange(9) == changed, 900, np.arange(20.0, 29))
    sites = np.where(np.arange(9) == changed, "east", ["north", "south"] * 4 + ["north"])
    again = run_directly(tmp_path / "run", *RIVALS, *in_files(tmp_path, age=ages, site=sites))
    for person in (changed, *others):
        query = f"patient == '{'abcdefghi'[person]}'"
        same = run.predictions.query(query).equals(again.predictions.query(query))
        assert same == (person != changed)


def test_predict_and_a_served_model_take_the_table(run, home, capsys):
    arguments = [str(run.output_dir), str(home / "cohort.csv"), "--out", str(home / "out.csv")]
    predict.main([*arguments, "--people", str(home / "people.csv")])
    assert_reproduces(run.predictions, "ridge", read_forecasts(home / "out.csv"))
    predict.main(arguments)
    assert "no site for a, b" in capsys.readouterr().out

    served = serving._load_pyfunc(str(run.output_dir / "systems" / "ridge"))
    assert {"site", "age"} <= set(serving.examples(served.forecaster)[0])
    request = pd.read_csv(home / "cohort.csv").query("id == 'a'").drop(columns="id")
    north, south = (served.predict(request.assign(site=x, age=24))["y_pred"] for x in SLOPES)
    assert (north - south).mean() == pytest.approx(12, abs=2)


def test_a_persons_mean_glucose_as_an_input_is_called_a_leak(tmp_path, monkeypatch):
    data = in_files(tmp_path)
    readings = pd.read_csv(tmp_path / "cohort.csv")
    in_files(tmp_path, age=readings.groupby("id")["glucose"].mean().to_numpy() / 18)
    run_directly(tmp_path / "run", *RIVALS, *data)
    [caution] = json.loads((tmp_path / "run" / "run.json").read_text())["cautions"]
    assert "age follows each person's mean glucose" in caution


@pytest.mark.parametrize(
    ("setting", "message"),
    [
        ("people.path=null", "set people.path"),
        ("+people.edges.age=[30]", "not among people.groups"),
        ("people={groups:[site],edges:{site:[1]}}", "is text"),
        ("people={groups:[age],edges:{age:[9,1]}}", "rising numbers"),
    ],
)
def test_wrong_settings_are_refused(home, run, setting, message):
    with pytest.raises(InputError, match=message):
        prepare(*RIVALS, *in_files(home), setting.replace("people={", "+people={"))
