from dataclasses import replace
from unittest.mock import patch

import numpy as np
import pandas as pd
import pytest
import torch
from scipy import stats
from sklearn.metrics import mean_pinball_loss
from torch import nn

from bglp.data.datasets import Files
from bglp.engine.contract import Worker
from bglp.errors import InputError
from bglp.prepare.prepared import Prepared
from bglp.prepare.preprocess import Preprocess
from bglp.stacking.intervals import Band, Conditions
from bglp.tasks.forecast.inference import saved
from bglp.tasks.forecast.inference.predicting import Request, predict
from bglp.tasks.forecast.report.publishing import publish
from bglp.tasks.forecast.report.stored import read_run
from tests.cohorts import person, timeline
from tests.tasks.direct import DirectRun, MemoryStore, assert_reproduces, prepare, run_directly

LEVELS = ["q0.05", "q0.5", "q0.9"]


def small(cohort, *overrides):
    data = ["dataset=files", f"dataset.path={cohort}", "budget=smoke", "search=none"]
    return ["+experiment=glu_ensemble", *data, "stack=ridge", "lows.classify=false", *overrides]


def test_quantiles_follow_skewed_errors_in_calm_and_hard_moments():
    random, levels = np.random.default_rng(0), [0.1, 0.5, 0.9]
    hard = random.integers(0, 2, (40_000, 1)).astype(np.float32)
    errors, nothing = random.gamma(4, 3 + 6 * hard[:, 0]), np.zeros(40_000, np.float32)
    band = Band.calibrate(nothing, Conditions(hard), errors, None, levels)
    made = band.around(nothing[:2], Conditions(np.array([0, 1])))
    assert np.isnan(made[:2]).all()
    expected = stats.gamma.ppf(np.array(levels)[:, None], 4, scale=[3, 9])
    np.testing.assert_allclose(made[2:], expected, rtol=0.04)


def test_hours_ahead_quantiles_are_wider_for_someone_whose_glucose_ranges_widely():
    random, slots = np.random.default_rng(0), 12 * 288
    swing = np.sin(np.arange(slots) / 50)
    people = [person(150 + x * swing + random.normal(0, 10, slots), id=str(x)) for x in (5, 60)]
    prepared = Prepared.of(timeline(*people), Preprocess())
    origins = np.concatenate(
        [prepared.timeline.origins(prepared.timeline.person(n))[-1500:] for n in (0, 1)]
    )
    conditions = Conditions.by_step(prepared, origins, [12, 24], has_quantiles=True)
    assert conditions[0].variability is None
    sd, forecast = np.repeat([15, 45], 1500), np.full(3000, 150, np.float32)
    hours = replace(conditions[1], difficulty=np.zeros(3000), last=None)
    band = Band.calibrate(forecast, hours, random.normal(0, sd), None, [0.1, 0.9])
    widths = np.diff(band.around(forecast, hours)[2:], axis=0).reshape(2, -1).mean(axis=1)
    assert widths[1] > 2 * widths[0]


def test_every_system_has_quantiles_that_never_cross(folds):
    table = folds.predictions
    assert [name for name in table if name.startswith("q")] == LEVELS
    assert {"persistence", "ridge", "tuned"} <= set(table["system"])
    assert (np.diff(table[["y_low", *LEVELS]]) >= 0).all()
    assert (table["q0.9"] > table["q0.05"]).mean() > 0.99


def test_quantiles_change_no_other_column_and_need_no_interval(cohort, tmp_path):
    plain, both, alone = (
        run_directly(tmp_path / str(number), *small(cohort, *overrides)).predictions
        for number, overrides in enumerate(
            [[], ["quantiles=[0.1,0.9]"], ["quantiles=[0.1,0.9]", "coverage=null"]]
        )
    )
    assert both.drop(columns=["q0.1", "q0.9"]).equals(plain)
    assert both.drop(columns=["y_low", "y_high"]).equals(alone)


def test_a_short_history_and_a_step_between_horizons_have_no_quantiles(folds, cohort):
    forecaster = saved.load(folds.output_dir / "systems" / "tuned")
    assert forecaster.quantiles == (0.05, 0.5, 0.9)
    people = Files(path=cohort).load()
    table = predict(forecaster, people, Request(new=True, every_step=True))[0].table
    assert 0.05 < table["y_low"].notna().mean() < 2 / 12
    assert all(table[name].isna().equals(table["y_low"].isna()) for name in LEVELS)


@pytest.mark.parametrize(
    ("overrides", "message"),
    [
        (["quantiles=[10,50,90]"], r"quantiles=\[10, 50, 90\]: give levels above 0 and below 1"),
        (["quantiles=[0,0.5]"], "above 0 and below 1"),
        (["quantiles=[0.5,nan]"], "above 0 and below 1"),
        (["quantiles=true"], "above 0 and below 1"),
        (["quantiles=median"], "above 0 and below 1"),
        (["quantiles=[0.5,0.50]"], "give each level once"),
        (["search.metric=pinball"], r"scores quantiles: set quantiles=\["),
        (["quantiles=0.5", "stack.fit_on=all_rows"], "no held-out data to calibrate quantiles"),
    ],
)
def test_bad_levels_are_refused(overrides, message, cohort):
    with pytest.raises(InputError, match=message):
        prepare(*small(cohort, *overrides))


def mean_pinball(rows, levels):
    def of_person(own):
        return np.mean([mean_pinball_loss(own["y_true"], own[f"q{x}"], alpha=x) for x in levels])

    return np.mean([of_person(own) for _, own in rows.groupby("patient")])


def test_mlflow_is_told_the_pinball_loss(folds):
    rows = folds.predictions.query("system == 'tuned' and horizon_min == 60")
    recorded = folds.records["tuned"].metrics
    assert recorded["pinball_60"] == pytest.approx(mean_pinball(rows, [0.05, 0.5, 0.9]), rel=1e-5)


def test_a_search_follows_the_pinball_loss(cohort, tmp_path):
    model = "+models.mine={learner: ridge, search: {alpha: {choice: [1, 1e9]}}}"
    settings = [model, "search.trials=2", "search.metric=pinball", "quantiles=[0.1,0.9]"]
    draws = {"mine": [{"alpha": 1e9}, {"alpha": 1.0}]}
    with patch("bglp.tasks.forecast.training.results.publish", wraps=publish) as published:
        workload = prepare(*small(cohort, *settings))
        run = DirectRun(tmp_path, Worker(workload.data, "cpu", MemoryStore()), draws)
        workload.execute(run)
    info, poor, good = published.call_args.args[2], *(trial.score for trial in run.trials)
    assert info.winners[0].params == {"alpha": 1.0}
    # A normal error of SD s has a loss of 0.18 s at these levels.
    rmse = np.mean(list(info.systems[-1].validation_rmse.values()))
    assert 0.12 * rmse < good < min(0.25 * rmse, poor)
    refit = pd.read_csv(tmp_path / "tables" / "refit_gain.csv").set_index(["System", "Minutes"])
    before, after = refit.loc[("mine", 30), ["Before the refit", "After it"]]
    rows = run.predictions.query("system == 'mine' and horizon_min == 30")
    assert after == pytest.approx(mean_pinball(rows, [0.1, 0.9]), rel=1e-5)
    assert before != after
    assert before == pytest.approx(after, rel=0.2)
    assert not [name for name in run.predictions if name.startswith("q0.1_")]


class Crossing(nn.Linear):
    """Its highest level is its lowest value, 1 under its median, and the lowest is 3 over it."""

    def __init__(self, steps, outputs, quantiles):
        super().__init__(steps, outputs)
        assert list(quantiles) == [0.1, 0.5, 0.9]

    def forward(self, sequence):
        return super().forward(sequence[..., 0])[..., None] + torch.tensor([3.0, 0, -1]) / 10


def test_a_modules_own_quantiles_are_sorted_scored_and_saved(cohort, tmp_path):
    model = f"+models.head={{_target_: {__name__}.Crossing}}"
    settings = [model, "quantiles=[0.1,0.9]", "horizons=[30]", "search.metric=pinball"]
    run = run_directly(tmp_path, *small(cohort, *settings))
    rows = run.predictions.query("system == 'head' and `q0.1` > 40")
    np.testing.assert_allclose(
        (rows["q0.9"] - rows["y_pred"]) / (rows["y_pred"] - rows["q0.1"]), 3, rtol=1e-3
    )
    assert (rows["y_high"] - rows["y_low"]).std() > 1

    systems = {one.name: one for one in read_run(tmp_path).info.systems}
    assert [name for name, one in systems.items() if one.own_quantiles] == ["head"]
    plan = run.worker.data
    fitter = plan.fitter(run.worker, [0])
    [fit] = fitter.fit(next(node for node in plan.systems if node.name == "head"))
    origins = fitter.rows[0].validation
    held_out = {
        "patient": plan.timeline.owner(origins),
        "y_true": plan.timeline.glucose[origins + 6],
    }
    held_out |= {"q0.1": fit.estimates[1, :, 0], "q0.9": fit.estimates[3, :, 0]}
    expected = mean_pinball(pd.DataFrame(held_out), [0.1, 0.9])
    assert systems["head"].validation_score[30] == pytest.approx(expected, rel=1e-5)

    forecaster = saved.load(saved.find(tmp_path, "head"), "head", trusted=True)
    assert_reproduces(run.predictions, "head", forecaster.forecast(Files(path=cohort).load()))


def test_a_saved_system_reproduces_its_quantiles_hours_ahead(cohort, tmp_path):
    run = run_directly(tmp_path, *small(cohort, "horizons=[60,120]", "quantiles=[0.3,0.7]"))
    forecaster = saved.load(saved.find(tmp_path, None))
    near, far = forecaster.trainings[0].trained.bands[forecaster.description.name]
    assert len(far.weights) == len(near.weights) + 4
    forecasts = forecaster.forecast(Files(path=cohort).load())
    assert_reproduces(run.predictions, forecaster.description.name, forecasts)
