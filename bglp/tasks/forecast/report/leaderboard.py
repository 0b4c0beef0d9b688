"""The systems in order of their error, on the page and in the terminal."""

import pandas as pd

from bglp.report.page import Block, Section, Table
from bglp.stacking.outline import PERSISTENCE
from bglp.tasks.forecast.report.outcome import Outcome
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
    if "rmse_smoothed" in outcome.means:
        blocks += [SMOOTHED, _smoothed(outcome)]
    return Section("Leaderboard", blocks)


def print_leaderboard(outcome: Outcome) -> None:
    columns = {"system": outcome.ranked}
    for horizon in outcome.horizons:
        rmse, sd = outcome.means.loc[horizon, "rmse"], outcome.seed_sd[horizon]
        columns[f"RMSE {horizon} min"] = [
            f"{rmse[name]:.2f}" + (f" ± {sd[name]:.2f}" if pd.notna(sd[name]) else "")
            for name in outcome.ranked
        ]
        skill = outcome.skill(horizon)[outcome.ranked]
        columns[f"skill {horizon}"] = [f"{value:z.1f}%" for value in skill]
    show_table(list(columns), zip(*columns.values(), strict=True))
    simulated = "Simulated data. " if outcome.info.simulated else ""
    spread = " ± SD over seeds" if _has_seeds(outcome) else ""
    say(
        f"{simulated}mg/dL, mean over patients{spread}. Skill is the share of persistence's RMSE "
        "removed.",
        style="dim",
    )
    if note := _members_note(outcome):
        say(note, style="dim")
    if "rmse_smoothed" in outcome.means:
        smoothed = outcome.means["rmse_smoothed"].unstack("system")[outcome.ranked]
        show_table(
            ["system", *(f"rmse_smoothed {horizon}" for horizon in smoothed.index)],
            ([name, *(f"{value:.2f}" for value in smoothed[name])] for name in outcome.ranked),
        )
        say("rmse_smoothed is against the smoothed series, not the sensor: never ranked.", "dim")


def _has_seeds(outcome: Outcome) -> bool:
    return bool(outcome.seed_sd.notna().any())


def _leaderboard(outcome: Outcome) -> Table:
    columns: dict[str, pd.Series] = {"Role": pd.Series(outcome.roles)}
    for horizon in outcome.horizons:
        columns[f"RMSE {horizon} min"] = outcome.means.loc[horizon, "rmse"]
        if _has_seeds(outcome):
            columns[f"Seed SD {horizon} min"] = outcome.seed_sd[horizon]
        columns[f"Patient SD {horizon} min"] = outcome.table("rmse", horizon).std()
        columns[f"Skill {horizon} min (%)"] = outcome.skill(horizon)
    board = pd.DataFrame(columns).loc[outcome.ranked].rename_axis("System").reset_index()
    spreads = "between seeds and between patients" if _has_seeds(outcome) else "between patients"
    caption = (
        "Test RMSE in mg/dL against the sensor: the mean over patients of each patient's RMSE, "
        f"with its SD {spreads}. Skill is the "
        f"share of the RMSE of {PERSISTENCE}, which repeats the last reading, that a system "
        "removes."
    )
    return Table("leaderboard", caption, board, {name: "z.1f" for name in board if "%" in name})


def _members_note(outcome: Outcome) -> str:
    left_out = set(outcome.roles) - set(outcome.entrants)
    if not left_out:
        return ""
    why = " that did worse on validation data than one that is shown" if outcome.validated else ""
    return f"Left out: {counted(len(left_out), 'member')}{why}. metrics.csv has them all."


def _smoothed(outcome: Outcome) -> Table:
    names = {
        "rmse": "Against the sensor (rmse)",
        "rmse_smoothed": "Against the smoothed series (rmse_smoothed)",
    }
    return Table("smoothed", "RMSE in mg/dL, scored both ways.", outcome.summary(names))
