"""The final fits and the test forecasts. Runs on workers."""

import warnings
from collections.abc import Mapping, Sequence
from dataclasses import dataclass

import numpy as np

from bglp.engine.contract import Worker
from bglp.learners.base import Floats
from bglp.stacking.fitting import DivergedError, Fit, Fitter
from bglp.stacking.graph import Node, in_order
from bglp.stacking.outline import PERSISTENCE, TUNED
from bglp.stacking.trained import Trained, persistence
from bglp.stacking.validation import calibrated_bands, validation_rmse
from bglp.tasks.forecast.run_info import Reliance, Response
from bglp.tasks.forecast.training.placement import Placement
from bglp.tasks.forecast.training.plan import Pack, Plan
from bglp.tasks.forecast.training.reliance import examine

_DIVERGED_GROWTH = 10
"""Overfitting raises a loss by a fraction, and an unstable fit by orders of magnitude."""


@dataclass(frozen=True)
class Work:
    """A job: some graphs in some cases."""

    nodes: Sequence[Node]
    pack: Pack
    placement: Placement

    def fitter(self, worker: Worker) -> Fitter:
        return worker.data.fitter(worker, self.pack, self.placement)


@dataclass(frozen=True)
class Diverged:
    identity: str
    message: str


@dataclass(frozen=True)
class Finished:
    """Some systems in one case."""

    case: int
    trained: Trained
    validation_rmse: Mapping[str, np.ndarray]
    """By system, for each scored step."""
    forecasts: dict[str, Floats]
    """By system, at `Plan.test_origins`, as `Trained.forecast` lays them out."""
    reliance: Sequence[Reliance]
    responses: Sequence[Response]
    """Both have an entry for each person who was examined."""


def fit_member(worker: Worker, work: Work) -> Diverged | None:
    """Leave a member in the store of fits, where trials and combiners will find it."""
    try:
        work.fitter(worker).fit(work.nodes[0])
    except DivergedError as error:
        return Diverged(error.identity, str(error))
    return None


def refit_member(worker: Worker, work: Work) -> None:
    """Leave a member's final fit in the store too."""
    fitter, member = work.fitter(worker), work.nodes[0]
    fitter.fit(member)  # combiners and intervals learn from its held-out forecasts
    _final_fits(worker.data, fitter, member)


def finish_fixed(worker: Worker, work: Work) -> list[Finished] | Diverged:
    """Fit the combiners of the fixed systems, and forecast the test points."""
    systems = {PERSISTENCE: None, **{node.name: node for node in work.nodes}}
    try:
        return _finish(worker, work, systems, refit=False)
    except DivergedError as error:
        return Diverged(error.identity, str(error))


def finish_tuned(worker: Worker, work: Work) -> list[Finished]:
    """Forecast the test points with a fold's winner."""
    return _finish(worker, work, {TUNED: work.nodes[0]}, refit=True)


def _finish(
    worker: Worker, work: Work, systems: Mapping[str, Node | None], refit: bool
) -> list[Finished]:
    plan: Plan = worker.data
    fitter, nodes = work.fitter(worker), in_order(work.nodes)
    fits = {n.identity: _final_fits(plan, fitter, n) if refit else fitter.fit(n) for n in nodes}
    backends = {n.identity: fitter.backend(n, fits[n.identity][0].models[0].state) for n in nodes}
    for node in nodes:
        _warn_if_unstable(fitter, node, fits[node.identity])

    finished = []
    for place, (number, rows) in enumerate(zip(work.pack, fitter.rows, strict=True)):
        outputs = rows.case.outputs
        last = persistence(plan.prepared, rows.stacked).repeat(len(outputs.steps), axis=1)
        held_out = {
            name: fitter.fit(node)[place].stacked if node else last
            for name, node in systems.items()
        }
        trained = Trained(
            outputs,
            systems,
            models={identity: own[place].models for identity, own in fits.items()},
            bands={
                name: calibrated_bands(plan.prepared, rows, stacked, plan.coverage)
                for name, stacked in held_out.items()
            },
            people=tuple(plan.timeline.patients[person] for person in rows.case.fold.train),
            backends=backends,
        )
        scores = {name: validation_rmse(rows, stacked) for name, stacked in held_out.items()}
        forecasts = trained.forecast(plan.prepared, plan.test_origins(rows.case), worker.device)
        examined = examine(plan, rows.case, trained, worker.device)
        finished.append(Finished(number, trained, scores, forecasts, *examined))
    return finished


def _final_fits(plan: Plan, fitter: Fitter, node: Node) -> list[Fit]:
    """A member that stops early needs its validation rows to know when, and is not refitted."""
    can_be = (
        not node.inputs and not node.learner.stops_early and plan.row_settings.fit_on == "holdout"
    )
    try:
        return fitter.fit(node, refit=can_be and plan.tuned.refit)
    except DivergedError:
        warnings.warn(f"the refit of {node.name} diverged, so its first fit is kept", stacklevel=1)
        return fitter.fit(node)


def _warn_if_unstable(fitter: Fitter, node: Node, fits: Sequence[Fit]) -> None:
    """Name a node whose training diverged short of NaN, since its forecasts are still scored."""
    curves = [fit.curve for fit in fits]
    if not any(curve and curve[-1] > _DIVERGED_GROWTH * curve[0] > 0 for curve in curves):
        return
    has_validation = fitter.rows[0].assignments(node, refit=False)[0].watch is not None
    if has_validation and node.learner.stops_early:  # it went back to its best weights
        return
    or_stop = ", or set its patience to keep its best weights" if has_validation else ""
    warnings.warn(
        f"a fit of {node.name} diverged: it ended at over {_DIVERGED_GROWTH} times the loss of "
        f"its first epoch, and is scored as it is. Lower its learning rate{or_stop}",
        stacklevel=1,
    )


def by_system(finished: Sequence[Finished]) -> dict[str, list[Finished]]:
    grouped: dict[str, list[Finished]] = {}
    for part in finished:
        for name in part.trained.systems:
            grouped.setdefault(name, []).append(part)
    return grouped
