"""A search over preparation, features and inputs."""

import json

import numpy as np
import pandas as pd
import pytest

from bglp.errors import InputError
from bglp.predict import main as predict
from bglp.tasks.forecast import serving
from tests.cohorts import simulated_table
from tests.tasks.direct import MemoryStore, assert_reproduces, prepare, read_forecasts, run_directly

RIDGE = ["+experiment=glu_ensemble", "stack=ridge", "lows.classify=false", "tuned.refit=false"]
TRIAL = {"learners": "ridge", "lags": [120], "depth": 0}
CHANGES = [
    {"features": ["time_of_day", "extremes", "on_board"]},
    {"features": ["signals"], "inputs": ["heart_rate", "bolus"]},
    {"differencing": False, "scaling": "min_max"},
    {"gaps": "hold", "kalman": {}},
]


@pytest.fixture(scope="module")
def table():
    table = simulated_table(["a", "b"], days=4)
    table["heart_rate"] = np.random.default_rng(0).integers(55, 120, len(table))
    return table


@pytest.fixture(scope="module")
def data(home, table):
    table.to_csv(home / "cohort.csv", index=False)
    return ["dataset=files", f"dataset.path={home / 'cohort.csv'}"]


def overrides(values):
    return [f"++{key}={json.dumps(v).replace(chr(34), '')}" for key, v in values.items()]


def searched(folder, data, draw, *more, store=None):
    """The draw is also listed in the config, from which a run learns what it has to read."""
    (folder / "conf" / "search").mkdir(parents=True)
    search = {"trials": 1, "first": [draw]}
    (folder / "conf" / "search" / "own.yaml").write_text(json.dumps(search))
    settings = [*RIDGE, *data, "search=own", *more]
    return run_directly(folder, *settings, draws=[draw], store=store, config_dirs=[folder / "conf"])


def of(run, system):
    rows = run.predictions.query("system == @system")
    return rows.drop(columns="system").reset_index(drop=True)


@pytest.mark.slow
@pytest.mark.parametrize("changes", CHANGES, ids="+".join)
def test_a_trial_equals_a_run_with_its_preparation_and_leaves_the_rest(changes, data, tmp_path):
    settings = {f"preprocess.{key}": value for key, value in changes.items()}
    run = searched(tmp_path / "searched", data, TRIAL | settings)
    plain = run_directly(tmp_path / "plain", *RIDGE, *data, "search=none")
    fixed = run_directly(tmp_path / "fixed", *RIDGE, *data, "search=none", *overrides(settings))

    pd.testing.assert_frame_equal(of(run, "ridge"), of(plain, "ridge"))
    pd.testing.assert_frame_equal(of(run, "tuned"), of(fixed, "ridge"))
    assert not of(run, "tuned").equals(of(run, "ridge"))

    out = tmp_path / "forecasts.csv"
    predict([str(run.output_dir), data[1].partition("=")[2], "--out", str(out)])
    assert_reproduces(run.predictions, "tuned", read_forecasts(out))


def test_a_searched_column_reaches_a_served_model_and_no_fixed_system(data, table, tmp_path):
    draw = TRIAL | {"preprocess.inputs": ["heart_rate"]}
    run = searched(tmp_path, data, draw, "preprocess.features=[signals]")
    request = table.query("patient == 'a'").tail(400).astype({"time": str})
    for system, is_moved in (("tuned", True), ("ridge", False)):
        model = serving._load_pyfunc(run.records[system].model.folder)
        usual, faster = (
            model.predict(request.eval(f"heart_rate = heart_rate + {n}")) for n in (0, 50)
        )
        assert usual["y_pred"].equals(faster["y_pred"]) != is_moved
    relied_on = json.loads((tmp_path / "run.json").read_text())["reliance"]
    assert {row["system"] for row in relied_on if row["input"] == "heart_rate"} == {"tuned"}


@pytest.mark.parametrize(
    "same", [{"features": None}, {"differencing": True}, {"inputs": ["activity"]}], ids="+".join
)
def test_a_trial_that_changes_nothing_shares_the_fixed_fits(same, table, tmp_path):
    table.drop(columns="activity", errors="ignore").to_csv(tmp_path / "a.csv", index=False)
    data, store = ["dataset=files", f"dataset.path={tmp_path / 'a.csv'}"], MemoryStore()
    searched(tmp_path, data, TRIAL | {f"preprocess.{k}": v for k, v in same.items()}, store=store)
    assert len(store) == 1


def test_a_trials_combiner_learns_the_sensor_when_its_members_do(data, tmp_path):
    draw = TRIAL | {"lags": [30, 60], "depth": 1, "combiner": "linear", "preprocess.smooth": False}
    run = searched(tmp_path, data, draw, "preprocess=[kalman,double_exponential]")
    rmse = {name: record.metrics["rmse_30"] for name, record in run.records.items()}
    assert rmse["tuned"] < rmse["persistence"] < rmse["ridge"]


@pytest.mark.parametrize(
    ("name", "value", "message"),
    [
        ("cleaning", "{longest_run: true}", "cleaning cannot be searched: choose among gaps"),
        ("features", "[luck]", r"search.space.preprocess.features=\['luck'\]: choose among"),
        ("colour", "red", "search.space.preprocess.colour is not a setting"),
        ("inputs", "[pulse]", "the data has no pulse"),
    ],
)
def test_what_cannot_be_searched_is_refused(name, value, message, data):
    space = f"++search.space={{preprocess.{name}: {{choice: [{value}]}}}}"
    with pytest.raises(InputError, match=message):
        prepare(*RIDGE, *data, space)
