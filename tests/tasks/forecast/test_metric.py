"""`search.metric`: what a trial is scored by, and what follows from its direction."""

import json
import sys
from dataclasses import replace

import numpy as np
import pytest
from sklearn.metrics import matthews_corrcoef, mean_absolute_error, r2_score

from bglp.errors import InputError
from bglp.evaluate.criterion import _KNOWN, Criterion
from bglp.evaluate.metrics import measures
from bglp.evaluate.options import Scoring
from bglp.evaluate.panels import Panel
from tests.tasks.direct import prepare, run_directly

SMALL = ["+experiment=rivals", "lows.classify=false", "horizons=[30]", "search.trials=2"]
SMALL += ["dataset.people=3", "dataset.days=4"]
MODEL = "+models.mine={learner: ridge, search: {alpha: {choice: [1, 1e9]}}}"
POOR, GOOD = {"alpha": 1e9, "depth": 0}, {"alpha": 1.0, "depth": 0}


def reward_error(y_true, y_pred, power=1):
    return -np.mean(np.abs(y_true - y_pred) ** power)


def is_adverse(glucose):
    return (glucose < 70) | (glucose > 180)


@pytest.fixture(autouse=True)
def importable(monkeypatch):
    monkeypatch.setitem(sys.modules, "test_metric", sys.modules[__name__])


def described(run):
    return json.loads((run.output_dir / "run.json").read_text())


@pytest.mark.parametrize(
    ("metric", "reference", "best"),
    [
        ("mae", mean_absolute_error, 1.0),
        ("r2", r2_score, 1.0),
        ("mcc", lambda y, f: matthews_corrcoef(is_adverse(y), is_adverse(f)), 1.0),
        (
            "{_target_: test_metric.reward_error, power: 2}",
            lambda y, f: -np.mean((y - f) ** 2),
            1e9,
        ),
    ],
)
def test_a_trial_scores_the_mean_over_people_and_the_best_wins(tmp_path, metric, reference, best):
    draws = {"mine": [{"alpha": 1e9}, {"alpha": 1.0}]}
    run = run_directly(tmp_path, *SMALL, MODEL, f"search.metric={metric}", draws=draws)
    plan = run.worker.data
    fitter = plan.fitter(run.worker, [0])
    rows, forecasts = fitter.rows[0].validation, fitter.fit(plan.systems[0])[0].stacked[:, 0]
    truth, owners = plan.timeline.glucose[rows + 6], plan.timeline.owner(rows)
    people = [owners == owner for owner in range(3)]
    if metric == "mcc":
        people = [own for own in people if is_adverse(truth[own]).any()]
    expected = np.mean([reference(truth[own], forecasts[own]) for own in people])
    assert run.trials[1].score == pytest.approx(expected, rel=1e-4)
    info = described(run)
    assert info["winners"][0]["params"] == {"alpha": best}
    assert info["systems"][1]["validation_score"]["30"] == pytest.approx(expected, rel=1e-4)
    assert info["metric"]["maximise"] == (metric in ("r2", "mcc"))


@pytest.mark.parametrize("ensemble", [False, True])
def test_the_fall_back_and_the_ensemble_follow_the_metric(tmp_path, ensemble):
    def winner(metric):
        settings = [f"search.metric={metric}", f"tuned.ensemble={ensemble}"]
        run = run_directly(tmp_path / metric[:2], *SMALL, *settings, draws=[POOR])
        return described(run)["winners"][0]

    assert winner("r2")["params"] == {}
    assert winner("{_target_: test_metric.reward_error}")["params"] == POOR


def test_every_metric_on_offer_is_best_for_a_perfect_forecast():
    random = np.random.default_rng(0)
    truth = 150 + 110 * np.sin(np.arange(3000) / 40)
    forecasts = np.stack([truth, (np.roll(truth, 9) + random.normal(0, 90, 3000)).clip(20)])
    meals = np.arange(3000) % 2 == 0
    panel = Panel(np.arange(2), "a", 30, 5 * np.arange(3000), truth, forecasts, after_meal=meals)
    panel = replace(panel, quantiles={0.1: forecasts})
    found = {k: v for one in measures(Scoring(), None).values() for k, v in one(panel).items()}
    # Noise warns early by chance, and the Parkes grids' zone E takes a larger error than this.
    for name in _KNOWN.keys() - {"seg_risk", "seg_no_risk", "lead_time"}:
        perfect, noisy = map(Criterion.named(name, Scoring()).rank, found[name])
        assert perfect < noisy or (perfect == noisy and name.endswith(("_e", "caught"))), name


def test_a_forecast_that_never_warns_scores_0_and_is_not_left_out():
    truth = np.array([60.0, 100, 60, 100])
    panel = Panel(np.arange(1), "a", 30, 5 * np.arange(4), truth, np.full((1, 4), 100.0))
    assert Criterion.named("mcc", Scoring()).of(panel, Scoring(), None) == 0


@pytest.mark.parametrize(
    ("settings", "message"),
    [
        (["search.metric=gRMSE"], "did you mean grmse"),
        (["search.metric=coverage"], "calibrated on the validation data"),
        (["search.metric=clarke_b"], "neither more nor less"),
        (["search.metric=time_gain", "validation_windows=100"], "validation_windows=100 thins"),
        (["search.metric=lows_caught", "scoring.low_below=21"], "no value for anyone"),
        (["search.metric={_target_: numpy.subtract}"], "must return one number"),
        (["search.metric={_target_: nowhere.f}"], "search.metric: cannot import nowhere.f"),
    ],
)
def test_a_metric_that_cannot_be_followed_is_refused_before_any_fit(settings, message):
    with pytest.raises(InputError, match=message):
        prepare(*SMALL, *settings)
