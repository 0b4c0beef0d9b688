"""The critical difference diagram (Demšar 2006)."""

import math

import numpy as np
import pandas as pd
from matplotlib.figure import Figure

from bglp.report.page import Plot
from bglp.report.style import BLUE, INK, WIDTH, shorten

# Heights are in rows of text, downwards from the axis.
_ROW_INCHES = 0.2
_BAR_SPACING = 0.45
_ABOVE_AXIS = 2.9


def cliques(ranks: np.ndarray, critical: float) -> list[tuple[int, int]]:
    """Return first and last positions of the longest runs of sorted ranks within `critical`."""
    reach = np.searchsorted(ranks, ranks + critical, side="right") - 1
    return [
        (first, int(last))
        for first, last in enumerate(reach)
        if last > first and (first == 0 or last > reach[first - 1])
    ]


def critical_difference_plot(name: str, caption: str, ranks: pd.Series, critical: float) -> Plot:
    """Return a critical difference diagram.

    `ranks` holds each system's mean rank, 1 being the best.
    """
    ranks = ranks.sort_values(kind="stable")
    count, on_left = len(ranks), math.ceil(len(ranks) / 2)
    bars = cliques(ranks.to_numpy(), critical)
    first_label = 1.2 + _BAR_SPACING * len(bars)
    depth = first_label + on_left - 0.4
    span = max(count - 1, critical)

    def draw(figure: Figure) -> None:
        axes = figure.subplots()
        axes.set(xlim=(1 - 0.06 * span, 1 + 1.06 * span), ylim=(depth, -_ABOVE_AXIS))
        axes.set_axis_off()
        thin: dict = {"color": INK, "linewidth": 0.8}
        ticks = range(1, count + 1)
        axes.hlines(0, 1, count, **thin)
        axes.vlines(ticks, 0, -0.25, **thin)
        for tick in ticks[:: math.ceil(count / 15)]:
            axes.text(tick, -0.4, str(tick), ha="center", va="bottom")
        axes.plot([1, 1 + critical], [-1.7, -1.7], marker="|", markersize=6, **thin)
        axes.text(1 + critical / 2, -1.95, f"CD = {critical:.2f}", ha="center", va="bottom")

        for position, (system, rank) in enumerate(ranks.items()):
            left = position < on_left
            y = first_label + (position if left else count - 1 - position)
            edge = 1 - 0.04 * span if left else count + 0.04 * span
            axes.plot([rank, rank, edge], [0, y, y], **thin)
            axes.annotate(
                f"{shorten(str(system))} ({rank:.2f})",
                (edge, y),
                (-4 if left else 4, 0),
                textcoords="offset points",
                ha="right" if left else "left",
                va="center",
            )
        for level, bar in enumerate(bars):
            y = 0.55 + _BAR_SPACING * level
            axes.plot(
                ranks.iloc[list(bar)], [y, y], color=BLUE, linewidth=3.2, solid_capstyle="round"
            )

    return Plot(name, caption, draw, (WIDTH, _ROW_INCHES * (depth + _ABOVE_AXIS) + 0.3))
