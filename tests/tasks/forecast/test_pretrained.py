"""The forecaster in the package, and runs that start from it or from another run."""

import json
import subprocess
import sys
from dataclasses import replace

import numpy as np
import pandas as pd
import pytest

import bglp
from bglp.data.cohort import Cohort
from bglp.data.datasets import Files, Hall2018
from bglp.data.reading.frames import from_frame
from bglp.data.recognition import Recogniser
from bglp.errors import InputError
from bglp.predict import main as predict
from bglp.tasks.forecast.inference import pretrained, saved
from tests.cohorts import simulated_table
from tests.tasks.direct import assert_reproduces, prepare, read_forecasts, run_directly

BEST = ["+experiment=best", "budget=smoke", "search=none", "lows.classify=false"]
FEW = ["lightgbm", "mlp", "lstm_dense", "tcn", "personal_lstm", "adapted_lightgbm"]
FEW += ["personal_mlp", "personal_trees"]
BEST += [f"stack.members.{name}=null" for name in [*FEW, "adapted_personal_lstm"]]


def files(path):
    return ["dataset=files", f"dataset.path={path}"]


def notes(run):
    return " ".join(json.loads((run.output_dir / "run.json").read_text())["notes"])


@pytest.fixture(scope="module")
def cohorts(home):
    table = simulated_table(["a", "b", "c", "d"], days=4)
    table.query("patient < 'c'").to_csv(home / "first.csv", index=False)
    table.query("patient >= 'c'").to_csv(home / "second.csv", index=False)
    return home / "first.csv", home / "second.csv"


@pytest.fixture(scope="module")
def first(home, cohorts):
    return run_directly(home / "first", *BEST, *files(cohorts[0]))


def test_it_is_small_and_learned_from_none_of_glucobenchs_people(real_data):
    stored = [path for path in pretrained.folder(5).parent.rglob("*") if path.is_file()]
    assert sum(path.stat().st_size for path in stored) < 5e6
    known = [someone for n in (5, 15) for someone in saved.load(pretrained.folder(n)).known]
    assert {someone.id.split()[0] for someone in known} == {
        "azt1d",
        "bris_t1d",
        "shanghai_t2dm",
        "t1d_uom",
    }
    recogniser = Recogniser(known)
    assert not any(map(recogniser.matches, Hall2018(path=real_data / "hall2018").load().people[:9]))


@pytest.mark.parametrize("interval", [5, 15])
@pytest.mark.parametrize("name", ["broll", "hall"])  # type 2 diabetes, and mostly none
def test_it_beats_persistence_on_real_strangers_without_meals_or_doses(real_data, name, interval):
    people = Files(path=real_data / "glucobench" / f"{name}.csv").load().people[:5]
    people = [replace(p, readings=p.readings.iloc[:: interval // 5]) for p in people]
    every = saved.load(pretrained.folder(interval)).forecast(Cohort("", tuple(people)))
    for minutes in (30, 60, 120):
        forecasts = every[every["horizon_min"] == minutes].dropna(subset="y_true")
        # The reading at an origin is the truth of the forecast made one horizon before.
        readings = forecasts.assign(origin=forecasts["origin"] + pd.Timedelta(minutes=minutes))
        both = forecasts.merge(readings, on=["patient", "origin"], suffixes=("", "_now"))
        ours, last = (np.mean((both[y] - both["y_true"]) ** 2) for y in ("y_pred", "y_true_now"))
        assert ours < 0.93**2 * last


@pytest.mark.parametrize("interval", [5, 15])
@pytest.mark.parametrize(("kind", "amount", "sign"), [("bolus", 3, -1), ("carbs", 30, 1)])
def test_insulin_only_lowers_its_forecasts_and_carbs_only_raise_them(interval, kind, amount, sign):
    system = saved.load(pretrained.folder(interval))
    table = simulated_table(["a"], days=4)
    given = table.dropna(subset="glucose").index[100::85]
    more = table.copy()
    more.loc[given, kind] = table.loc[given, kind].fillna(0) + amount
    usual, changed = (system.forecast(from_frame(own)) for own in (table, more))
    estimates = ["y_pred", "y_low", "y_high", "q0.1", "q0.5", "q0.9"]
    change = sign * (changed[estimates] - usual[estimates])
    assert change.min(axis=None) > -1e-3
    just_after = usual["origin"].isin(table.loc[given, "time"].dt.ceil(f"{interval}min"))
    assert change.loc[just_after & (usual["horizon_min"] == 120), "y_pred"].mean() > 2


@pytest.mark.parametrize(
    ("interval", "expected"),
    [(5, [135.142, 199.946, 0.08578]), (15, [131.052, 185.007, 0.07397])],
)
def test_its_inputs_are_still_those_that_it_was_trained_on(interval, expected):
    """The figures are from the code that trained it. If they move, a feature has changed."""
    system, cohort = saved.load(pretrained.folder(interval)), from_frame(simulated_table(["a"], 4))
    latest = system.forecast(cohort).query("horizon_min == 120").iloc[-1]
    night = system.nights(cohort.people[0], None).iloc[-1]
    found = [latest["y_pred"], latest["y_high"], night["p_low"]]
    np.testing.assert_allclose(found, expected, rtol=1e-3)


def test_it_gives_30_and_60_minutes_unless_asked_for_more(cohorts, tmp_path, capsys):
    system, out = bglp.load("pretrained"), tmp_path / "forecasts.csv"
    assert set(system.predict(cohorts[0])["horizon_min"]) == {30, 60}
    assert set(system.predict(cohorts[0], every_step=True)["horizon_min"]) == set(range(5, 65, 5))
    assert "never use it to choose a dose" in " ".join(capsys.readouterr().out.split())

    predict(["pretrained", str(cohorts[0]), "--horizons", "120", "60", "--out", str(out)])
    chosen = read_forecasts(out).dropna(subset="y_low")
    assert set(chosen["horizon_min"]) == {60, 120}
    whole = saved.load(pretrained.folder(5)).forecast(Files(path=cohorts[0]).load())
    assert_reproduces(chosen.astype({"origin": whole["origin"].dtype}), "pretrained", whole)
    with pytest.raises(InputError, match="no horizon of 45 minutes: choose among 30, 60, 90 and"):
        system.predict(cohorts[0], horizons=[45])


def test_the_command_needs_no_ray_mlflow_or_torch(cohorts):
    script = (
        "import sys; from bglp.predict import main; main(['pretrained', sys.argv[1]]);"
        "print('loaded:', *sorted({'ray', 'mlflow', 'torch'} & set(sys.modules)))"
    )
    done = subprocess.run(
        [sys.executable, "-c", script, cohorts[0]], capture_output=True, text=True
    )
    assert done.returncode == 0, done.stderr
    assert done.stdout.splitlines()[-1] == "loaded:"


def test_the_member_pretrained_is_the_pretrained_forecaster(first, cohorts):
    alone = saved.load(pretrained.folder(5)).forecast(Files(path=cohorts[0]).load())
    keys = ["patient", "horizon_min", "origin"]
    both = first.predictions.query("system == 'pretrained'").merge(alone, on=keys)
    assert len(both) > 500
    np.testing.assert_allclose(both["y_pred_x"], both["y_pred_y"], atol=0.01)
    rmse = {name: record.metrics["rmse_30"] for name, record in first.records.items()}
    assert rmse["adapted_ridge"] < rmse["pretrained"]


def test_reliance_reaches_the_starting_systems_inputs(first):
    rows = json.loads((first.output_dir / "run.json").read_text())["reliance"]
    own = [row for row in rows if (row["system"], row["horizon_min"]) == ("pretrained", 30)]
    increase = {row["input"]: row["rmse_increase"] for row in own}
    assert increase["glucose window"] > 1
    used = saved.load(pretrained.folder(5)).needs.features
    assert all(increase[name] for name in used if name in increase)


def test_a_run_starts_from_another_and_its_saved_system_holds_both(first, cohorts, home):
    start = f"start_from.path={first.output_dir}"
    second = run_directly(home / "second", *BEST, *files(cohorts[1]), start)
    for run, system, expected in (
        (first, "greedy_stack", "pretrained"),
        (second, "greedy_stack", "greedy_stack"),
    ):
        out = home / "forecasts.csv"
        predict([str(run.output_dir), str(cohorts[1]), "--system", system, "--out", str(out)])
        points = second.predictions.drop(columns=["y_low", "y_high"])
        both = points[points["system"] == expected].merge(
            read_forecasts(out).astype({"origin": points["origin"].dtype}),
            on=["patient", "horizon_min", "origin"],
        )
        assert len(both) > 500
        np.testing.assert_allclose(both["y_pred_x"], both["y_pred_y"], atol=0.01)


def test_no_run_starts_from_a_system_that_learned_from_its_people(first, cohorts, home):
    renamed = pd.read_csv(cohorts[0]).replace({"patient": {"a": "x", "b": "y"}})
    renamed.to_csv(home / "renamed.csv", index=False)
    start = f"start_from.path={first.output_dir}"
    again = run_directly(home / "again", *BEST, *files(home / "renamed.csv"), start)
    assert "has learned from the readings of x, y" in notes(again)
    assert not [name for name in again.records if name.startswith(("pretrained", "adapted"))]


@pytest.mark.parametrize("every", [1, 2, 6])
def test_best_does_without_it_on_someone_that_it_learned_from(real_data, tmp_path, capsys, every):
    table = pd.read_csv(real_data / "bris_t1d" / "P02.csv").iloc[5000:8000:every]
    table.to_csv(tmp_path / "someone.csv", index=False)
    plan = prepare(*BEST, *files(tmp_path / "someone.csv")).data
    assert plan.start is None
    assert "pretrained forecaster has learned from the readings of" in capsys.readouterr().out


def test_a_start_that_cannot_serve_is_refused_or_named(first, cohorts, capsys):
    start = [*files(cohorts[1]), f"start_from.path={first.output_dir}"]
    for change, cause in (
        ("horizons=[45]", "does not forecast 45 minutes ahead"),
        ("interval=15", "needs interval=5"),
        ("stack=ridge", "needs a member with from_start"),
    ):
        with pytest.raises(InputError, match=cause):
            prepare("+experiment=best", *start, change)
    assert prepare(*BEST, *files(cohorts[1]), "horizons=[180]").data.start is None
    assert "does not forecast 180 minutes ahead" in capsys.readouterr().out
