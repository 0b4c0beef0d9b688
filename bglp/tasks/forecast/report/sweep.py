"""Runs that differ in one number, such as a learning curve's days of training data."""

import math
from collections.abc import Mapping, Sequence
from functools import partial

import pandas as pd
from matplotlib.figure import Figure

from bglp.report.blocks import Format
from bglp.report.page import Plot, Section, Table
from bglp.report.style import GREY, PALETTE, WIDTH, shorten
from bglp.tasks.forecast.report.outcome import Outcome

_UNLIMITED = "null"


def sweep_section(
    outcome: Outcome, settings: Sequence[str], names: Sequence[Mapping[str, str]]
) -> Section:
    """Draw the systems that every run has, if `settings` are all KEY=NUMBER with one key.

    `names` gives each run's systems, and what the comparison calls them.
    """
    keys, _, values = zip(*(setting.partition("=") for setting in settings), strict=True)
    shared = [x for x in names[0] if x not in outcome.baselines and all(x in own for own in names)]
    numbers = list(map(_number, values))
    if len(set(keys)) > 1 or len(values) < 2 or not shared or any(map(math.isnan, numbers)):
        return Section("", [])
    metric, key = outcome.metric, keys[0]
    rows = [
        [value, horizon, *outcome.means.loc[horizon, metric.name][[own[x] for x in shared]]]
        for horizon in outcome.horizons
        for _, value, own in sorted(zip(numbers, values, names, strict=True), key=lambda x: x[0])
    ]
    frame = pd.DataFrame(rows, columns=[key, "Minutes", *shared])
    caption = f"Test {metric.with_unit} against {key}, as a mean over the same patients and points."
    formats: dict[str, Format] = dict.fromkeys(shared, metric.style)
    plot = Plot("sweep", caption, partial(_draw, outcome, frame), (WIDTH, 3.2))
    return Section(f"By {key}", [plot, Table("sweep", caption, frame, formats, folded=True)])


def _number(value: str) -> float:
    """Return a setting's value as a number to sort by: infinity for no limit, and NaN for text."""
    try:
        return math.inf if value == _UNLIMITED else float(value)
    except ValueError:
        return math.nan


def _draw(outcome: Outcome, frame: pd.DataFrame, figure: Figure) -> None:
    key, _, *systems = frame.columns
    panels = figure.subplots(1, len(outcome.horizons), squeeze=False)[0]
    for axes, (horizon, rows) in zip(panels, frame.groupby("Minutes"), strict=True):
        places = [_number(value) for value in rows[key]]
        if math.inf in places:
            places = list(range(len(places)))
        elif places[0] > 0 and places[-1] >= 8 * places[0]:
            axes.set_xscale("log")
            axes.minorticks_off()
        for system, colour in zip(systems, PALETTE, strict=False):
            axes.plot(places, rows[system], marker="o", color=colour, label=shorten(system))
        baseline = outcome.baseline(horizon, outcome.metric)
        level = outcome.means.loc[(horizon, baseline), outcome.metric.name]
        dashes = ("--", ":")[outcome.baselines.index(baseline)]
        axes.axhline(level, color=GREY, linestyle=dashes, linewidth=1, label=baseline)
        axes.set_xticks(places, ["no limit" if x == _UNLIMITED else x for x in rows[key]])
        axes.set(title=f"{horizon} minutes", xlabel=shorten(key))
        axes.grid(axis="y")
    panels[0].set_ylabel(outcome.metric.header)
    lines = {line.get_label(): line for axes in panels for line in axes.get_lines()}
    figure.legend(lines.values(), lines, loc="outside lower center", ncols=4)
