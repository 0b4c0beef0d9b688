"""The systems side by side: overall, under each combination of settings, and by class."""

from collections.abc import Sequence

import pandas as pd
from matplotlib.figure import Figure

from bglp.report.error_grids import clarke_plot
from bglp.report.page import Block, Plot, Section, Table
from bglp.report.style import BLUE, GREY, WIDTH, shorten
from bglp.tasks.spectra.classes import class_names
from bglp.tasks.spectra.recipe import CLASSIFIED, ORACLE
from bglp.tasks.spectra.results import ALL, KEYS, TUNED_KEY, Key, SpectraResults
from bglp.tasks.tabular.outputs import interval

_HEADERS = {"pem": "RMSE, % of mean", "mapd": "MAPD, %", "r": "r", "r2": "r²"}
_FORMATS = {"RMSE, % of mean": ".1f", "MAPD, %": ".1f", "r": ".3f", "r²": ".3f"}


def headline_table(results: SpectraResults) -> Table:
    _, preparation, regression, strategy = results.headline[0]
    caption = (
        f"Test error with 95% jackknife intervals (preparation {preparation}, {regression}, "
        f"{strategy}). These are the first settings listed, not the best scoring."
    )
    frame = _frame(results, results.headline).drop(columns=[name.title() for name in KEYS[1:]])
    return Table("systems", caption, frame, _FORMATS)


def systems_section(results: SpectraResults) -> Section:
    spectra = results.design.spectra
    tables = {_name(key[0]): results.predictions[key] for key in results.headline}

    def draw(figure: Figure) -> None:
        panels = figure.subplots(1, len(tables), sharex=True, sharey=True, squeeze=False)[0]
        for axes, (name, table) in zip(panels, tables.items(), strict=True):
            axes.axline((table["y_true"].mean(),) * 2, slope=1, color=GREY, linewidth=0.8)
            axes.plot(table["y_true"], table["y_pred"], ".", color=BLUE, alpha=0.6, mew=0, ms=6)
            axes.set(title=name, xlabel=spectra.label("Reference"))
        panels[0].set_ylabel(spectra.label("Estimate"))

    caption = "Each sample's estimate, from the fold that held it out."
    size = (min(WIDTH, 3.0 * len(tables)), 2.7)
    blocks: list[Block] = [headline_table(results), Plot("estimates", caption, draw, size)]
    if _name(ORACLE) in tables:
        blocks.append(
            f"{ORACLE} is an upper bound on classifying first: it shows what a classifier that "
            "is always right would give, and cannot be used on an unknown sample."
        )
    if factor := spectra.mg_dl_per_unit:
        blocks += [
            clarke_plot(
                t["y_true"] * factor, t["y_pred"] * factor, f"The grid of {name}.", f"clarke {name}"
            )
            for name, t in tables.items()
        ]
    return Section("Systems", blocks)


def settings_section(results: SpectraResults) -> Section:
    keys = [key for key in results.overall if key != TUNED_KEY]
    rows = list(dict.fromkeys(key[1:] for key in keys))
    if len(rows) == 1:
        return Section("Settings", [])

    def draw(figure: Figure) -> None:
        axes = figure.subplots()
        for system, marker in zip(dict.fromkeys(key[0] for key in keys), "oDs^v", strict=False):
            own = [key for key in keys if key[0] == system]
            errors = [results.overall[key]["rmse"] for key in own]
            heights = [rows.index(key[1:]) for key in own]
            axes.plot(errors, heights, marker, label=_name(system), alpha=0.8, ms=5)
        axes.set_yticks(range(len(rows)), [shorten(", ".join(row), 48) for row in rows])
        axes.set(xlabel=results.design.spectra.label("Test RMSE"), ylim=(len(rows) - 0.5, -0.5))
        axes.set_xlim(left=0)
        axes.grid()
        figure.legend(loc="lower center", ncols=3)

    caption = (
        "Every preparation, regression and strategy. The lowest point flatters itself, being "
        "picked by test error; the search picks inside each training set instead."
    )
    every = "Every combination, each against global on the same prepared columns."
    return Section(
        "Settings",
        [
            Plot("settings", caption, draw, (WIDTH, 1.3 + 0.2 * len(rows))),
            Table("settings", every, _frame(results, keys), _FORMATS, folded=True),
        ],
        "every preparation, regression and strategy",
    )


def classes_section(results: SpectraResults) -> Section:
    spectra = results.design.spectra
    rmse = spectra.label("RMSE")
    rows = [
        {"System": _name(key[0]), "True class": key[-1], "Samples": int(row["samples"])}
        | {rmse: row["rmse"]}
        | {header: row[metric] for metric, header in _HEADERS.items()}
        for key, row in results.scores.iterrows()
        if key[:-1] in results.headline and key[-1] != ALL
    ]
    caption = "Test error in each class."
    if spectra.class_edges is None:
        caption += " Without blood units or dataset.class_edges, classes are thirds of training."
    blocks = [Table("classes", caption, pd.DataFrame(rows), _FORMATS | {rmse: spectra.style})]
    for key in results.headline:
        if key[0] == CLASSIFIED:
            table, names = results.predictions[key], class_names(spectra.class_edges)
            counts = pd.crosstab(table["class"], table["class_chosen"])
            counts = counts.reindex(names, columns=names, fill_value=0).rename_axis("True class")
            right = results.overall[key]["class_accuracy"]
            caption = f"The class that PCA-LDA chose for each test sample: {right:.1f}% right."
            blocks.append(Table("confusion", caption, counts.reset_index()))
    return Section("Classes", blocks, "the error in each class")


def _frame(results: SpectraResults, keys: Sequence[Key]) -> pd.DataFrame:
    rmse, style = results.design.spectra.label("RMSE"), results.design.spectra.style
    return pd.DataFrame(
        dict(zip(map(str.title, KEYS), (_name(key[0]), *key[1:]), strict=True))
        | {
            rmse: interval(results.overall[key], "rmse", style),
            "Change from global": interval(results.overall[key], "rmse_change", f"+{style}"),
        }
        | {header: results.overall[key][metric] for metric, header in _HEADERS.items()}
        for key in keys
    )


def _name(system: str) -> str:
    return f"{system} (bound)" if system == ORACLE else system
