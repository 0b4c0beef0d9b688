"""The course of a run, as the driver sees it."""

from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from dataclasses import replace
from functools import partial
from itertools import chain
from math import ceil
from typing import Any, TypeVar

import pandas as pd

from bglp.engine.contract import RunHandle, Worker
from bglp.errors import InputError
from bglp.evaluate.scored import Scored, Scores
from bglp.prepare.splits import Fold
from bglp.stacking.baselines import baselines_for
from bglp.stacking.graph import Node, in_order, members_of, outline, without
from bglp.stacking.low_risk import LowRisk
from bglp.tasks.forecast.predictions_file import (
    PREDICTIONS_FILE,
    read_predictions,
    write_predictions,
)
from bglp.tasks.forecast.training import finishing
from bglp.tasks.forecast.training.capacity import check_capacity
from bglp.tasks.forecast.training.context import DriverContext
from bglp.tasks.forecast.training.finishing import Diverged, Finished, Work
from bglp.tasks.forecast.training.low_warning import fit_lows
from bglp.tasks.forecast.training.night_warning import (
    Nights,
    fit_nights,
    forecast_test_nights,
    night_jobs,
    night_of,
)
from bglp.tasks.forecast.training.placement import Placement, place
from bglp.tasks.forecast.training.plan import Plan
from bglp.tasks.forecast.training.predictions import forecast_and_score, groups_of
from bglp.tasks.forecast.training.studies import search
from bglp.utils.memory import release_freed_memory
from bglp.utils.terminal import notice

# Enough jobs that no worker waits long for the last one.
_JOBS_A_SLOT = 4

Result = TypeVar("Result")


def execute(run: RunHandle, context: DriverContext) -> None:
    """Fit the fixed systems, search, refit the models and the winners, forecast, and report."""
    release_freed_memory()
    check_capacity(run, context.plan)
    placement = place(run, [*context.plan.systems, *chain(*context.candidates.values())])
    context, fixed = _fit_fixed(run, context, placement)
    plan = context.plan
    lows = _by_fold(run, plan, fit_lows, "Lows") if plan.lows.classify else {}
    nights = _nights(run, plan)
    roots, winners, notes = search(run, context, placement)
    context = _with_notes(context, notes, winners=tuple(winners))
    finished = [*fixed, *_fit_final(run, context.plan, roots, placement)]
    scored = _forecast(run, context.plan, finished, lows, placement)
    run.release()

    # The report's libraries take seconds to import, which a refused setting should not wait for.
    from bglp.tasks.forecast.training.results import write_results

    write_results(run, context, finished, lows, nights, scored)


def _fit_fixed(
    run: RunHandle, context: DriverContext, placement: Placement
) -> tuple[DriverContext, list[Finished]]:
    """Fit the members and the untuned models, and finish the experiment's own systems."""
    plan, enough = context.plan, _JOBS_A_SLOT * run.slots
    every_case = range(len(plan.cases))
    members = sorted(members_of(plan.systems), key=lambda member: -(member.lag_min or 0))
    packs = plan.packs(every_case, ceil(enough / len(members)))
    jobs = [Work({member.name: member}, pack, placement) for pack in packs for member in members]
    diverged = list(filter(None, _map(run, plan, finishing.fit_member, jobs, "Members")))
    taken = [*plan.models, *(node.name for node in plan.systems)]
    baselines = baselines_for(plan.steps[-1] * plan.timeline.interval, taken)
    while True:
        context = _without(context, diverged) if diverged else context
        fixed = {node.name: node for node in context.plan.systems if node.name not in plan.models}
        systems = dict.fromkeys(baselines) | fixed
        jobs = [Work(systems, pack, placement) for pack in plan.packs(every_case, enough)]
        results = _map(run, plan, finishing.finish_fixed, jobs, "Systems")
        if not (diverged := [result for result in results if isinstance(result, Diverged)]):
            return context, [part for parts in results if isinstance(parts, list) for part in parts]


def _fit_final(
    run: RunHandle, plan: Plan, winners: Mapping[tuple[str, str], Node], placement: Placement
) -> list[Finished]:
    """Refit and finish each untuned model in all folds, and each winner in its own."""
    untuned = [node for node in plan.systems if node.name in plan.models]
    graphs = [
        *((node.name, node, range(len(plan.cases))) for node in untuned),
        *((system, root, plan.cases_of(fold)) for (system, fold), root in winners.items()),
    ]
    jobs = [
        Work({name: root}, pack, placement)
        for name, root, cases in graphs
        for pack in plan.packs(cases, ceil(_JOBS_A_SLOT * run.slots / len(graphs)))
    ]
    refits = [replace(job, systems={m.name: m}) for job in jobs for m in members_of(job.nodes)]
    _map(run, plan, finishing.refit_member, refits, "Refitting")
    return list(chain(*_map(run, plan, finishing.finish_refitted, jobs, "Final systems")))


def _forecast(
    run: RunHandle,
    plan: Plan,
    finished: Sequence[Finished],
    lows: Mapping[str, LowRisk],
    placement: Placement,
) -> Scored:
    """Write predictions.parquet as the workers make its rows, and keep only their metrics."""
    groups, scores = list(groups_of(plan, finished, lows, placement)), []

    def tables() -> Iterator[pd.DataFrame]:
        for table, own in run.stream(forecast_and_score, groups, "Forecasts", lambda g: g.device):
            scores.append(own)
            yield table

    path = run.output_dir / PREDICTIONS_FILE
    write_predictions(tables(), path)
    return Scored(Scores.joined(scores), partial(read_predictions, path))


def _without(context: DriverContext, diverged: Iterable[Diverged]) -> DriverContext:
    """Go on without the nodes that diverged, unless nothing else is left."""
    causes = {one.identity: one.message for one in diverged}
    pruned = (without(node, causes) for node in context.plan.systems)
    if not (systems := [node for node in pruned if node]):
        raise InputError(next(iter(causes.values())))
    notes = [f"{cause}. It is left out, and the run goes on" for cause in causes.values()]
    plan = replace(context.plan, systems=systems)
    return _with_notes(replace(context, plan=plan), notes, graph=outline(systems))


def _with_notes(context: DriverContext, notes: Sequence[str], **changed: Any) -> DriverContext:
    """Print the notes, and keep them for the report along with other changes to the run's info."""
    for note in notes:
        notice(note)
    changed["notes"] = (*context.info.notes, *notes)
    return replace(context, info=context.info.model_copy(update=changed))


def _nights(run: RunHandle, plan: Plan) -> Nights | None:
    """Fit each fold's classifier of the night, and forecast the test nights with it."""
    if plan.lows.bedtime_hour is None:
        return None
    fitted = _by_fold(run, plan, fit_nights, "Nights")
    jobs = list(night_jobs(plan, fitted))
    tables = run.map(forecast_test_nights, jobs, "Test nights") if jobs else []
    return Nights(night_of(plan), fitted, tables)


def _by_fold(
    run: RunHandle,
    plan: Plan,
    fit: Callable[[Worker, Sequence[Fold]], dict[str, Result]],
    label: str,
) -> dict[str, Result]:
    groups = [plan.folds[first :: run.slots] for first in range(min(run.slots, len(plan.folds)))]
    fitted = dict(chain(*(own.items() for own in run.map(fit, groups, label))))
    return {fold.name: fitted[fold.name] for fold in plan.folds}


def _map(
    run: RunHandle,
    plan: Plan,
    function: Callable[[Worker, Work], Result],
    jobs: Sequence[Work],
    label: str,
) -> list[Result]:
    return run.map(
        function,
        jobs,
        label,
        device=lambda job: job.placement.of(job.nodes),
        size=lambda job: plan.cost(in_order(job.nodes), job.pack),
    )
