"""What a trial does, and how a fold's trials become its `tuned`. Runs on workers."""

from collections.abc import Iterator, Sequence

import numpy as np

from bglp.engine.contract import Params, Step, Trial, Worker
from bglp.stacking.graph import Node, in_order
from bglp.stacking.validation import validation_rmse
from bglp.tasks.forecast.training.placement import Placement
from bglp.tasks.forecast.training.plan import Plan

SELECTOR = "greedy"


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


def objective(worker: Worker, fold: str, params: Params, placement: Placement) -> Iterator[Step]:
    """Score the first member, then the best member, then the whole graph."""
    scorer = _FoldScorer(worker, fold, placement)
    members = scorer.plan.builder.members(params)
    yield Step(scorer.score(members[0]), curves=scorer.curves(members[:1]))
    yield Step(min(map(scorer.score, members)), curves=scorer.curves(members[1:]))
    system = scorer.plan.builder.system(params, scorer.score)
    yield Step(scorer.score(system), final=True)


def best_trial(trials: Sequence[Trial]) -> Trial:
    return min(trials, key=lambda trial: (trial.score, trial.number))


def winner(
    worker: Worker, completed: Sequence[Trial], fixed: Sequence[Node], placement: Placement
) -> Node:
    """Return a fold's `tuned`, from its completed trials and the members of the fixed systems."""
    scorer = _FoldScorer(worker, completed[0].study, placement)
    builder = scorer.plan.builder
    if not scorer.plan.tuned.ensemble:
        return builder.system(best_trial(completed).params, scorer.score)

    tried = [member for trial in completed for member in builder.members(trial.params)]
    pool = in_order([*fixed, *tried])
    everything = builder.combine("ensemble", SELECTOR, pool)
    shares = sum(
        model.state["shares"].sum(axis=1)
        for fitter in scorer.fitters
        for fit in fitter.fit(everything)
        for model in fit.models
    )
    # Members that were never picked need no refit, and no place in the saved system.
    picked = [pool[place] for place in np.flatnonzero(shares)]
    return builder.combine("ensemble", SELECTOR, picked)
