"""The systems in order of the leading metric, on the page and in the terminal."""

import pandas as pd

from bglp.report.blocks import Format, shown
from bglp.report.page import Block, Section, Table
from bglp.tasks.forecast.report.baselines import baseline_phrase, baselines_defined
from bglp.tasks.forecast.report.metric import RMSE, Metric
from bglp.tasks.forecast.report.outcome import Outcome
from bglp.tasks.forecast.report.significance import differences_plot, stars_and_terms
from bglp.tasks.forecast.report.terms import REFIT, is_trained, stamps_of
from bglp.utils.terminal import say, show_table
from bglp.utils.wording import counted

SMOOTHED = (
    "rmse_smoothed is the error against the smoothed series that the models were given. Smoothing "
    "removes most of what is hard to forecast and delays the rest, so this figure can be tiny "
    "while the forecast is far from the sensor. It is here to set beside papers that score that "
    "way, and is never ranked or tested."
)
SHARED_FOLDS = (
    "One fold's validation patients are another's test patients, so this choice flatters that "
    "member a little."
)


def leaderboard_section(outcome: Outcome) -> Section:
    blocks: list[Block] = [_leaderboard(outcome)]
    if note := _members_note(outcome):
        in_folds = len({person.fold for person in outcome.info.patients} - {None}) > 1
        blocks.append(f"{note} {SHARED_FOLDS}" if in_folds else note)
    blocks += differences_plot(outcome)
    if "rmse_smoothed" in outcome.means:
        blocks += [SMOOTHED, _smoothed(outcome)]
    return Section("Leaderboard", blocks)


def print_leaderboard(outcome: Outcome) -> None:
    metric, skilled, columns = outcome.metric, _skilled(outcome), {"system": outcome.ranked}
    for horizon in outcome.horizons:
        means, sd = outcome.means.loc[horizon], outcome.seed_sd[horizon]
        for one in _metrics(outcome):
            columns[f"{one.label} {horizon} min"] = [
                shown(means.loc[name, one.name], one.style)
                + (f" ± {shown(sd[name], one.style)}" if one == metric and sd[name] >= 0 else "")
                for name in outcome.ranked
            ]
        skill = outcome.skill(horizon, skilled)[outcome.ranked]
        columns[f"skill {horizon}"] = [f"{shown(value, 'z.1f')}%" for value in skill]
    terms = _terms(outcome)
    columns |= {name.lower(): list(map(shown, values)) for name, values in terms.items()}
    show_table(list(columns), zip(*columns.values(), strict=True))
    spread = " ± SD over seeds" if _has_seeds(outcome) else ""
    legend = [
        *(f"{stamp.text}." for stamp in stamps_of(outcome.info)),
        f"{metric.header}, mean over patients{spread}.",
        _skill_defined(outcome),
        *([f"Refit: {REFIT}."] if "Refit" in terms else []),
    ]
    say(" ".join(legend), style="dim")
    if note := _members_note(outcome):
        say(note, style="dim")
    if "rmse_smoothed" in outcome.means:
        smoothed = outcome.means["rmse_smoothed"].unstack("system")[outcome.ranked]
        show_table(
            ["system", *(f"rmse_smoothed {horizon}" for horizon in smoothed.index)],
            ([name, *map(shown, smoothed[name])] for name in outcome.ranked),
        )
        say("rmse_smoothed is against the smoothed series, not the sensor: never ranked.", "dim")


def _metrics(outcome: Outcome) -> list[Metric]:
    """Return the leading metric and RMSE, which as the field's measure stands beside any other."""
    return list(dict.fromkeys([outcome.metric, RMSE]))


def _skilled(outcome: Outcome) -> Metric:
    return outcome.metric if outcome.metric.is_error else RMSE


def _skill_defined(outcome: Outcome) -> str:
    metric = _skilled(outcome)
    return (
        f"Skill is the share removed of the {metric.label} of {baseline_phrase(outcome, metric)}."
    )


def _has_seeds(outcome: Outcome) -> bool:
    return bool(outcome.seed_sd.notna().any())


def _terms(outcome: Outcome) -> dict[str, pd.Series]:
    """Return the columns that show which systems were refitted or searched, if any were."""
    trained = [x for x in map(outcome.systems.__getitem__, outcome.ranked) if is_trained(x)]
    columns = {}
    if any(system.refitted for system in trained):
        columns["Refit"] = pd.Series({x.name: "yes" if x.refitted else "no" for x in trained})
    if any(system.name in outcome.trials for system in trained):
        counts = {system.name: outcome.trials.get(system.name, 0) for system in trained}
        columns["Trials"] = pd.Series(counts, dtype="Int64")
    return {name: values.reindex(outcome.ranked) for name, values in columns.items()}


def _leaderboard(outcome: Outcome) -> Table:
    columns: dict[str, pd.Series] = {}
    formats: dict[str, Format] = {}
    spreads, best, worse = {}, {}, {}
    for horizon in outcome.horizons:
        for metric in _metrics(outcome):
            standing, name = outcome.standing(metric, horizon), f"{metric.label} {horizon} min"
            of = "" if metric == RMSE else f" of {metric.label}"
            columns[name], formats[name] = standing["mean"], metric.style
            if metric == outcome.metric and _has_seeds(outcome):
                seeds = f"Seed SD{of} {horizon} min"
                columns[seeds], formats[seeds] = outcome.seed_sd[horizon], metric.style
            spreads[name] = f"Patient SD{of} {horizon} min"
            columns[spreads[name]] = standing["sd"]
            best[name], worse[name] = list(standing["best"]), list(standing["worse"])
        skill = f"Skill {horizon} min (%)"
        columns[skill], formats[skill] = outcome.skill(horizon, _skilled(outcome)), "z.1f"
    roles = pd.Series({name: system.role for name, system in outcome.systems.items()})
    board = pd.DataFrame(columns | {"Role": roles} | _terms(outcome)).loc[outcome.ranked]
    caption = (
        f"Test {' and '.join(metric.with_unit for metric in _metrics(outcome))} against the "
        f"sensor: mean ± SD over {counted(outcome.patient_count, 'patient')}. "
        f"{_skill_defined(outcome)} No training goes into {baselines_defined(outcome)}."
    )
    if "Refit" in board and "refit" not in outcome.unequal(outcome.ranked):
        caption += f" Refit: {REFIT}."
    caption += stars_and_terms(outcome, worse)
    frame = board.rename_axis("System").reset_index()
    return Table("leaderboard", caption, frame, formats, spreads=spreads, best=best, starred=worse)


def _members_note(outcome: Outcome) -> str:
    left_out = set(outcome.systems) - set(outcome.entrants)
    if not left_out:
        return ""
    why = " that did worse on validation data than one that is shown" if outcome.validated else ""
    return f"Left out: {counted(len(left_out), 'member')}{why}. metrics.csv has them all."


def _smoothed(outcome: Outcome) -> Table:
    names = {
        "rmse": "Against the sensor (rmse)",
        "rmse_smoothed": "Against the smoothed series (rmse_smoothed)",
    }
    caption = "RMSE in mg/dL, scored both ways."
    return Table("smoothed", caption, outcome.summary(names), folded=True)
