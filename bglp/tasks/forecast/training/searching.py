"""What a trial does, and how a study's trials become a system. Runs on workers."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from functools import partial

import numpy as np

from bglp.engine.contract import Params, Step, StudySpec, Trial, Worker
from bglp.errors import InputError
from bglp.evaluate.criterion import RMSE
from bglp.stacking.graph import Node, in_order, members_of
from bglp.stacking.trained import own_quantiles
from bglp.tasks.forecast.run_info import Choice
from bglp.tasks.forecast.training.placement import Placement
from bglp.tasks.forecast.training.plan import Plan
from bglp.tasks.forecast.training.rungs import rungs
from bglp.tasks.forecast.training.tunable_stack import TunableStack
from bglp.tasks.forecast.training.validation_score import defined_mean, validation_score

SELECTOR = "greedy"
_TRIALS_IN_AN_ENSEMBLE = 2


@dataclass(frozen=True)
class Contest:
    """The trials and the fixed systems from which one fold's winner is chosen."""

    system: str
    fold: str
    trials: Sequence[Trial]
    fixed: Sequence[Node]
    """The fixed systems that it may draw on."""
    given: Choice | None = None
    """The winner that the config names, if any, in place of any trials."""


class _FoldScorer:
    """Fits nodes in one fold and scores them on its validation rows."""

    def __init__(self, worker: Worker, fold: str, placement: Placement) -> None:
        self.plan: Plan = worker.data
        packs = self.plan.packs(self.plan.searched_cases(fold))
        self.fitters = [self.plan.fitter(worker, pack, placement) for pack in packs]
        self._scores: dict[tuple[str, float], float] = {}

    def score(self, node: Node, until: float = 1.0) -> float:
        """Return the run's metric, as a mean over people and horizons."""
        if (node.identity, until) not in self._scores:
            self._scores[node.identity, until] = defined_mean(
                [
                    validation_score(
                        self.plan,
                        rows,
                        fit.stacked,
                        own_quantiles(node, fit.estimates, self.plan.quantiles),
                    )
                    for fitter in self.fitters
                    for rows, fit in zip(fitter.rows, fitter.fit(node, until=until), strict=True)
                ]
            )
        return self._scores[node.identity, until]

    def loss(self, node: Node, until: float = 1.0) -> float:
        return self.plan.criterion.rank(self.score(node, until))

    def step(self, members: Sequence[Node], until: float = 1.0) -> Step:
        """Report the best of these members, after a share of their training."""
        score = self.score(min(members, key=partial(self.loss, until=until)), until)
        return Step(score, curves=self.fitters[0].curves(members, until=until), done=until)

    def rungs(self, system: str) -> tuple[float, ...]:
        """Return the shares of training at which a system's trials report.

        They are the same for all trials of a study, since pruning compares step with step.
        """
        members = members_of(self.plan.tunables[system].candidates())
        return rungs(list(members), len(self.fitters[0].rows[0].train))


def objective(
    worker: Worker, study: StudySpec, params: Params, placement: Placement
) -> Iterator[Step]:
    """Score the best member at each rung and after whole fits, and then the whole graph.

    Rungs serve only to stop a trial early. Without them the first member is scored first.
    """
    scorer = _FoldScorer(worker, study.name, placement)
    scorer.fitters[0] = replace(scorer.fitters[0], plot=worker.plot)
    tunable = scorer.plan.tunables[study.system]
    members = tunable.members(params)
    if study.search.may_prune:
        for until in scorer.rungs(study.system):
            yield scorer.step(members, until)
    else:
        yield replace(scorer.step(members[:1]), done=1 / len(members))
    if isinstance(tunable, TunableStack):
        yield scorer.step(members)
    system = tunable.system(params, scorer.loss)
    yield replace(scorer.step(members), score=scorer.score(system), final=True)


def final_trials(plan: Plan) -> float:
    """Estimate what a study's winner costs once the search is over, as a number of trials."""
    seeds = len({case.seed for case in plan.cases})
    refits = seeds if plan.tuned.refit and plan.row_settings.fit_on == "holdout" else 0
    return (seeds - 1 + refits) * (_TRIALS_IN_AN_ENSEMBLE if plan.tuned.ensemble else 1)


def has_fitted_members(trial: Trial, rungs: int = 1) -> bool:
    """Return whether a trial got far enough for `tuned` to draw on its members."""
    return trial.status == "complete" or (trial.status == "pruned" and len(trial.steps) > rungs)


def winner(worker: Worker, contest: Contest, placement: Placement) -> tuple[Choice, Node]:
    """Return what the validation data choose, and its graph."""
    chooser = _Chooser(_FoldScorer(worker, contest.fold, placement), contest)
    choice = contest.given or chooser.choose()
    return choice, chooser.graph(choice)


class _Chooser:
    def __init__(self, scorer: _FoldScorer, contest: Contest) -> None:
        self._scorer, self._contest, self._plan = scorer, contest, scorer.plan
        self._tunable = scorer.plan.tunables[contest.system]

    def choose(self) -> Choice:
        plan = self._plan
        completed = (trial for trial in self._contest.trials if trial.status == "complete")
        best = min(completed, key=lambda t: (plan.criterion.rank(t.score or 0.0), t.number))
        choices = [Choice(params=best.params)]
        if plan.tuned.fall_back:
            choices += [Choice(fixed=node.name) for node in self._contest.fixed]
        if plan.tuned.ensemble and isinstance(self._tunable, TunableStack):
            # The selection goes by squared error, so under another metric it has to win its place.
            choices = [self._selection(), *(choices if plan.criterion.name != RMSE else [])]
        if len(choices) == 1:
            return choices[0]
        return min(choices, key=lambda choice: self._scorer.loss(self.graph(choice)))

    def graph(self, choice: Choice) -> Node:
        if choice.ensemble and isinstance(self._tunable, TunableStack):
            inputs = list(map(self.graph, choice.ensemble))
            return self._tunable.combine("ensemble", SELECTOR, inputs)
        if name := choice.fixed or choice.member:
            fixed = [*self._contest.fixed, *members_of(self._contest.fixed)]
            among = fixed if choice.fixed else self._tunable.members(choice.params)
            if found := [node for node in among if node.name == name]:
                return found[0]
            raise InputError(f"winners.{self._contest.system} names {name}, which this run lacks")
        return self._tunable.system(choice.params, self._scorer.loss)

    def _selection(self) -> Choice:
        """Return the members that a greedy selection picks, of the fixed systems and the trials."""
        pool = {node.identity: Choice(fixed=node.name) for node in members_of(self._contest.fixed)}
        count = len(self._scorer.rungs(self._contest.system))
        for trial in filter(partial(has_fitted_members, rungs=count), self._contest.trials):
            for member in in_order(self._tunable.members(trial.params)):
                pool.setdefault(member.identity, Choice(params=trial.params, member=member.name))
        everything = Choice(ensemble=tuple(pool.values()))
        shares = sum(
            model.state["shares"].sum(axis=1)
            for fitter in self._scorer.fitters
            for fit in fitter.fit(self.graph(everything))
            for model in fit.models
        )
        # Members that were never picked need no refit, and no place in the saved system.
        return Choice(ensemble=tuple(everything.ensemble[at] for at in np.flatnonzero(shares)))
