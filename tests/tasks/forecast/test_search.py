"""What a trial pays for, how deep stacks fare, and what `tuned` draws on."""

from dataclasses import replace

import pytest

from bglp.config import configure
from bglp.engine.contract import StudySpec, Trial, Worker
from bglp.engine.space import Search
from bglp.learners import Mlp
from bglp.stacking.graph import members_of
from bglp.tasks.forecast.training.placement import Placement
from bglp.tasks.forecast.training.searching import Contest, has_fitted_members, objective, winner
from tests.tasks.direct import FORECASTING, MemoryStore, prepare, run_directly

SMALL = ["dataset.people=2", "dataset.days=6", "horizons=[30]", "seeds=1"]


def scores(worker, params, short_first=False):
    study = StudySpec("all", Search(trials=9, prune=short_first))
    return (step.score for step in objective(worker, study, params, Placement()))


@pytest.fixture
def steps_taken(monkeypatch):
    taken, fit = [], Mlp.fit

    def counting(self, problems, device):
        taken.append(self.max_steps)
        return fit(self, problems, device)

    monkeypatch.setattr(Mlp, "fit", counting)
    return taken


def test_a_trial_that_stops_at_its_first_score_has_paid_for_short_fits_only(steps_taken):
    plan = prepare("+experiment=glu_ensemble", *SMALL).data
    params = {"learners": ["mlp"], "lags": [30, 60], "max_steps": 60}
    steps = scores(Worker(plan, "cpu", MemoryStore()), params, short_first=True)
    next(steps)
    assert steps_taken == [10, 10]
    *_, final = steps
    assert steps_taken == [10, 10, 60, 60]
    assert final == list(scores(Worker(plan, "cpu", MemoryStore()), params))[-1]


@pytest.mark.parametrize(("prune", "expected"), [(True, [10, 60, 60]), (False, [60, 60])])
def test_a_run_makes_short_fits_only_if_it_can_prune(tmp_path, steps_taken, prune, expected):
    overrides = ["stack=ridge", f"search.prune={prune}", "lows.classify=false"]
    draws = [{"learners": ["mlp"], "lags": [30], "max_steps": 60, "depth": 0}]
    run_directly(tmp_path, "+experiment=glu_ensemble", *SMALL, *overrides, draws=draws)
    assert steps_taken == expected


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
