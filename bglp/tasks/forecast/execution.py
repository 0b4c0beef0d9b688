"""The course of a run, as the driver sees it."""

from collections.abc import Sequence
from dataclasses import replace
from itertools import chain
from math import ceil

from bglp.engine.contract import Run, Trial
from bglp.errors import InputError
from bglp.results import Winner
from bglp.stacking.graph import Node, members_of, outline
from bglp.tasks.forecast.context import Context
from bglp.tasks.forecast.finishing import finish_fixed, finish_tuned, fit_member, refit_member
from bglp.tasks.forecast.low_warning import fit_lows
from bglp.tasks.forecast.plan import Plan
from bglp.tasks.forecast.searching import best_trial, objective, winner

# Enough jobs that no worker waits long for the last one.
_JOBS_A_SLOT = 4


def execute(run: Run, context: Context) -> None:
    """Fit the fixed systems, search, fit the winners, and write the results."""
    plan = context.plan
    enough = _JOBS_A_SLOT * run.slots
    every_case = range(len(plan.cases))
    members = sorted(members_of(plan.systems), key=lambda member: -(member.lag_min or 0))
    packs = plan.packs(every_case, ceil(enough / len(members)))
    run.map(fit_member, [(member, pack) for pack in packs for member in members], "Members")
    results = run.map(finish_fixed, plan.packs(every_case, enough), "Systems")
    groups = [plan.folds[n :: run.slots] for n in range(min(run.slots, len(plan.folds)))]
    lows = run.map(fit_lows, groups, "Lows") if plan.lows.classify else []

    if trials := run.search(objective, [fold.name for fold in plan.folds]):
        completed = [_completed(trials, fold.name) for fold in plan.folds]
        roots = run.map(winner, completed, "Choosing")
        jobs = [
            (root, pack)
            for fold, root in zip(plan.folds, roots, strict=True)
            for pack in plan.packs(plan.cases_of(fold.name), ceil(enough / len(roots)))
        ]
        refits = [(member, pack) for root, pack in jobs for member in members_of([root])]
        run.map(refit_member, refits, "Refitting")
        results += run.map(finish_tuned, jobs, "Tuned")
        winners = [_described(plan, *pair) for pair in zip(completed, roots, strict=True)]
        context = replace(context, info=context.info.model_copy(update={"winners": tuple(winners)}))

    # The report's libraries take seconds to import, which a refused setting should not wait for.
    from bglp.tasks.forecast.results import write_results

    write_results(run, context, list(chain(*results)), list(chain(*lows)))


def _completed(trials: Sequence[Trial], fold: str) -> list[Trial]:
    own = [trial for trial in trials if trial.study == fold]
    if completed := [trial for trial in own if trial.status == "complete"]:
        return completed
    cause = next((trial.error for trial in own if trial.error), "raise search.minutes")
    raise InputError(f"no trial of {fold} was completed: {cause}")


def _described(plan: Plan, completed: Sequence[Trial], root: Node) -> Winner:
    params = {} if plan.tuned.ensemble else best_trial(completed).params
    return Winner(fold=completed[0].study, params=params, graph=outline([root]))
