"""Score the predictions, test the differences, write the files and print the result."""

from collections.abc import Callable, Iterator, Mapping, Sequence
from pathlib import Path

import pandas as pd

from bglp.evaluate.metrics import Measure, long_form
from bglp.evaluate.options import NO_SEG_TABLE, Scoring
from bglp.evaluate.scored import Scored
from bglp.files import write_csv, write_text
from bglp.report.blocks import stamped
from bglp.report.budget import budget_section
from bglp.report.notes import warnings_section
from bglp.report.page import Page, Section
from bglp.report.search import Score, search_section
from bglp.tasks.forecast.report.answer import answer, makings
from bglp.tasks.forecast.report.clinical import clinical_section
from bglp.tasks.forecast.report.cohort import cohort_section
from bglp.tasks.forecast.report.doubts import doubts_of
from bglp.tasks.forecast.report.drift import drift_section
from bglp.tasks.forecast.report.entrants import chosen_member, entrants
from bglp.tasks.forecast.report.errors import errors_section
from bglp.tasks.forecast.report.gain import gain_section
from bglp.tasks.forecast.report.intervals import intervals_section
from bglp.tasks.forecast.report.leaderboard import leaderboard_section, print_leaderboard
from bglp.tasks.forecast.report.low_chance import low_chance_section
from bglp.tasks.forecast.report.lows import lows_section
from bglp.tasks.forecast.report.methods import methods
from bglp.tasks.forecast.report.metric import Metric
from bglp.tasks.forecast.report.night import night_methods, night_remarks, night_section
from bglp.tasks.forecast.report.outcome import Outcome, assess
from bglp.tasks.forecast.report.patients import patients_section
from bglp.tasks.forecast.report.quantiles import quantiles_remark, quantiles_section
from bglp.tasks.forecast.report.reference import reference_answer, reference_section
from bglp.tasks.forecast.report.reliance import reliance_section
from bglp.tasks.forecast.report.significance import significance_section
from bglp.tasks.forecast.report.stored import read_config
from bglp.tasks.forecast.report.subgroups import Subgroups
from bglp.tasks.forecast.report.systems import systems_section
from bglp.tasks.forecast.report.terms import announced, stamps_of, trials_a_fold
from bglp.tasks.forecast.report.tuned import tuned_section
from bglp.tasks.forecast.run_info import RunInfo
from bglp.utils.terminal import notice, say
from bglp.utils.wording import counted, listed


def publish(
    predictions: pd.DataFrame | Scored,
    trials: pd.DataFrame,
    info: RunInfo,
    scoring: Scoring,
    output_dir: Path,
    on_scored: Callable[[pd.DataFrame], None] | None = None,
    own_metric: Measure | None = None,
) -> pd.DataFrame:
    """Write metrics.csv, comparison.csv and the report, and return the table of metrics.csv.

    `predictions` is as `assess` takes it. `on_scored` gets that table before the figures
    are drawn, so that MLflow can be written to meanwhile. `own_metric` is the user's.
    """
    entering, validated, spent = entrants(info), chosen_member(info), trials_a_fold(trials)
    outcome = assess(predictions, info, scoring, entering, validated, spent, own_metric)
    metrics = write_scores(outcome, output_dir, on_scored)
    facts = [f"Test data: {info.split}", *_training_facts(outcome), f"Budget: {info.budget}"]
    if info.warnings:
        facts.append(counted(len(set(info.warnings)), "warning"))
    score = _search_score(outcome)
    leading = [
        night_section(info.night, output_dir),
        tuned_section(outcome, trials, score),
        gain_section(outcome),
        drift_section(outcome),
        warnings_section(info.warnings),
    ]
    folded = [
        low_chance_section(outcome),
        reliance_section(outcome),
        search_section(trials, score, output_dir),
        systems_section(outcome),
        *_closing_sections(outcome, output_dir),
    ]
    title, remarks = f"{info.experiment} on {info.dataset}", list(night_remarks(info.night))
    write_page(outcome, title, facts, leading, folded, output_dir, remarks=remarks)
    return metrics


def publish_validation(
    predictions: pd.DataFrame | Scored,
    trials: Mapping[str, int],
    info: RunInfo,
    scoring: Scoring,
    output_dir: Path,
) -> pd.DataFrame:
    """As `publish`, for systems trained elsewhere. `trials` counts those that each had there."""
    outcome = assess(predictions, info, scoring, entrants(info), chosen_member(info), trials)
    metrics = write_scores(outcome, output_dir)
    title = f"Validation of {info.experiment} on {info.dataset}"
    facts = [info.split[0].upper() + info.split[1:], *_training_facts(outcome)]
    folded = [low_chance_section(outcome), *_closing_sections(outcome, output_dir)]
    leading, remarks = [night_section(info.night, output_dir)], list(night_remarks(info.night))
    write_page(outcome, title, facts, leading, folded, output_dir, remarks=remarks)
    return metrics


def write_scores(
    outcome: Outcome, output_dir: Path, on_scored: Callable[[pd.DataFrame], None] | None = None
) -> pd.DataFrame:
    """Write metrics.csv and comparison.csv, and return the table of the first."""
    metrics = long_form(outcome.scores)
    if on_scored:
        on_scored(metrics)
    for name, table in (("metrics.csv", metrics), ("comparison.csv", outcome.comparison)):
        write_csv(output_dir / name, stamped(table, announced(outcome.info)))
    return metrics


def write_page(
    outcome: Outcome,
    title: str,
    facts: Sequence[str],
    leading: Sequence[Section],
    folded: Sequence[Section],
    output_dir: Path,
    doubts: Sequence[str] = (),
    remarks: Sequence[str] = (),
) -> None:
    """Write the page and print its opening. The sections given follow those of every page."""
    common = (
        *(significance_section, patients_section, errors_section),
        *(clinical_section, intervals_section, quantiles_section, lows_section),
    )
    subgroups = Subgroups(outcome)
    subgroups.write(output_dir)
    first = [reference_section(outcome)] if outcome.references else []
    page = Page(
        title,
        reference_answer(outcome) if outcome.references else answer(outcome),
        [*first, leaderboard_section(outcome), subgroups.section(), *leading],
        [*(section(outcome) for section in common), *folded],
        facts=facts,
        stamps=stamps_of(outcome.info),
        doubts=[*doubts, *doubts_of(outcome)],
        remarks=[
            *makings(outcome),
            *quantiles_remark(outcome),
            *_thinning(outcome.scoring),
            *remarks,
        ],
    )
    page.write(output_dir)

    print_leaderboard(outcome)
    if outcome.risks is None:
        notice(NO_SEG_TABLE)
    say()
    for doubt in page.doubts:
        say(f"warning: {doubt}", style="bold yellow")
    for paragraph in (page.answer, *page.remarks):
        say(paragraph)
    if subgroups.groups:
        say(subgroups.verdict())


def _thinning(scoring: Scoring) -> Iterator[str]:
    if scoring.every_min:
        yield (
            f"One origin in every {scoring.every_min} minutes is scored, for every system alike "
            "(scoring.every_min). Alerts of lows, time gain and CG-EGA need consecutive points, "
            "and are left out."
        )


def _training_facts(outcome: Outcome) -> list[str]:
    models = "One model per person" if outcome.info.per_person else "One model for all"
    return [models, counted(outcome.seed_count, "seed")]


def _search_score(outcome: Outcome) -> Score:
    metric, horizons = Metric.of(outcome.info.metric), outcome.horizons
    over = f"at {horizons[0]} minutes, as a mean over people"
    if len(horizons) > 1:
        over = f"as a mean over people and over the horizons of {listed(horizons)} minutes"
    meaning = f"A trial's score is its {metric.label} {over}, with the first seed."
    return Score(f"Validation {metric.with_unit}", meaning, metric.maximise)


def _closing_sections(outcome: Outcome, output_dir: Path) -> list[Section]:
    """The data, the budget and the methods. The last is written to methods.txt too."""
    info = outcome.info
    paragraph = " ".join([methods(outcome, read_config(output_dir)), *night_methods(info.night)])
    write_text(output_dir / "methods.txt", f"{paragraph}\n")
    return [
        cohort_section(info),
        budget_section(info.budget, info.thinned, info.departures),
        Section("Methods", [paragraph], "a paragraph for a paper, also in methods.txt"),
    ]
