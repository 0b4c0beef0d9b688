"""The final fits and the test forecasts. Runs on workers."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass

import numpy as np

from bglp.engine.contract import Worker
from bglp.learners.base import Floats
from bglp.results import PERSISTENCE, TUNED, Reliance, Response
from bglp.stacking.graph import Node, in_order
from bglp.stacking.trained import Trained, persistence
from bglp.stacking.validation import calibrated_bands, validation_rmse
from bglp.tasks.forecast.plan import Pack, Plan
from bglp.tasks.forecast.reliance import examine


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


def fit_member(worker: Worker, job: tuple[Node, Pack]) -> None:
    """Leave a member in the store of fits, where trials and combiners will find it."""
    member, pack = job
    worker.data.fitter(worker, pack).fit(member)


def refit_member(worker: Worker, job: tuple[Node, Pack]) -> None:
    member, pack = job
    fitter = worker.data.fitter(worker, pack)
    fitter.fit(member)  # combiners and intervals learn from its held-out forecasts
    fitter.fit(member, _is_refitted(worker.data, member))


def finish_fixed(worker: Worker, pack: Pack) -> list[Finished]:
    systems = {PERSISTENCE: None, **{node.name: node for node in worker.data.systems}}
    return _finish(worker, pack, systems, refit=False)


def finish_tuned(worker: Worker, job: tuple[Node, Pack]) -> list[Finished]:
    winner, pack = job
    return _finish(worker, pack, {TUNED: winner}, refit=True)


def _finish(
    worker: Worker, pack: Pack, systems: Mapping[str, Node | None], refit: bool
) -> list[Finished]:
    plan: Plan = worker.data
    fitter = plan.fitter(worker, pack)
    nodes = in_order(node for node in systems.values() if node)
    fits = {node.identity: fitter.fit(node, refit and _is_refitted(plan, node)) for node in nodes}

    finished = []
    for place, (number, rows) in enumerate(zip(pack, fitter.rows, strict=True)):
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
        )
        scores = {name: validation_rmse(rows, stacked) for name, stacked in held_out.items()}
        forecasts = trained.forecast(plan.prepared, plan.test_origins(rows.case), worker.device)
        examined = examine(plan, rows.case, trained, worker.device)
        finished.append(Finished(number, trained, scores, forecasts, *examined))
    return finished


def _is_refitted(plan: Plan, node: Node) -> bool:
    """A member that stops early needs its validation rows to know when."""
    can_be = not node.inputs and getattr(node.learner, "patience", None) is None
    return can_be and plan.tuned.refit and plan.regime.fit_on == "holdout"


def by_system(finished: Sequence[Finished]) -> dict[str, list[Finished]]:
    grouped: dict[str, list[Finished]] = {}
    for part in finished:
        for name in part.trained.systems:
            grouped.setdefault(name, []).append(part)
    return grouped
