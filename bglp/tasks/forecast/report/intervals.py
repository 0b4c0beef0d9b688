"""Whether the intervals hold what they promise, and how wide they must be to do it."""

from functools import partial

import pandas as pd
from matplotlib.figure import Figure

from bglp.evaluate.metrics import RANGES
from bglp.report.page import Plot, Section, Table
from bglp.report.style import BLUE, GREY, WIDTH
from bglp.tasks.forecast.report.outcome import Outcome

_HEADERS = {
    f"{metric}{suffix}": f"{title}{band}"
    for metric, title in (("coverage", "Coverage"), ("width", "Width"))
    for suffix, band in [("", ""), *((f"_{key}", f", {band}") for key, band in RANGES.items())]
}


def intervals_section(outcome: Outcome) -> Section:
    system = outcome.interval_leader
    if system is None:
        return Section("Intervals", [])
    target = outcome.info.coverage
    introduction = (
        f"The intervals aim to hold {f'{100 * target:g}%' if target else 'a set share'} of all "
        "readings, not of those of each patient or range. Ranges are those of the reading that "
        "came, and a surprise is more likely to end in an outer one, so expect lower "
        "coverage there."
    )
    units = "Coverage in percent and mean width in mg/dL"
    formats = dict.fromkeys(_HEADERS.values(), ".1f")
    each = outcome.patients.xs(system, level="system")[list(_HEADERS)].rename(columns=_HEADERS)
    each = each.rename_axis(["Minutes", "Patient"]).swaplevel().reset_index()
    caption = f"Coverage and width of the intervals of {system}, one dot per patient."
    return Section(
        "Intervals",
        [
            introduction,
            Table(
                "intervals", f"{units}: means over patients.", outcome.summary(_HEADERS), formats
            ),
            Plot("intervals", caption, partial(_draw, outcome, system), (WIDTH, 2.9)),
            Table(
                "intervals_by_patient",
                f"{units} for {system}, by patient.",
                each,
                formats,
                folded=True,
            ),
        ],
        "their coverage and width",
    )


def _draw(outcome: Outcome, system: str, figure: Figure) -> None:
    panels = figure.subplots(1, len(outcome.horizons), sharey=True, squeeze=False)[0]
    for axes, horizon in zip(panels, outcome.horizons, strict=True):
        each: pd.DataFrame = outcome.patients.loc[(horizon, system)]
        if outcome.info.coverage:
            axes.axhline(100 * outcome.info.coverage, color=GREY, linestyle="--", linewidth=0.9)
        axes.plot(each["width"], each["coverage"], "o", color=BLUE, alpha=0.65, markeredgewidth=0)
        axes.set_title(f"{horizon} min: {each['coverage'].mean():.1f}% covered")
        axes.set_xlabel("Mean width (mg/dL)")
        axes.set_xlim(0.9 * each["width"].min(), 1.1 * each["width"].max() or 1)
        axes.grid(axis="y")
    panels[0].set_ylabel("Coverage (%)")
