"""The report follows the run's metric, and sets the tuned models side by side."""

import numpy as np
import pandas as pd
import pytest
from matplotlib.figure import Figure

from bglp.compare import main
from bglp.evaluate.criterion import Criterion
from bglp.evaluate.options import Scoring
from bglp.report.search import Score
from bglp.tasks.forecast.report import publish
from bglp.tasks.forecast.report.metric import Metric
from bglp.tasks.forecast.report.tuned import best_so_far
from bglp.tasks.forecast.run_info import MetricInfo, Winner
from tests.tasks.forecast.report.runs import blocks_of, run_with_errors, save_run, trials_of

# The reading is 120, so zone A ends at an error of 24. `often` has the higher RMSE.
ZONE_A = MetricInfo(name="clarke_a", maximise=True)
BY_ZONE = {
    "persistence": {"role": "baseline", "test": 40},
    "often": {"test": [23] * 9 + [60], "validation_score": {30: 90.0}, "validation": 30.0},
    "never": {"test": 25, "validation_score": {30: 0.0}},
}


def overshoot(y_true, y_pred):
    return np.mean(y_pred - y_true)


def test_a_metric_that_is_maximised_leads_and_is_tested(pages, tmp_path, capsys):
    publish(*with_trials(BY_ZONE, metric=ZONE_A), Scoring(), tmp_path)
    assert pages[0].answer.startswith(
        "On 10 patients, often has the highest test clarke_a of the 3 systems compared: 90.00 at "
        "30 minutes, where persistence has 0.000. It is a single member, the one that validation "
        "data chose. Its lead over persistence is significant"
    )
    assert "often 90.00 26.70" in " ".join(capsys.readouterr().out.split())
    tests = pd.read_csv(tmp_path / "comparison.csv").set_index(["system_a", "system_b", "test"])
    pair = tests.sort_index().loc[("often", "never", "wilcoxon")].set_index("metric")
    # Nine patients differ, all one way.
    assert pair.loc["clarke_a", ["ranks_favour", "p_value"]].tolist() == ["often", 2 / 2**9]
    differences = blocks_of(pages[0])["differences"].frame.iloc[0]
    assert differences["95% from"] < differences["Shortfall in clarke_a"] == 90
    assert differences["Patients it is worse for"] == 9


def with_trials(errors, trials=None, **info):
    predictions, info = run_with_errors(errors, **info)
    return predictions, trials_of(**trials or {}), info


def test_the_users_metric_is_scored_and_leads(pages, tmp_path):
    errors = {"low": {"test": -19, "before": -16}, "near": {"test": 15}}
    own = Criterion.of_function("overshoot", overshoot)
    given = with_trials(errors, metric=MetricInfo(name=own.name))
    metrics = publish(*given, Scoring(), tmp_path, own_metric=own.own)
    assert set(metrics.query("metric == 'overshoot'")["value"]) == {20, -19, 15}
    assert "low has the lowest test overshoot" in pages[0].answer
    assert blocks_of(pages[0])["refit_gain"].frame["Gain"].tolist() == [3]


@pytest.mark.parametrize(
    ("metrics", "leader"),
    [
        ((ZONE_A, ZONE_A), "often (a) has the highest test clarke_a"),
        ((ZONE_A, MetricInfo()), "never (a) has the lowest test RMSE"),
        ((MetricInfo(name="overshoot"),) * 2, "never (a) has the lowest test RMSE"),
    ],
)
def test_runs_are_compared_by_the_metric_that_they_share(pages, tmp_path, metrics, leader):
    runs = [
        save_run(tmp_path / name, *run_with_errors(BY_ZONE, metric=metric))
        for name, metric in zip("ab", metrics, strict=True)
    ]
    main([*map(str, runs), "--out", str(tmp_path / "out")])
    assert leader in pages[0].answer


def test_a_metric_without_a_value_gives_way_to_rmse(pages, tmp_path):
    given = with_trials({"a": {"test": 18}}, metric=MetricInfo(name="rmse_below_70"))
    publish(*given, Scoring(), tmp_path)
    assert "lowest test RMSE of" in pages[0].answer
    assert "rmse_below_70, the run's metric, has no value" in pages[0].doubts[0]


def test_a_system_that_never_alerts_does_not_gain_by_it():
    names = ["horizon_min", "system", "patient"]
    index = pd.MultiIndex.from_product([[30], ["a", "b"], ["x", "y", "z"]], names=names)
    values = pd.Series([0.9, np.nan, np.nan, 0.8, 0.5, np.nan], index)
    assert Metric("mcc", True).comparable(values).groupby("system").mean().tolist() == [0.45, 0.65]
    assert Metric("mine").comparable(values).groupby("system").mean().tolist() == [0.9, 0.8]


def test_tuned_models_stand_side_by_side(pages, tmp_path):
    model = {"role": "tuned", "is_model": True}
    errors = {
        "mine": model | {"test": 16, "validation": 14.0, "inputs": ("carbs",), "parameters": 1200},
        "gru": model | {"test": 17, "validation": 15.0},
    }
    winners = [
        Winner(system="mine", fold="all", params={"lr": 0.00123456, "lags": [60]}, graph=()),
        Winner(system="gru", fold="all", params={"hidden": 16}, graph=()),
    ]
    trials = {"mine": [18, None, 14], "gru": [1e9, 15, 16]}
    publish(*with_trials(errors, trials, winners=winners), Scoring(), tmp_path)

    blocks = blocks_of(pages[0])
    assert blocks["tuned_models"].rows() == [
        ("mine", "carbs", "3", "2", "0", "1", "6.0", "1,200", "14.00"),
        ("gru", "nothing", "3", "3", "0", "0", "6.0", "\N{EN DASH}", "15.00"),
    ]
    assert blocks["winners"].frame["Winner"].tolist() == ["lr=0.00123, lags=[60]", "hidden=16"]
    blocks["search_effort"].draw(figure := Figure())
    drawn = [line.get_ydata() for line in figure.axes[0].lines]
    np.testing.assert_array_equal(drawn, [[18, 18, 14], [np.nan, 15, 15]])
    assert blocks["search_best of gru"].frame["Trial"].tolist() == [1, 2, 0]
    assert "search_gain" not in blocks


def test_the_best_so_far_is_a_mean_over_folds_in_the_scores_direction():
    folds = {"one": [1, None, 5], "two": [None, 3, 2]}
    trials = pd.concat(trials_of(mine=scores).assign(study=fold) for fold, scores in folds.items())
    assert best_so_far(trials, Score("", maximise=True)).to_dict() == {2: 2, 3: 4}
