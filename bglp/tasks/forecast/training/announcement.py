"""What the terminal says before the work starts."""

from itertools import chain

from bglp.evaluate.criterion import RMSE
from bglp.stacking.cases import CaseRows
from bglp.stacking.histories import name_long_waits
from bglp.tasks.forecast.run_info import RunInfo
from bglp.tasks.forecast.training.plan import Plan
from bglp.utils.terminal import notice, say
from bglp.utils.wording import counted, listed


def announce(info: RunInfo, plan: Plan) -> None:
    """Say what was read, what was left out, and how much there is to fit."""
    kept = [patient for patient in info.patients if not patient.skipped]
    signals = "".join(f", {name}" for name in plan.timeline.logged)
    say(f"{info.experiment} on {info.dataset}, budget {info.budget}", style="bold")
    say(
        f"Read {counted(len(kept), 'patient')}: "
        f"{sum(patient.readings for patient in kept):,} readings "
        f"on a {info.interval_min}-minute grid{signals}"
    )
    for patient in info.patients:
        if patient.skipped:
            notice(f"skipped {patient.id}: {patient.skipped}")
    for note in info.notes:
        notice(note)
    say(f"Testing on {info.split}")
    if plan.start:
        about = plan.start.description
        say(f"Starting from {about.name}, which learned from {len(about.known)} other people")
    members = sum(not node.inputs for node in plan.systems)
    work = (
        f"{plan.fit_count:,} fits to make for {counted(members, 'member')} and "
        f"{counted(len(plan.systems) - members, 'combiner')}"
    )
    if searched := [one for one in plan.tunables.values() if one.search.trials]:
        work += f", then a search of {searched[0].search.trials} trials"
        if any(one.name in plan.models for one in searched):
            work += f" for {'each of ' * (len(searched) > 1)}{listed(one.name for one in searched)}"
        work += " in each fold" if len(plan.split.searched(plan.folds)) > 1 else ""
        work += f", by {plan.criterion.name}" if plan.criterion.name != RMSE else ""
    say(work)
    _name_slow_forecasters(plan)


def _name_slow_forecasters(plan: Plan) -> None:
    nodes = [*plan.systems, *chain(*(one.candidates() for one in plan.tunables.values()))]
    if not any(node.contains_history for node in nodes):
        return
    is_combined = any(node.inputs and node.contains_history for node in nodes)
    count = 0
    for case in plan.cases:
        if case.seed == plan.cases[0].seed:
            rows = CaseRows(plan.timeline, case, plan.row_settings)
            count += len(plan.test_origins(case))
            count += len(rows.stacked if is_combined else rows.validation)
    on_training = is_combined and plan.row_settings.fit_on != "holdout"
    remedy = "scoring.every_min=60 scores one origin an hour, and the rest are limited by "
    remedy += "training_windows and validation_windows" if on_training else "validation_windows"
    if any(node.contains_history for node in nodes[len(plan.systems) :]):
        remedy += ". Each trial with other settings forecasts the validation rows again"
    name_long_waits(nodes, count, plan.steps[-1], plan.timeline.interval, remedy)
