"""Writing a risk run's files and report, and what it records in MLflow."""

from collections.abc import Sequence

import pandas as pd

from bglp.engine.contract import RunHandle, SystemRecord, Thinned
from bglp.files import write_csv
from bglp.report.notes import warnings_section
from bglp.report.page import SIMULATED, Page, Section
from bglp.tasks.risk.report.clusters import cluster_blocks
from bglp.tasks.risk.report.performance import answer, performance_section, scores_table
from bglp.tasks.risk.report.reasons import features_table, shap_blocks
from bglp.tasks.risk.results import RiskResults
from bglp.tasks.tabular.outputs import closing_sections, data_section, show, write_results
from bglp.utils.terminal import say

DEPARTURES = (
    "Each voter keeps half of the columns, as in publication 5. Publication 6 keeps 15.",
    "Missing categories are imputed along with the numbers. Publication 6 takes the mode.",
    "The thesis has one 70/30 split. Here the scores are means over several.",
    "The search is by AUC, and the thesis's by accuracy.",
    "Cohorts are not oversampled to one size.",
)


def publish(
    run: RunHandle, results: RiskResults, waterfalls: int, budget: str, thinned: Sequence[Thinned]
) -> None:
    design, folder = results.design, run.output_dir
    clinical = design.clinical
    write_results(folder, results.predictions, results.scores)
    write_csv(folder / "shap.csv", pd.concat(one.table() for one in results.explanations))
    cohorts = [
        Section(
            f"Cohort {one.cohort}",
            [*shap_blocks(one, waterfalls), *cluster_blocks(one), features_table(results, one)],
            "what raises and lowers a patient's risk",
        )
        for one in results.explanations
    ]
    page = Page(
        "Mortality risk",
        answer(results),
        [performance_section(results), warnings_section(run.warnings)],
        [
            *cohorts,
            data_section(f"{clinical.name}: {clinical.summary}.", clinical.notes),
            *closing_sections(folder, "1 - validation AUC", budget, thinned, DEPARTURES),
        ],
        [
            clinical.name,
            f"{sum(map(len, clinical.cohorts.values()))} patients",
            f"splits: {design.splits}, each testing on {design.test_share:.0%}",
        ],
        [SIMULATED] if clinical.simulated else [],
    )
    page.write(folder)

    records = [
        SystemRecord(f"{system} ({cohort})", {}, {"cohort": cohort}, row.dropna().to_dict())
        for (system, cohort), row in results.scores.iterrows()
    ]
    means = results.scores["auc"].groupby("system").mean()
    run.record(records, {f"auc_{system}": mean for system, mean in means.items()})
    show(scores_table(results))
    say(page.answer)
