"""Score the predictions, test the differences, write the files and print the result."""

from collections.abc import Callable, Sequence
from pathlib import Path

import pandas as pd

from bglp.evaluate.metrics import long_form, score
from bglp.evaluate.options import NO_SEG_TABLE, Scoring
from bglp.evaluate.panels import Panels
from bglp.files import write_csv
from bglp.report.budget import budget_section
from bglp.report.notes import warnings_section
from bglp.report.page import Page, Section
from bglp.report.search import search_section
from bglp.tasks.forecast.report.answer import answer
from bglp.tasks.forecast.report.clinical import clinical_section
from bglp.tasks.forecast.report.cohort import cohort_section
from bglp.tasks.forecast.report.errors import errors_section
from bglp.tasks.forecast.report.gain import gain_section
from bglp.tasks.forecast.report.intervals import intervals_section
from bglp.tasks.forecast.report.leaderboard import leaderboard_section, print_leaderboard
from bglp.tasks.forecast.report.low_chance import low_chance_section
from bglp.tasks.forecast.report.lows import lows_section
from bglp.tasks.forecast.report.outcome import Outcome, chosen_member, entrants
from bglp.tasks.forecast.report.patients import patients_section
from bglp.tasks.forecast.report.reliance import reliance_section
from bglp.tasks.forecast.report.significance import significance_section
from bglp.tasks.forecast.report.systems import systems_section
from bglp.tasks.forecast.run_info import RunInfo
from bglp.utils.terminal import notice, say
from bglp.utils.wording import counted


def publish(
    predictions: pd.DataFrame,
    trials: pd.DataFrame,
    info: RunInfo,
    scoring: Scoring,
    output_dir: Path,
    on_scored: Callable[[pd.DataFrame], None] | None = None,
) -> pd.DataFrame:
    """Write metrics.csv, comparison.csv and the report, and return the table of metrics.csv.

    `predictions` is laid out as `Panels` needs. `on_scored` gets that table before the figures
    are drawn, so that MLflow can be written to meanwhile.
    """
    outcome = assess(predictions, info, scoring, entrants(info), chosen_member(info.systems))
    facts = [
        f"Test data: {info.split}",
        "One model per person" if info.per_person else "One model for all",
        counted(len(outcome.scores.index.unique("seed")), "seed"),
        f"Budget: {info.budget}",
    ]
    if info.warnings:
        facts.append(counted(len(set(info.warnings)), "warning"))
    closing = [
        low_chance_section(outcome),
        reliance_section(outcome),
        gain_section(outcome),
        search_section(trials, "Validation RMSE (mg/dL)", output_dir),
        systems_section(outcome),
        cohort_section(info),
        budget_section(info.budget, info.thinned, info.departures),
        warnings_section(info.warnings),
    ]
    title = f"{info.experiment} on {info.dataset}"
    return write(outcome, title, facts, closing, output_dir, on_scored=on_scored)


def assess(
    predictions: pd.DataFrame,
    info: RunInfo,
    scoring: Scoring,
    entering: Sequence[str],
    validated: Sequence[str],
) -> Outcome:
    panels, risks = Panels(predictions), scoring.risks()
    scores = score(panels, scoring, risks)
    return Outcome(info, scoring, risks, panels, scores, entering, validated)


def write(
    outcome: Outcome,
    title: str,
    facts: Sequence[str],
    closing: Sequence[Section],
    output_dir: Path,
    doubts: Sequence[str] = (),
    on_scored: Callable[[pd.DataFrame], None] | None = None,
) -> pd.DataFrame:
    """Write what one run and a comparison have in common. `doubts` are said before the answer."""
    metrics = long_form(outcome.scores)
    if on_scored:
        on_scored(metrics)
    write_csv(output_dir / "metrics.csv", metrics)
    write_csv(output_dir / "comparison.csv", outcome.comparison)
    sections = [
        leaderboard_section(outcome),
        significance_section(outcome),
        patients_section(outcome),
        errors_section(outcome),
        clinical_section(outcome),
        intervals_section(outcome),
        lows_section(outcome),
        *closing,
    ]
    page = Page(title, answer(outcome), sections, facts, outcome.info.simulated, doubts)
    page.write(output_dir)

    print_leaderboard(outcome)
    if outcome.risks is None:
        notice(NO_SEG_TABLE)
    say()
    for doubt in doubts:
        say(f"warning: {doubt}", style="bold yellow")
    say(page.answer)
    return metrics
