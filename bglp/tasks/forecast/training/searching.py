"""What a trial does, and how a fold's trials become its `tuned`. Runs on workers."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field, replace
from math import ceil

import numpy as np

from bglp.engine.contract import Params, Step, Trial, Worker
from bglp.learners.training.settings import Training
from bglp.stacking.graph import Node, in_order, members_of
from bglp.stacking.validation import validation_rmse
from bglp.tasks.forecast.training.placement import Placement
from bglp.tasks.forecast.training.plan import Plan

SELECTOR = "greedy"
_SHORTER_BY = 6
_TRIALS_IN_AN_ENSEMBLE = 2


@dataclass(frozen=True)
class Choice:
    """A fold's `tuned`, with its parameters if it is one trial's graph."""

    root: Node
    params: Params = field(default_factory=dict)
    is_fixed: bool = False


class _FoldScorer:
    """Fits nodes in one fold and scores them on its validation rows."""

    def __init__(self, worker: Worker, fold: str, placement: Placement) -> None:
        self.plan: Plan = worker.data
        packs = self.plan.packs(self.plan.searched_cases(fold))
        self.fitters = [self.plan.fitter(worker, pack, placement) for pack in packs]

    def score(self, node: Node) -> float:
        """The mean over people and horizons of the RMSE."""
        scores = [
            validation_rmse(rows, fit.stacked)
            for fitter in self.fitters
            for rows, fit in zip(fitter.rows, fitter.fit(node), strict=True)
        ]
        return float(np.mean(scores))

    def curves(self, nodes: Sequence[Node]) -> dict[str, list[float]]:
        curves = {node.name: self.fitters[0].fit(node)[0].curve for node in nodes}
        return {name: curve for name, curve in curves.items() if curve}


def objective(
    worker: Worker, fold: str, params: Params, placement: Placement, short_first: bool = False
) -> Iterator[Step]:
    """Score the best member after short fits, then after whole ones, and then the whole graph.

    Short fits serve only to stop a trial early. Without them the first member is scored first.
    """
    scorer = _FoldScorer(worker, fold, placement)
    members = scorer.plan.builder.members(params)
    yield Step(min(map(scorer.score, map(shortened, members) if short_first else members[:1])))
    yield Step(min(map(scorer.score, members)), curves=scorer.curves(members))
    system = scorer.plan.builder.system(params, scorer.score)
    yield Step(scorer.score(system), final=True)


def shortened(member: Node) -> Node:
    """Return a network that takes a fraction of its steps, and any other learner as it is."""
    learner = member.learner
    if not isinstance(learner, Training):
        return member
    limits = {"epochs": learner.epochs, "max_steps": learner.max_steps}
    fewer = {name: ceil(limit / _SHORTER_BY) for name, limit in limits.items() if limit}
    return replace(member, learner=learner.model_copy(update=fewer))


def final_trials(plan: Plan) -> float:
    """Estimate what a fold's `tuned` costs once the search is over, as a number of trials."""
    seeds = len({case.seed for case in plan.cases})
    refits = seeds if plan.tuned.refit and plan.row_settings.fit_on == "holdout" else 0
    return (seeds - 1 + refits) * (_TRIALS_IN_AN_ENSEMBLE if plan.tuned.ensemble else 1)


def best_trial(trials: Sequence[Trial]) -> Trial:
    completed = (trial for trial in trials if trial.status == "complete")
    return min(completed, key=lambda trial: (trial.score, trial.number))


def winner(
    worker: Worker, trials: Sequence[Trial], fixed: Sequence[Node], placement: Placement
) -> Choice:
    """Return a fold's `tuned`, from its trials and the fixed systems."""
    scorer = _FoldScorer(worker, trials[0].study, placement)
    builder = scorer.plan.builder
    if not scorer.plan.tuned.ensemble:
        best = best_trial(trials)
        root = builder.system(best.params, scorer.score)
        rival = min([root, *fixed], key=scorer.score) if scorer.plan.tuned.fall_back else root
        return Choice(root, best.params) if rival is root else Choice(rival, is_fixed=True)

    tried = [member for trial in trials for member in builder.members(trial.params)]
    pool = in_order([*members_of(fixed), *tried])
    everything = builder.combine("ensemble", SELECTOR, pool)
    shares = sum(
        model.state["shares"].sum(axis=1)
        for fitter in scorer.fitters
        for fit in fitter.fit(everything)
        for model in fit.models
    )
    # Members that were never picked need no refit, and no place in the saved system.
    picked = [pool[place] for place in np.flatnonzero(shares)]
    return Choice(builder.combine("ensemble", SELECTOR, picked))


def has_fitted_members(trial: Trial) -> bool:
    """Return whether a trial got far enough for `tuned` to draw on its members."""
    return trial.status == "complete" or (trial.status == "pruned" and len(trial.steps) > 1)
