"""The course of a run, as the driver sees it."""

from collections.abc import Callable, Iterable, Sequence
from dataclasses import replace
from functools import partial
from itertools import chain
from math import ceil
from typing import Any, TypeVar

from bglp.engine.contract import Device, Params, Run, Trial, Worker
from bglp.errors import InputError
from bglp.stacking.graph import members_of, outline, without
from bglp.tasks.forecast.run_info import Winner
from bglp.tasks.forecast.training import finishing
from bglp.tasks.forecast.training.context import Context
from bglp.tasks.forecast.training.finishing import Diverged, Finished, Work
from bglp.tasks.forecast.training.low_warning import FoldLows, fit_lows
from bglp.tasks.forecast.training.placement import Placement, place
from bglp.tasks.forecast.training.plan import Plan
from bglp.tasks.forecast.training.searching import (
    Choice,
    final_trials,
    has_fitted_members,
    objective,
    winner,
)
from bglp.utils.terminal import notice

# Enough jobs that no worker waits long for the last one.
_JOBS_A_SLOT = 4

Result = TypeVar("Result")


def execute(run: Run, context: Context) -> None:
    """Fit the fixed systems, search, fit the winners, and write the results."""
    placement = place(run, [*context.plan.systems, *context.candidates])
    context, finished = _fit_fixed(run, context, placement)
    lows = _fit_lows(run, context.plan)
    context, tuned = _search(run, context, placement)
    run.release()

    # The report's libraries take seconds to import, which a refused setting should not wait for.
    from bglp.tasks.forecast.training.results import write_results

    write_results(run, context, [*finished, *tuned], lows)


def _fit_fixed(run: Run, context: Context, placement: Placement) -> tuple[Context, list[Finished]]:
    plan, enough = context.plan, _JOBS_A_SLOT * run.slots
    every_case = range(len(plan.cases))
    members = sorted(members_of(plan.systems), key=lambda member: -(member.lag_min or 0))
    packs = plan.packs(every_case, ceil(enough / len(members)))
    jobs = [Work([member], pack, placement) for pack in packs for member in members]
    diverged = list(filter(None, _map(run, finishing.fit_member, jobs, "Members")))
    while True:
        context = _without(context, diverged) if diverged else context
        systems = context.plan.systems
        jobs = [Work(systems, pack, placement) for pack in plan.packs(every_case, enough)]
        results = _map(run, finishing.finish_fixed, jobs, "Systems")
        if not (diverged := [result for result in results if isinstance(result, Diverged)]):
            return context, [part for parts in results if isinstance(parts, list) for part in parts]


def _without(context: Context, diverged: Iterable[Diverged]) -> Context:
    """Go on without the nodes that diverged, unless nothing else is left."""
    causes = {one.identity: one.message for one in diverged}
    pruned = (without(node, causes) for node in context.plan.systems)
    if not (systems := [node for node in pruned if node]):
        raise InputError(next(iter(causes.values())))
    notes = [f"{cause}. It is left out, and the run goes on" for cause in causes.values()]
    plan = replace(context.plan, systems=systems)
    return _with_notes(replace(context, plan=plan), notes, graph=outline(systems))


def _with_notes(context: Context, notes: Sequence[str], **changed: Any) -> Context:
    """Print the notes, and keep them for the report along with other changes to the run's info."""
    for note in notes:
        notice(note)
    changed["notes"] = (*context.info.notes, *notes)
    return replace(context, info=context.info.model_copy(update=changed))


def _fit_lows(run: Run, plan: Plan) -> list[FoldLows]:
    if not plan.lows.classify:
        return []
    groups = [plan.folds[first :: run.slots] for first in range(min(run.slots, len(plan.folds)))]
    return list(chain(*run.map(fit_lows, groups, "Lows")))


def _search(run: Run, context: Context, placement: Placement) -> tuple[Context, list[Finished]]:
    plan = context.plan

    def device(params: Params) -> Device:
        if not placement.devices:
            return "cpu"
        system = plan.builder.system(params, score=lambda member: 0)
        return placement.of([system, *plan.builder.members(params)])

    studies = [fold.name for fold in plan.folds]
    trial = partial(objective, placement=placement, short_first=context.may_prune)
    if not (trials := run.search(trial, studies, device, final_trials(plan))):
        return context, []

    fitted = [_fitted(trials, study) for study in studies]
    fixed = [node for node in plan.systems if node.name not in plan.own_models]

    def device_to_choose(own: Sequence[Trial]) -> Device:
        return "gpu" if "gpu" in [placement.of(fixed), *(device(t.params) for t in own)] else "cpu"

    choose = partial(winner, fixed=fixed, placement=placement)
    choices = run.map(choose, fitted, "Choosing", device_to_choose)
    roots = [choice.root for choice in choices]
    jobs = [
        Work([root], pack, placement)
        for study, root in zip(studies, roots, strict=True)
        for pack in plan.packs(plan.cases_of(study), ceil(_JOBS_A_SLOT * run.slots / len(roots)))
    ]
    refits = [replace(job, nodes=[member]) for job in jobs for member in members_of(job.nodes)]
    _map(run, finishing.refit_member, refits, "Refitting")
    finished = list(chain(*_map(run, finishing.finish_tuned, jobs, "Tuned")))
    return _with_winners(context, studies, choices), finished


def _map(
    run: Run, function: Callable[[Worker, Work], Result], jobs: Sequence[Work], label: str
) -> list[Result]:
    return run.map(function, jobs, label, lambda job: job.placement.of(job.nodes))


def _fitted(trials: Sequence[Trial], fold: str) -> list[Trial]:
    own = [trial for trial in trials if trial.study == fold]
    if any(trial.status == "complete" for trial in own):
        return list(filter(has_fitted_members, own))
    cause = next((trial.error for trial in own if trial.error), "raise search.minutes")
    raise InputError(f"no trial of {fold} was completed: {cause}")


def _with_winners(context: Context, folds: Sequence[str], choices: Sequence[Choice]) -> Context:
    winners = tuple(
        Winner(fold=fold, params=choice.params, graph=outline([choice.root]))
        for fold, choice in zip(folds, choices, strict=True)
    )
    notes = []
    if fixed := [choice.root.name for choice in choices if choice.is_fixed]:
        where = f" in {len(fixed)} of {len(folds)} folds" if len(folds) > 1 else ""
        notes.append(
            f"on validation data the best trial was behind {', '.join(dict.fromkeys(fixed))}"
            f"{where}, so tuned is built from that fixed system (tuned.fall_back)"
        )
    return _with_notes(context, notes, winners=winners)
