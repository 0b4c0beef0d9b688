"""Writing a spectra run's files and report, and what it records in MLflow."""

from collections.abc import Sequence

from bglp.engine.contract import RunHandle, SystemRecord, Thinned
from bglp.files import write_csv
from bglp.report.notes import warnings_section
from bglp.report.page import SIMULATED, Page
from bglp.tasks.spectra.report.answer import answer
from bglp.tasks.spectra.report.fragments import fragments_section
from bglp.tasks.spectra.report.systems import (
    classes_section,
    headline_table,
    settings_section,
    systems_section,
)
from bglp.tasks.spectra.results import KEYS, SpectraResults, joined
from bglp.tasks.tabular.outputs import closing_sections, data_section, show, write_results
from bglp.utils.terminal import say

DEPARTURES = (
    "Components are chosen by the least PRESS/(N-A-1) over 10 folds, as in publication 3. "
    "Publication 4, on fragments, takes the least RMSE over 5 folds.",
    "Publication 4's one 80/20 split becomes five, so that every sample is scored once.",
    "Fragments are equal in columns, not in nanometres.",
    "A class with under 5 training samples uses the regression on all of them.",
)


def publish(
    run: RunHandle,
    results: SpectraResults,
    experiment: str,
    budget: str,
    thinned: Sequence[Thinned],
) -> None:
    spectra, folder = results.design.spectra, run.output_dir
    write_results(folder, joined(results.predictions), results.scores)
    if shap := results.shap():
        write_csv(folder / "shap.csv", joined(shap))
    page = Page(
        f"Glucose from spectra: {experiment}",
        answer(results),
        [
            systems_section(results),
            fragments_section(results, shap),
            warnings_section(run.warnings),
        ],
        [
            settings_section(results),
            classes_section(results),
            data_section(f"{spectra.name}: {spectra.summary}.", spectra.notes),
            *closing_sections(
                folder, spectra.label("Validation RMSE"), budget, thinned, DEPARTURES
            ),
        ],
        [spectra.name, f"{len(spectra.samples)} samples", f"{results.design.folds} folds"],
        [SIMULATED] if spectra.simulated else [],
    )
    page.write(folder)

    # The other combinations of settings are in metrics.csv, which is recorded too.
    records = [
        SystemRecord(
            key[0],
            dict(zip(KEYS[1:], key[1:], strict=True)),
            {},
            results.overall[key].dropna().to_dict(),
        )
        for key in results.headline
    ]
    run.record(records, {f"rmse_{record.name}": record.metrics["rmse"] for record in records})
    show(headline_table(results))
    say(page.answer)
