"""The final fits. Runs on workers."""

import warnings
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace

import numpy as np

from bglp.engine.contract import Worker
from bglp.learners.pretrained import Pretrained
from bglp.stacking.baselines import baseline_forecasts
from bglp.stacking.fitting import UNSTABLE_GROWTH, DivergedError, Fit, Fitter
from bglp.stacking.graph import Node, in_order
from bglp.stacking.trained import Trained, own_quantiles
from bglp.stacking.validation import calibrated_bands, validation_rmse
from bglp.tasks.forecast.run_info import Reliance, Response
from bglp.tasks.forecast.training.placement import Placement
from bglp.tasks.forecast.training.plan import Pack, Plan
from bglp.tasks.forecast.training.reliance import examine
from bglp.tasks.forecast.training.validation_score import validation_score


@dataclass(frozen=True)
class Work:
    """A job for a worker: to fit some systems in some cases."""

    systems: Mapping[str, Node | None]
    """The graph of each system by name, or None for the baseline of that name."""
    pack: Pack
    placement: Placement

    @property
    def nodes(self) -> list[Node]:
        return [node for node in self.systems.values() if node]

    def fitter(self, worker: Worker) -> Fitter:
        fitter: Fitter = worker.data.fitter(worker, self.pack, self.placement)
        return replace(fitter, plot=worker.plot) if self.pack[0] == 0 else fitter


@dataclass(frozen=True)
class Diverged:
    """A job's result when a node's forecasts were not finite."""

    identity: str
    message: str


@dataclass(frozen=True)
class Finished:
    """Some systems in one case, trained and with their validation scores."""

    case: int
    trained: Trained
    validation_rmse: Mapping[str, np.ndarray]
    validation_score: Mapping[str, np.ndarray]
    """The run's metric on validation data. Like RMSE, it is by system, for each scored step."""
    before_refit: Trained | None
    """The same systems with their first fits, if they were refitted."""
    curves: Mapping[str, Mapping[str, Sequence[float]]]
    """By system and node, the first fit's validation RMSE by epoch."""
    reliance: Sequence[Reliance]
    responses: Sequence[Response]
    """The responses to added doses. Like `reliance`, they have entries for each person examined."""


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
    _refits(worker.data, fitter, member)


def finish_fixed(worker: Worker, work: Work) -> list[Finished] | Diverged:
    """Fit the combiners of the fixed systems, and calibrate their intervals."""
    try:
        return _finish(worker, work, refit=False)
    except DivergedError as error:
        return Diverged(error.identity, str(error))


def finish_refitted(worker: Worker, work: Work) -> list[Finished]:
    """Refit a model or a fold's winner, and return it as it is after the refit and before."""
    return _finish(worker, work, refit=True)


def _finish(worker: Worker, work: Work, refit: bool) -> list[Finished]:
    plan: Plan = worker.data
    fitter, nodes, systems = work.fitter(worker), in_order(work.nodes), work.systems
    first = {node.identity: fitter.fit(node) for node in nodes}
    refits = {n.identity: again for n in nodes if refit and (again := _refits(plan, fitter, n))}
    fits = first | refits
    backends = {n.identity: fitter.backend(n, fits[n.identity][0].models[0].state) for n in nodes}
    for node in nodes:
        _warn_if_unstable(fitter, node, fits[node.identity])

    finished = []
    for place, (number, rows) in enumerate(zip(work.pack, fitter.rows, strict=True)):
        outputs = rows.case.outputs
        held_out = {
            name: fitter.fit(node)[place].stacked
            if node
            else baseline_forecasts(name, plan.prepared, rows.stacked, len(outputs.steps))
            for name, node in systems.items()
        }
        own = {
            name: own_quantiles(node, fitter.fit(node)[place].estimates, plan.quantiles)
            for name, node in systems.items()
            if node
        }
        trained = Trained(
            outputs,
            systems,
            models={identity: each[place].models for identity, each in fits.items()},
            bands={
                name: calibrated_bands(plan.prepared, rows, stacked, plan.coverage, plan.quantiles)
                for name, stacked in held_out.items()
            },
            people=rows.people(),
            backends=backends,
        )
        before_refit = None
        if refits:
            before_refit = replace(trained, models={k: v[place].models for k, v in first.items()})
        finished.append(
            Finished(
                number,
                trained,
                {name: validation_rmse(rows, stacked) for name, stacked in held_out.items()},
                {
                    name: validation_score(plan, rows, y, own.get(name))
                    for name, y in held_out.items()
                },
                before_refit,
                {name: fitter.curves([node], place) for name, node in systems.items() if node},
                *examine(plan, rows.case, trained, worker.device),
            )
        )
    return finished


def _refits(plan: Plan, fitter: Fitter, node: Node) -> list[Fit] | None:
    """Fit a member again on training plus validation rows, or return None if it is not refitted.

    One that stops early is not, since it needs its validation rows to know when.
    """
    is_untrained = node.takes_history or isinstance(node.learner, Pretrained)
    learns = not (node.inputs or node.learner.stops_early or is_untrained)
    if not (learns and plan.tuned.refit and plan.row_settings.fit_on == "holdout"):
        return None
    try:
        return fitter.fit(node, refit=True)
    except DivergedError:
        warnings.warn(f"the refit of {node.name} diverged, so its first fit is kept", stacklevel=1)
        return None


def _warn_if_unstable(fitter: Fitter, node: Node, fits: Sequence[Fit]) -> None:
    """Name a node whose training diverged short of NaN, since its forecasts are still scored."""
    if not any(fit.is_unstable for fit in fits):
        return
    has_validation = fitter.rows[0].assignments(node, refit=False)[0].watch is not None
    if has_validation and node.learner.stops_early:  # it went back to its best weights
        return
    or_stop = ", or set its patience to keep its best weights" if has_validation else ""
    warnings.warn(
        f"a fit of {node.name} diverged: it ended at over {UNSTABLE_GROWTH} times the loss of "
        f"its first epoch, and is scored as it is. Lower its learning rate{or_stop}",
        stacklevel=1,
    )


def by_system(finished: Sequence[Finished]) -> dict[str, list[Finished]]:
    grouped: dict[str, list[Finished]] = {}
    for part in finished:
        for name in part.trained.systems:
            grouped.setdefault(name, []).append(part)
    return grouped
