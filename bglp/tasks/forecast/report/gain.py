"""What the search gained, and apart from that, what the refit gained."""

import pandas as pd

from bglp.report.blocks import Format
from bglp.report.page import Section, Table
from bglp.tasks.forecast.report.entrants import validation_loss, validation_scores
from bglp.tasks.forecast.report.outcome import Outcome
from bglp.tasks.forecast.report.terms import REFIT
from bglp.tasks.forecast.run_info import SystemInfo


def gain_section(outcome: Outcome) -> Section:
    before = outcome.patients_before_refit[outcome.metric.name]
    before = before.groupby(["horizon_min", "system"]).mean()
    # A model's search has no untuned twin to be measured against.
    searched = [s for s in outcome.info.systems if s.role == "tuned" and not s.is_model]
    search = [table for system in searched for table in _search_gain(outcome, system, before)]
    refit = _refit_gain(outcome, before)
    causes = [cause for cause, tables in (("the search", search), ("the refit", refit)) if tables]
    return Section(f"What {' and '.join(causes)} gained", search + refit)


def _search_gain(outcome: Outcome, tuned: SystemInfo, before: pd.Series) -> list[Table]:
    """Return a table of a tuned system's gain over a fixed one.

    That is the fixed system that it equals, or else the one that validation data would choose.
    """
    metric = outcome.metric
    fixed = [
        system
        for system in outcome.info.systems
        if system.role in ("member", "ensemble") and validation_scores(system, metric)
    ]
    same = [system for system in fixed if system.name in outcome.twins[tuned.name]]
    rivals = same or [system for system in fixed if not system.is_model]
    if not (rivals and validation_scores(tuned, metric)):
        return []
    pair = min(rivals, key=lambda system: validation_loss(system, metric)), tuned
    unrefitted = outcome.scores_before_refit.index.unique("system")
    if any(system.refitted and system.name not in unrefitted for system in pair):
        return []
    rows = []
    for horizon in outcome.horizons:
        rows.append(
            [horizon, "validation", *(validation_scores(x, metric).get(horizon) for x in pair)]
        )
        rows.append([horizon, "test", *(before[horizon, system.name] for system in pair)])
    frame = pd.DataFrame(rows, columns=["Minutes", "Data", "Best fixed system", tuned.name])
    caption = f"The search's gain in {metric.with_unit}, with no refit on either side. " + (
        f"{tuned.name} is the same system as {pair[0].name}."
        if same
        else f"The best fixed system on validation data is {pair[0].name}. The search chose on "
        "that data too, so only the test rows measure its gain."
    )
    if inputs := outcome.unequal(system.name for system in pair).get("inputs"):
        caption += f" The gain includes that of the inputs which the search chose: {inputs}."
    return [_with_gain(outcome, "search_gain", caption, frame)]


def _refit_gain(outcome: Outcome, before: pd.Series) -> list[Table]:
    refitted = outcome.scores_before_refit.index.unique("system")
    both = pd.DataFrame({"before": before, "after": outcome.means[outcome.metric.name]})
    frame = outcome.summary({"before": "Before the refit", "after": "After it"}, both)
    frame = frame[frame["System"].isin(refitted)]
    caption = (
        f"The refit's gain in test {outcome.metric.with_unit}: each system as trained on the "
        f"training data alone, and as {REFIT}."
    )
    return [_with_gain(outcome, "refit_gain", caption, frame)] if len(frame) else []


def _with_gain(outcome: Outcome, name: str, caption: str, frame: pd.DataFrame) -> Table:
    """Add what the last column gains over the one before it."""
    metric, (old, new) = outcome.metric, frame.columns[-2:]
    header = "Gain, %" if metric.is_error else "Gain"
    gain = metric.gain(frame[new].astype(float), frame[old].astype(float))
    formats: dict[str, Format] = dict.fromkeys([old, new, "Gain"], metric.style)
    return Table(name, caption, frame.assign(**{header: gain}), formats | {"Gain, %": "z.1f"})
