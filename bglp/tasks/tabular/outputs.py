"""The files and report sections that both tasks end with."""

from collections.abc import Sequence
from pathlib import Path

import pandas as pd

from bglp.engine.contract import Thinned
from bglp.files import atomic, read_csv, write_csv
from bglp.report.budget import budget_section
from bglp.report.page import Block, Notes, Section, Table
from bglp.report.search import Score, search_section
from bglp.utils.terminal import show_table


def write_results(output_dir: Path, predictions: pd.DataFrame, scores: pd.DataFrame) -> None:
    """Write predictions.parquet and metrics.csv.

    `scores` has one column per metric, and the system and its groups as its index.
    """
    with atomic(output_dir / "predictions.parquet") as scratch:
        predictions.to_parquet(scratch, index=False)
    long = scores.rename_axis(columns="metric").stack().dropna().reset_index(name="value")
    write_csv(output_dir / "metrics.csv", long)


def data_section(summary: str, notes: Sequence[str]) -> Section:
    blocks: list[Block] = [summary, Notes("Note", notes)] if notes else [summary]
    return Section("Data", blocks, "what was read")


def closing_sections(
    output_dir: Path, score: str, budget: str, thinned: Sequence[Thinned], departures: Sequence[str]
) -> list[Section]:
    trials = read_csv(output_dir / "trials.csv", ["study", "error", "system"])
    return [
        search_section(trials, Score(score), output_dir),
        budget_section(budget, [(one.setting, one.used, one.paper) for one in thinned], departures),
    ]


def interval(scores: pd.Series, metric: str, style: str) -> str:
    """Return text such as '0.78 (0.71 to 0.85)', or '' where the metric does not apply."""
    if pd.isna(scores.get(metric)):
        return ""
    value, low, high = (scores[metric + end] for end in ("", "_low", "_high"))
    ends = f"({low:{style}}\N{NO-BREAK SPACE}to\N{NO-BREAK SPACE}{high:{style}})"
    return f"{value:{style}} {ends}"


def show(table: Table) -> None:
    show_table([str(name) for name in table.frame.columns], table.rows())
