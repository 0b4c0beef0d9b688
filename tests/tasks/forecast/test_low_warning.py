import json

import numpy as np
import pandas as pd
import pytest
from sklearn.linear_model import LogisticRegression
from sklearn.metrics import roc_auc_score

from bglp.evaluate.lows import tally
from bglp.evaluate.panels import Panel
from bglp.stacking.logistic import fit_logistic
from bglp.tasks.forecast.inference import saved
from tests.tasks.direct import run_directly

RIDGE = ["+experiment=glu_ensemble", "stack=ridge", "search=none", "horizons=[30,60]"]


@pytest.fixture(scope="module")
def run(home, real_data):
    data = ["dataset=t1d_uom", f"dataset.path={real_data / 't1d_uom'}", "split=last_days"]
    return run_directly(home / "run", *RIDGE, *data, "dataset.patients=[2307,2308,2313]")


@pytest.mark.parametrize("horizon", [30, 60])
def test_p_low_is_the_chance_of_a_low_within_the_horizon(run, horizon):
    points = run.predictions.query("system == 'persistence' and horizon_min == @horizon")
    readings = points.set_index(["patient", "origin"])["y_pred"]
    ahead = [
        readings.reindex(
            pd.MultiIndex.from_arrays(
                [points["patient"], points["origin"] + pd.Timedelta(minutes=m)]
            )
        )
        for m in range(5, horizon + 1, 5)
    ]
    low = (np.array(ahead) < 70).any(axis=0)
    assert points["p_low"].mean() == pytest.approx(low.mean(), rel=0.25)
    assert low[points["p_low"] > 0.8].mean() > 0.8
    assert low[points["p_low"] < 0.02].mean() < 0.02
    assert roc_auc_score(low, points["p_low"]) > roc_auc_score(low, -points["y_pred"])


def test_the_threshold_keeps_to_the_rate_of_false_alarms_on_validation_data(run):
    plan = run.worker.data
    risk = saved.load(run.output_dir / "systems" / "ridge").trainings[0].low_risk

    def rate(threshold):
        found = []
        for span in plan.folds[0].validation.values():
            rows = plan.timeline.origins(span, [6, 12])
            chance = risk.chance(plan.prepared, rows)[6]
            truth = plan.timeline.glucose[rows + 6]
            panel = Panel(rows, "", 30, plan.timeline.minute[rows], truth, chance)
            found.append(tally(panel, chance[None] >= threshold, plan.scoring))
        return sum(own.false_alarms[0] for own in found) / sum(own.days for own in found)

    threshold = risk.thresholds[6]
    assert 0.8 < rate(threshold) <= 1 < rate(threshold / 1.5)
    points = run.predictions.query("horizon_min == 30")
    assert points["low_alert"].equals(points["p_low"] >= threshold)
    recorded = json.loads((run.output_dir / "run.json").read_text())["low_warning"][0]
    assert (recorded["horizon_min"], recorded["threshold"]) == (30, threshold)


def test_calibration_is_logistic_regression_where_lows_abound():
    random = np.random.default_rng(0)
    odds = random.normal(-3, 2, (50_000, 2))
    low = random.logistic(size=len(odds)) < 1 + odds @ [1.5, 0.2]
    line = LogisticRegression(C=1e9).fit(odds, low)
    found = fit_logistic(odds, low, 2, [0, 0.5, 0.5])
    assert found == pytest.approx([*line.intercept_, *line.coef_[0]], abs=0.02)


def test_a_cohort_without_lows_gets_small_chances(tmp_path):
    times = pd.date_range("2024-01-01", periods=900, freq="5min")
    glucose = 200 + np.random.default_rng(0).normal(0, 5, 900).round()
    pd.DataFrame({"time": times, "glucose": glucose}).to_csv(tmp_path / "a.csv", index=False)
    run = run_directly(tmp_path / "out", *RIDGE, "dataset=files", f"dataset.path={tmp_path}/a.csv")
    assert run.predictions["p_low"].between(0, 0.01).all()
    assert not run.predictions["low_alert"].any()
