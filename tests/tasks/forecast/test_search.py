"""What a trial pays for, how deep stacks fare, and what `tuned` draws on."""

from dataclasses import replace

import numpy as np
import pytest

from bglp.config import configure
from bglp.engine.contract import StudySpec, Trial, Worker
from bglp.engine.space import Search
from bglp.learners.training.member import PackMember
from bglp.stacking.graph import members_of
from bglp.tasks.forecast.training.placement import Placement
from bglp.tasks.forecast.training.searching import Contest, has_fitted_members, objective, winner
from tests.tasks.direct import FORECASTING, MemoryCheckpoints, MemoryStore, prepare

SMALL = ["dataset.people=2", "dataset.days=6", "horizons=[30]", "seeds=1"]


def scores(worker, params):
    study = StudySpec("all", Search(trials=9, prune=False))
    return (step.score for step in objective(worker, study, params, Placement()))


@pytest.fixture
def steps_taken(monkeypatch):
    taken, next_epoch = [], PackMember.next_epoch

    def counting(self):
        epoch = next_epoch(self)
        taken.append(len(epoch.rows))
        return epoch

    monkeypatch.setattr(PackMember, "next_epoch", counting)
    return taken


@pytest.mark.parametrize(("epochs", "paid"), [(12, [2, 12]), (1080, [40, 120, 360, 1080])])
def test_a_trial_pays_for_each_epoch_once_and_reports_at_each_rung(steps_taken, epochs, paid):
    """An epoch is ten steps."""
    sizes = f"hidden: 4, epochs: {epochs}, batch_size: 10"
    model = "{learner: mlp, search: {lag_min: {choice: [30]}}, " + sizes + "}"
    plan = prepare(
        "+experiment=glu_ensemble", *SMALL, "training_windows=100", f"+models.mine={model}"
    ).data
    points, checkpoints = [], MemoryCheckpoints()
    checkpoints.seconds = np.inf
    worker = Worker(plan, "cpu", MemoryStore(), checkpoints, points.append)

    def trial(worker, prune=True):
        study = StudySpec("all", Search(trials=9, prune=prune), system="mine")
        return objective(worker, study, {"lag_min": 30}, Placement())

    steps, taken = zip(*((step, len(steps_taken)) for step in trial(worker)), strict=True)
    assert list(taken) == paid == [round(step.done * epochs) for step in steps]
    assert not checkpoints
    curve = steps[-1].curves["mine"]
    assert len(curve) == epochs and 0.5 < curve[-1] / steps[-1].score < 2
    assert [(p.curve, p.step, p.value) for p in points[:12]] == [
        ("mine", n, curve[n]) for n in range(12)
    ]
    assert tuple(trial(worker)) == steps and len(steps_taken) == epochs
    *_, uninterrupted = trial(Worker(plan, "cpu", MemoryStore()), prune=False)
    assert uninterrupted == steps[-1] and len(steps_taken) == 2 * epochs


@pytest.mark.parametrize("combiner", ["linear", "plsr"])
def test_a_deep_stack_on_few_rows_does_not_lose_to_its_members(combiner):
    worker = Worker(prepare("+experiment=nested_lag_fusion", *SMALL).data, "cpu", MemoryStore())
    params = {"learners": ["mlp", "ridge"], "lags": [30, 60, 120], "combiner": combiner}
    for depth in (1, 2, 3):
        _, best_member, stack = scores(worker, params | {"depth": depth})
        assert stack < 1.02 * best_member


def test_the_ensemble_draws_on_a_pruned_trial_whose_members_were_fitted():
    plan = prepare("+experiment=glu_ensemble", *SMALL, "stack=ridge", "tuned.ensemble=true").data
    poor = Trial("all", 0, {"lags": [30], "alpha": 1e9, "depth": 0}, "complete", 9, (9, 9, 9), 0)
    good = Trial("all", 1, {"lags": [60], "depth": 0}, "pruned", 1, (1, 1), 0)
    assert has_fitted_members(good) and not has_fitted_members(replace(good, steps=(1,)))
    contest = Contest("tuned", "all", [poor, good], [])
    _, root = winner(Worker(plan, "cpu", MemoryStore()), contest, Placement())
    assert "ridge_lag60" in {member.name for member in members_of([root])}


@pytest.mark.parametrize("experiment", FORECASTING)
def test_each_experiments_portfolio_lies_in_its_space(experiment):
    search = configure([f"+experiment={experiment}", "search.trials=20"]).engine.search
    assert search.portfolio and search.given == (*search.first, *search.portfolio)
