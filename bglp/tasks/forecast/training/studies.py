"""The search as the driver runs it: a study for each searched system in each fold."""

from collections.abc import Iterator, Sequence
from functools import partial

from bglp.engine.contract import Device, Params, RunHandle, StudySpec, Trial
from bglp.errors import InputError
from bglp.stacking.graph import Node, in_order, outline
from bglp.stacking.outline import TUNED
from bglp.tasks.forecast.run_info import Winner
from bglp.tasks.forecast.training.context import DriverContext
from bglp.tasks.forecast.training.metric import METRIC
from bglp.tasks.forecast.training.placement import Placement
from bglp.tasks.forecast.training.plan import Plan
from bglp.tasks.forecast.training.searching import (
    Contest,
    final_trials,
    has_fitted_members,
    objective,
    winner,
)


def search(
    run: RunHandle, context: DriverContext, placement: Placement
) -> tuple[dict[tuple[str, str], Node], list[Winner], list[str]]:
    """Return the winning graphs by system and fold, the same as run.json has them, and notes."""
    plan = context.plan

    def device(system: str, params: Params) -> Device:
        tunable = plan.tunables[system]
        return placement.of([tunable.system(params, lambda member: 0), *tunable.members(params)])

    def device_to_choose(contest: Contest) -> Device:
        tried = [trial.params for trial in contest.trials]
        if given := contest.given:
            tried += [one.params for one in given.ensemble or [given] if not one.fixed]
        needs = [placement.of(contest.fixed), *(device(contest.system, own) for own in tried)]
        return "gpu" if "gpu" in needs else "cpu"

    studies = list(_studies(context))
    trials = run.search(
        partial(objective, placement=placement),
        studies,
        lambda study, params: device(study.system, params),
        final_trials(plan),
    )
    contests = [
        contest
        for system in plan.tunables
        for fold in plan.split.searched(plan.folds)
        if (contest := _contest(context, system, fold.name, trials))
    ]
    chosen = run.map(partial(winner, placement=placement), contests, "Choosing", device_to_choose)
    roots: dict[tuple[str, str], Node] = {}
    winners = []
    for contest, (choice, root) in zip(contests, chosen, strict=True):
        served = [f.name for f in plan.folds] if plan.split.kind == "rolling" else [contest.fold]
        roots |= {(contest.system, fold): root for fold in served}
        winners.append(
            Winner(**dict(choice), system=contest.system, fold=contest.fold, graph=outline([root]))
        )
    notes = [*_without_effect(plan, trials), *_fallen_back(plan, winners if trials else [])]
    return roots, winners, notes


def _studies(context: DriverContext) -> Iterator[StudySpec]:
    plan = context.plan
    for name, tunable in plan.tunables.items():
        if name in context.given:
            continue
        nodes = in_order(context.candidates[name])
        announced = plan.announced(nodes)
        for fold in plan.split.searched(plan.folds):
            yield StudySpec(
                fold.name,
                tunable.search,
                system=name,
                score_name=f"validation_{plan.criterion.name}",
                maximise=plan.criterion.maximise,
                defaults=tunable.defaults,
                tags={"announced": ", ".join(announced)} if announced else {},
                code={*(node.kind for node in nodes), "start_from", METRIC},
            )


def _contest(
    context: DriverContext, system: str, fold: str, trials: Sequence[Trial]
) -> Contest | None:
    plan = context.plan
    apart = {*plan.models, *plan.baselines}
    fixed = [node for node in plan.systems if node.name not in apart] if system == TUNED else []
    if system in context.given:
        return Contest(system, fold, [], fixed, context.given[system][fold])
    if not any(trial.system == system for trial in trials):
        return None
    own = [trial for trial in trials if (trial.system, trial.study) == (system, fold)]
    if any(trial.status == "complete" for trial in own):
        return Contest(system, fold, list(filter(has_fitted_members, own)), fixed)
    cause = next((trial.error for trial in own if trial.error), "raise search.minutes")
    raise InputError(f"no trial of {system} in {fold} was completed: {cause}")


def _without_effect(plan: Plan, trials: Sequence[Trial]) -> Iterator[str]:
    """Yield a note for each search whose trials all had the same score.

    A learner may accept a setting and never use it, which only the scores can show.
    """
    for name, tunable in plan.tunables.items():
        own = [t for t in trials if t.system == name and t.status == "complete"]
        folds = len({trial.study for trial in own})
        settings, scores = (
            {(t.study, repr(t.params)) for t in own},
            {(t.study, t.score) for t in own},
        )
        if len(scores) == folds < len(settings):
            yield f"every trial of {name} had the same score: {tunable.where} changes nothing"


def _fallen_back(plan: Plan, winners: Sequence[Winner]) -> Iterator[str]:
    if fixed := [one.fixed for one in winners if one.fixed]:
        folds = len(plan.split.searched(plan.folds))
        where = f" in {len(fixed)} of {folds} folds" if folds > 1 else ""
        yield (
            f"on validation data the best trial was behind {', '.join(dict.fromkeys(fixed))}"
            f"{where}, so tuned is built from that fixed system (tuned.fall_back)"
        )
