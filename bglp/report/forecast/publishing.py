"""Score the predictions, test the differences, write the files and print the result."""

from pathlib import Path

import pandas as pd

from bglp.evaluate.metrics import long_form, score
from bglp.evaluate.options import Scoring
from bglp.evaluate.panels import Panels
from bglp.files import write_csv
from bglp.report.budget import budget_section
from bglp.report.forecast.outcome import Outcome, entrants
from bglp.report.page import Page, Section, Table
from bglp.report.search import search_section
from bglp.results import RunInfo
from bglp.terminal import show_table


def publish(
    predictions: pd.DataFrame,
    trials: pd.DataFrame,
    info: RunInfo,
    scoring: Scoring,
    output_dir: Path,
) -> pd.DataFrame:
    """Write metrics.csv, comparison.csv and the report, and return the table of metrics.csv."""
    panels, risks = Panels(predictions), scoring.risks()
    scores = score(panels, scoring, risks)
    outcome = Outcome(info, scoring, risks, panels, scores, entrants(info.systems))
    metrics = long_form(scores)
    write_csv(output_dir / "metrics.csv", metrics)
    write_csv(output_dir / "comparison.csv", outcome.comparison)
    rmse = outcome.means["rmse"].unstack("horizon_min").loc[outcome.ranked]
    board = Table("leaderboard", "RMSE in mg/dL.", rmse.add_prefix("RMSE ").reset_index())
    sections = [
        Section("Leaderboard", [board]),
        search_section(trials, "Validation RMSE (mg/dL)"),
        budget_section(info.budget, info.thinned),
    ]
    answer = f"{outcome.ranked[0]} has the lowest test error."
    Page(info.experiment, answer, sections, simulated=info.simulated).write(output_dir)
    show_table(list(board.frame.columns), board.rows())
    return metrics
