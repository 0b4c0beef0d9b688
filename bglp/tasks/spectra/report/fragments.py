"""The report's sections on how many fragments were chosen, and which carry the estimate."""

from collections.abc import Mapping
from functools import partial

import pandas as pd
from matplotlib.figure import Figure
from matplotlib.ticker import MaxNLocator

from bglp.report.page import Plot, Section
from bglp.report.style import BLUE, RED, WIDTH, shorten
from bglp.tasks.spectra.recipe import BY_FRAGMENT, Recipe
from bglp.tasks.spectra.results import Key, SpectraResults


def fragments_section(results: SpectraResults, shap: Mapping[Key, pd.DataFrame]) -> Section:
    first = next((recipe for recipe in results.recipes if recipe.system in BY_FRAGMENT), None)
    if first is None:
        return Section("Fragments", [])
    # Folds cut differently, so their fragments cannot be averaged.
    tables = {
        key: table[table["fold"] == 1]
        for key, table in shap.items()
        if key[1:3] == (first.preparation, first.regression)
    }
    strategies = len({key[3] for key in tables})
    return Section(
        "Fragments",
        [
            Plot(
                "fragment_count",
                f"Validation error of the stack by number of fragments ({first.strategy}): a line "
                "for each fold's training samples, and a dot at the number chosen.",
                partial(_counts, results, first),
                (WIDTH * 0.7, 2.8),
            ),
            Plot(
                "fragment_shap",
                "How far each fragment moves the estimate: mean absolute SHAP value over the "
                "first fold's test samples. shap.csv has every fold.",
                partial(_importance, results, tables),
                (WIDTH, 0.8 + 1.5 * strategies),
            ),
        ],
    )


def _counts(results: SpectraResults, recipe: Recipe, figure: Figure) -> None:
    axes = figure.subplots()
    for fold in range(results.design.folds):
        errors = results.fits[recipe, fold]["count_errors"]
        axes.plot(range(1, len(errors) + 1), errors, color=BLUE, alpha=0.6)
        axes.plot(errors.argmin() + 1, errors.min(), "o", color=RED, zorder=3)
    axes.xaxis.set_major_locator(MaxNLocator(integer=True))
    axes.set(xlabel="Fragments", ylabel=results.design.spectra.label("Validation RMSE"))
    axes.grid(axis="y")


def _importance(
    results: SpectraResults, tables: Mapping[Key, pd.DataFrame], figure: Figure
) -> None:
    systems, strategies = (list(dict.fromkeys(key[at] for key in tables)) for at in (0, 3))
    panels = figure.subplots(len(strategies), len(systems), sharex=True, squeeze=False)
    for (system, *_, strategy), table in tables.items():
        axes = panels[strategies.index(strategy), systems.index(system)]
        sizes = table["shap"].abs().groupby([table["fragment_from"], table["fragment_to"]]).mean()
        starts, ends = (sizes.index.get_level_values(level) for level in (0, 1))
        axes.bar(starts, sizes, ends - starts, align="edge", color=BLUE, edgecolor=BLUE, lw=0.3)
        axes.set_title(f"{system}, {shorten(strategy, 24)}")
    for axes in panels[-1]:
        axes.set_xlabel("Wavelength")
    figure.supylabel(results.design.spectra.label("Mean |SHAP|"), size=9)
