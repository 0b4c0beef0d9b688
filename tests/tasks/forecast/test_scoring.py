"""What is scored, against what, and for whom."""

import numpy as np
import pandas as pd
import pytest

from bglp.data.simulator import simulate
from tests.cohorts import simulated_table
from tests.data import writers
from tests.tasks.direct import prepare, run_directly

RIDGE = ["stack=ridge", "search=none", "budget=smoke"]
SMALL = ["dataset.people=2", "dataset.days=4"]


@pytest.mark.parametrize(
    ("dataset", "overrides", "expected"),
    [
        ("hall2018", ["split=patient_folds"], [14.08, 19.06]),
        (
            "t1d_uom",
            ["split=last_days", "dataset.patients=[2301,2307,2308,2309,2313]"],
            [26.98, 42.54],
        ),
    ],
)
@pytest.mark.slow
def test_persistence_on_real_cohorts(real_data, tmp_path, dataset, overrides, expected):
    data = [f"dataset={dataset}", f"dataset.path={real_data / dataset}", "horizons=[30,60]"]
    run = run_directly(tmp_path, "+experiment=glu_ensemble", *RIDGE, *data, *overrides)
    found = run.records["persistence"].metrics
    assert [found["rmse_30"], found["rmse_60"]] == pytest.approx(expected, abs=0.1)


def test_every_system_is_scored_against_the_sensor_on_the_same_points(tmp_path):
    table = simulated_table(["a", "b"], days=3).dropna(subset="glucose")
    table = table.assign(time=table["time"].dt.round("5min")).sample(frac=0.9, random_state=0)
    table.to_csv(tmp_path / "cohort.csv", index=False)
    data = ["dataset=files", f"dataset.path={tmp_path / 'cohort.csv'}", "split.test_days=1"]
    run = run_directly(tmp_path / "out", "+experiment=awd_stacking", *RIDGE, *data, "seeds=2")

    sensor = table.set_index(["patient", "time"])["glucose"].sort_index()
    times = sensor.index.get_level_values("time")
    last = pd.Series(times, sensor.index).groupby("patient").transform("max")
    for (system, _, horizon), rows in run.predictions.groupby(["system", "seed", "horizon_min"]):
        ahead = sensor.reindex(
            zip(
                sensor.index.get_level_values(0), times + pd.Timedelta(minutes=horizon), strict=True
            )
        )
        scored = (times >= last - pd.Timedelta(days=1)).to_numpy() & ahead.notna().to_numpy()
        assert list(zip(rows["patient"], rows["origin"], strict=True)) == list(sensor.index[scored])
        np.testing.assert_allclose(rows["y_true"], ahead[scored])
        if system == "persistence":
            np.testing.assert_allclose(rows["y_pred"], sensor[scored])
    assert run.predictions.groupby(["system", "seed", "horizon_min"]).ngroups == 2 * 2 * 3


def test_awd_reports_the_smoothed_error_only_when_it_smooths(tmp_path):
    overrides = ["+experiment=awd_stacking", *RIDGE, *SMALL]
    smoothed = run_directly(tmp_path / "on", *overrides).records["ridge"].metrics
    raw = run_directly(tmp_path / "off", *overrides, "preprocess.smooth=false").records["ridge"]
    assert smoothed["rmse_smoothed_30"] < raw.metrics["rmse_30"] < smoothed["rmse_30"]
    assert "rmse_smoothed_30" not in raw.metrics


def test_ohios_own_split_scored_as_in_the_challenge(tmp_path):
    (someone,) = simulate([1], 4, 5, 0)
    readings = someone.readings["time"]
    writers.ohio(tmp_path / "ohio", someone, test_start=readings.iloc[-300])
    data = ["dataset=ohio", f"dataset.path={tmp_path / 'ohio'}", "split=given"]
    overrides = ["+experiment=nested_lag_fusion", *RIDGE, *data, "split.challenge=true"]
    points = run_directly(tmp_path / "out", *overrides).predictions
    expected = (readings >= readings.iloc[-300] + pd.Timedelta(minutes=58)).sum()
    assert set(points.groupby(["system", "horizon_min"]).size()) == {expected}


def test_awds_combiner_over_adversarially_trained_members(tmp_path):
    mixed = ["+experiment=adversarial_collaborative", "+stack.combiners.awd.window=true"]
    run = run_directly(tmp_path, *mixed, "budget=smoke", "horizons=[30]", *SMALL)
    assert run.records["awd"].params["nodes"] == 5
    assert (
        run.records["awd"].metrics["rmse_30"] < 1.2 * run.records["persistence"].metrics["rmse_30"]
    )


def test_the_terminal_tells_what_was_skipped_mixed_and_missing(tmp_path, capsys):
    table = simulated_table(["a", "b", "coarse", "brief"], days=4).dropna(subset="glucose")
    place = table.groupby("patient").cumcount()
    thinned = (table["patient"] == "coarse") & (place % 3 > 0)
    kept = table[~thinned & ((table["patient"] != "brief") | (place < 50))]
    kept[["patient", "time", "glucose"]].to_csv(tmp_path / "cohort.csv", index=False)
    data = ["dataset=files", f"dataset.path={tmp_path / 'cohort.csv'}"]
    prepare("+experiment=nested_lag_fusion", *data)
    said = capsys.readouterr().out
    assert "Read 3 patients" in said
    assert "skipped brief: " in said
    assert "the sensor of coarse has 15" in said
    assert "the cohort has no activity, carbs, bolus" in said


def test_a_trials_depth_is_the_depth_of_its_graph():
    builder = prepare("+experiment=glu_ensemble", *SMALL).data.tunables["tuned"]
    params = {"learners": ["gru", "mlp"], "lags": [30, 60], "mlp.hidden": 7, "learning_rate": 0.5}
    graphs = [builder.system(params | {"depth": d}, lambda n: n.lag_min) for d in range(4)]
    assert [graph.level for graph in graphs] == [0, 1, 2, 3]
    assert graphs[0].lag_min == 30
    members = {node.name: node.learner for node in graphs[1].inputs}
    assert (members["mlp_lag60"].hidden, members["gru_lag60"].hidden) == ((7,), (64,))
    assert {learner.learning_rate for learner in members.values()} == {0.5}
