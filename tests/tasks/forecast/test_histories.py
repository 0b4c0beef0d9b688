"""Forecasters that take a history: what they see, how often they are asked, and what they give."""

from collections import Counter
from contextlib import redirect_stdout
from dataclasses import replace
from io import StringIO
from unittest.mock import patch

import numpy as np
import pandas as pd
import pytest

import bglp
from bglp.data.reading.frames import from_frame
from bglp.errors import InputError
from bglp.prepare.prepared import Prepared
from bglp.prepare.preprocess import Preprocess
from bglp.stacking import histories
from bglp.stacking.graph import Node
from bglp.stacking.own_models import check_own_models
from bglp.tasks.forecast.external import validation
from bglp.tasks.forecast.inference.predicting import Request, predict
from bglp.tasks.forecast.inference.source import SystemSource
from tests.cohorts import person, simulated_table, timeline, wandering
from tests.tasks.direct import (
    DirectRun,
    assert_reproduces,
    prepare,
    run_directly,
    score_without_a_report,
)
from tests.tasks.forecast.histories import ASKED, Faulty, Remembering

OWN = "tests.tasks.forecast.histories"
RIVALS = ("+experiment=rivals", "dataset=files", "budget=smoke", "lows.classify=false")
FEW = (
    *RIVALS,
    "split=last_days",
    "split.test_days=1",
    "scoring.every_min=60",
    "validation_windows=100",
)


@pytest.mark.parametrize("seed", range(4))
def test_a_history_is_one_persons_readings_up_to_the_origin_at_their_true_times(seed):
    random = np.random.default_rng(seed)
    minutes = 5 * (np.arange(300) + random.integers(200, 1500) * (np.arange(300) >= 150))
    people = [person(wandering(seed + n, 300), minutes, id=str(n)) for n in range(2)]
    grid, days = timeline(*people), random.choice([0.25, 2, 7])
    for origin in random.choice(grid.origins(grid.person(1)), 25):
        history = histories.history_at(grid, origin, days)
        now = pd.Timestamp(grid.times(origin))
        readings = people[1].readings.set_index("time")["glucose"]
        known = readings[(readings.index <= now) & (readings.index > now - pd.Timedelta(days=days))]
        expected = known.asfreq("5min")
        assert history.index.tolist() == expected.index.tolist()
        np.testing.assert_allclose(history, expected, rtol=1e-6)
        for values in (history.to_numpy(), history.index.to_numpy()):
            assert (values if values.base is None else values.base).size == len(history)


@pytest.mark.parametrize("seed", range(3))
def test_no_forecast_moves_with_later_readings_even_if_they_were_shown_first(seed):
    node, grid = Node("mine", "mine", Remembering()), timeline(person(wandering(seed, 200)))
    origins = grid.origins(grid.person(0))[::-5]
    cut = np.random.default_rng(seed).choice(origins[5:-5])
    other = replace(grid, glucose=grid.glucose + 50 * (np.arange(len(grid.glucose)) > cut))
    first, second = (
        histories.history_estimates(node, {}, Prepared.of(one, Preprocess()), origins, [6], "cpu")
        for one in (grid, other)
    )
    assert ((first == second)[0, :, 0] == (origins <= cut)).all()


def asked_of_the_cohort():
    """How often each real history was forecast. The made-up ones are of the year 2000."""
    real = [history for history in ASKED if history.index[-1].year > 2000]
    return Counter((one.index[-1], one.sum(), len(one)) for one in real)


@pytest.fixture(scope="module")
def drift(cohort, tmp_path_factory):
    """A run, the histories that it asked about, and what it printed, as if any wait were long."""
    ASKED.clear()
    more = ("seeds=2", "stack.fit_on=out_of_fold", "preprocess=kalman", "preprocess.inputs=[carbs]")
    entry = f"+models.drift={{_target_: {OWN}.Drift, share: 0.25, history_days: 1}}"
    with patch.object(histories, "_LONG_WAIT_SECONDS", 0), redirect_stdout(StringIO()) as said:
        run = run_directly(
            tmp_path_factory.mktemp("drift"), *FEW, f"dataset.path={cohort}", *more, entry
        )
    return run, asked_of_the_cohort(), said.getvalue()


def test_it_gets_raw_readings_once_each_and_no_training_rows(drift, readings):
    run, asked, said = drift
    rows = run.predictions.query("system == 'drift'").astype({"patient": str})

    table = readings.dropna(subset="glucose").assign(origin=lambda x: x["time"].dt.round("5min"))
    found = rows.merge(table.assign(change=table.groupby("patient")["glucose"].diff()))
    assert len(found) == len(rows)
    expected = found["glucose"] + 0.25 * found["change"] * found["horizon_min"] / 5
    np.testing.assert_allclose(found["y_pred"], expected.clip(lower=20), atol=0.01)

    assert set(asked.values()) == {1}
    assert len(asked) == 100 + len(rows.drop_duplicates(["patient", "origin"]))
    assert f"has up to {len(asked)} to make" in said
    assert "scoring.every_min=60" in said
    assert max(length for *_, length in asked) == 288
    record = run.records["drift"]
    assert record.params["made_of"] == "drift (1-day history)"
    assert not {"refitted", "smoothed", "inputs"} & record.tags.keys()


def test_predict_and_validate_ask_only_for_what_they_give(drift, tmp_path):
    source = SystemSource.of(drift[0].output_dir, trusted=True)
    other = from_frame(simulated_table([*"wxyz"], days=2).query("patient == 'z'"))
    ASKED.clear()
    [made] = predict(source.load("drift", 5), other, Request(latest_only=True))
    assert list(asked_of_the_cohort().values()) == [1]
    before, last = other.people[0].readings["glucose"].iloc[-2:]
    assert made.latest["y_pred"][0] == pytest.approx(last + 1.5 * (last - before), abs=0.01)
    assert made.latest["y_low"].notna().all()

    ASKED.clear()
    (source.folder / "config.yaml").write_text("scoring: {every_min: 60}")
    workload, _ = validation.prepare(source, other, ["drift"])
    scored = DirectRun(tmp_path, None, [])
    with patch.object(validation, "publish_validation", score_without_a_report):
        workload.execute(scored)
    origins = scored.predictions.query("horizon_min == 30 and seed == 0").groupby("system")[
        "origin"
    ]
    assert 40 < origins.size()["drift"] == origins.size()["persistence"]
    assert len(asked_of_the_cohort()) <= 49


@pytest.mark.slow
def test_a_statsmodels_arima_gives_its_own_quantiles_and_is_saved(cohort, readings, tmp_path):
    entry = f"+models.arima._target_={OWN}.Arima"
    run = run_directly(tmp_path, *FEW, f"dataset.path={cohort}", "quantiles=[0.1,0.9]", entry)
    rows = run.predictions.query("system == 'arima' and horizon_min == 30").astype({"patient": str})
    table = readings.dropna(subset="glucose").assign(origin=lambda x: x["time"].dt.round("5min"))
    steps = table.groupby("patient")[["glucose", "origin"]].diff()
    found = rows.merge(table.assign(change=steps["glucose"])[steps["origin"] == "5min"])
    # An ARIMA(1, 1, 0), by hand: each step carries on 0.6 of the last, with a noise of SD 3.
    carried = np.cumsum(0.6 ** np.arange(7))
    mean = found["glucose"] + found["change"] * (carried[6] - 1)
    spread = 1.28155 * 3 * np.sqrt(np.sum(carried[:6] ** 2))
    expected = np.column_stack([mean - spread, mean, mean + spread]).clip(min=20)
    assert len(found) > 20
    np.testing.assert_allclose(found[["q0.1", "y_pred", "q0.9"]], expected, atol=0.01)

    until = rows.query("patient == 'b'")["origin"].max()
    last_hours = readings[
        readings["time"].between(until - pd.Timedelta("4h"), until + pd.Timedelta("2min"))
    ]
    with pytest.raises(InputError, match="--trust"):
        bglp.load(tmp_path).predict(last_hours, "arima")
    again = bglp.load(tmp_path, trust=True).predict(last_hours.query("patient == 'b'"), "arima")
    last = again.query("horizon_min == 30").iloc[-1]
    assert last["y_pred"] == pytest.approx(
        rows.query("patient == 'b'")["y_pred"].iloc[-1], abs=0.01
    )


@pytest.mark.slow
def test_it_is_searched_and_combined(cohort, readings, tmp_path):
    ASKED.clear()
    draws = {
        "drift": [{"share": 4.0}, {"share": 0.1}],
        "tuned": [{"lags": [30, 60], "depth": 3, "combiner": "ridge"}],
    }
    run = run_directly(
        tmp_path,
        *FEW,
        f"dataset.path={cohort}",
        "training_windows=200",
        "stack.fit_on=out_of_fold",
        "stack.lags=[30,60]",
        "search.trials=2",
        "+search.space.depth={choice: [1, 3]}",
        "tuned.fall_back=false",
        f"+models.drift={{_target_: {OWN}.Drift, search: {{share: {{low: 0, high: 4}}}}}}",
        f"+learner.carried={{_target_: {OWN}.Drift, share: 0.3}}",
        "+stack.members={carried: {}, linear: {}}",
        "+stack.combiners={both: {learner: mean, per_lag: true}}",
        draws=draws,
    )
    assert run.records["drift"].params["winner"] == {"share": 0.1}
    assert "carried (3-day history)" in run.records["tuned"].params["made_of"]
    wide = run.predictions.pivot(index=["patient", "horizon_min", "origin"], columns="system")
    wide = wide["y_pred"].query("carried > 20")
    mean = (wide["carried"] + wide["linear_lag60"]) / 2
    np.testing.assert_allclose(wide["both_lag60"], mean, atol=0.01)

    one = readings.query("patient == 'b'")
    again = bglp.load(tmp_path, trust=True).predict(one, "tuned")
    assert_reproduces(run.predictions.query("patient == 'b'"), "tuned", again)


@pytest.mark.parametrize(
    ("fault", "said"),
    [
        ("raises", r"mine failed on 863 .* KeyError: 'season', at .*histories.py"),
        ("gaps", "not all numbers. A history has NaN in its gaps"),
        ("short", r"has the shape \(1,\), and not \(12,\)"),
    ],
)
def test_a_fault_is_refused_before_any_work(fault, said):
    with pytest.raises(InputError, match=said):
        check_own_models([Node("mine", "mine", Faulty(fault=fault))], None)


def test_a_setting_of_windows_is_refused():
    with pytest.raises(InputError, match="lag_min would change nothing: its length is history_d"):
        prepare(*FEW, "dataset.path=none", f"+models.mine={{_target_: {OWN}.Drift, lag_min: 60}}")
