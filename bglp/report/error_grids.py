"""Pictures of the error grids. Pairs are drawn as a density, so a million cost no more than ten."""

from collections.abc import Iterable, Mapping

import numpy as np
from matplotlib.axes import Axes
from matplotlib.collections import LineCollection
from matplotlib.colors import ListedColormap, LogNorm
from numpy.typing import ArrayLike

from bglp.evaluate.grids import (
    DTS_LOWER,
    DTS_UPPER,
    PARKES_LOWER,
    PARKES_UPPER,
    Boundary,
    clarke_zone,
)
from bglp.evaluate.surveillance import TOP, RiskTable
from bglp.report.page import Plot
from bglp.report.style import BLUE, INK

_FEW_PAIRS = 1000
_CELL = 4
_CLARKE_LINES = (
    ((0, 70), (175 / 3, 70), (500, 600)),
    ((70, 0), (70, 56), (600, 480)),
    ((70, 84), (70, 600)),
    ((0, 180), (70, 180), (490, 600)),
    ((130, 0), (180, 70)),
    ((180, 0), (180, 70), (600, 70)),
    ((240, 70), (240, 180), (600, 180)),
)
_CLARKE_LABELS = {
    "A": ((25, 20),),
    "B": ((270, 355), (370, 240)),
    "C": ((160, 370), (166, 18)),
    "D": ((30, 130), (370, 120)),
    "E": ((30, 370), (370, 30)),
}
_PARKES_LABELS = {
    "A": ((500, 510),),
    "B": ((320, 510), (510, 320)),
    "C": ((180, 510), (510, 185)),
    "D": ((82, 510), (510, 60)),
    "E": ((22, 510),),
}
_DTS_LABELS = {
    "A": ((555, 555),),
    "B": ((390, 555), (555, 365)),
    "C": ((272, 555), (555, 232)),
    "D": ((188, 555), (555, 148)),
    "E": ((70, 555), (555, 55)),
}
_RISK_COLOURS = ("#e4f3e6", "#fbf6cf", "#fde0b8", "#f8bfae", "#dd9c9c")
_RISK_EDGES = (0, 0.5, 1.5, 2.5, 3.5, 4.01)


def clarke_plot(
    reference: ArrayLike, prediction: ArrayLike, caption: str, name: str = "clarke"
) -> Plot:
    """Return a Clarke grid of pairs in mg/dL. The share in each zone is added to the caption."""
    zones = clarke_zone(reference, prediction)
    shares = ", ".join(f"{zone} {100 * np.mean(zones == zone):.1f}%" for zone in _CLARKE_LABELS)
    pairs = np.asarray(reference, float), np.asarray(prediction, float)
    return Plot(
        name,
        f"{caption} Zones: {shares}.",
        lambda figure: draw_clarke(figure.subplots(), *pairs),
        (4.2, 4.2),
    )


def draw_clarke(axes: Axes, reference: np.ndarray, prediction: np.ndarray) -> None:
    _zones(axes, _CLARKE_LINES, _CLARKE_LABELS)
    highest = max(reference.max(), prediction.max())
    _pairs(axes, reference, prediction, "Clarke", 400 if highest <= 400 else 550)


def draw_parkes(axes: Axes, reference: np.ndarray, prediction: np.ndarray, kind: int) -> None:
    _zones(axes, _nested(PARKES_UPPER[kind], PARKES_LOWER[kind]), _PARKES_LABELS)
    _pairs(axes, reference, prediction, f"Parkes, type {kind}", 550)


def draw_dts(axes: Axes, reference: np.ndarray, prediction: np.ndarray) -> None:
    _zones(axes, _nested(DTS_UPPER, DTS_LOWER), _DTS_LABELS)
    _pairs(axes, reference, prediction, "DTS", 600)


def draw_surveillance(
    axes: Axes, reference: np.ndarray, prediction: np.ndarray, risks: RiskTable
) -> None:
    band = np.digitize(risks.values.T, _RISK_EDGES[1:-1])
    colours = ListedColormap(_RISK_COLOURS)
    axes.imshow(band, colours, vmin=-0.5, vmax=4.5, origin="lower", interpolation="none")
    _pairs(axes, reference, prediction, "Surveillance", TOP)


def _nested(upper: Mapping[str, Boundary], lower: Mapping[str, Boundary]) -> list[Boundary]:
    return [*upper.values(), *(((line[0][0], 0), *line) for line in lower.values())]


def _zones(axes: Axes, lines: Iterable[Boundary], labels: dict) -> None:
    axes.add_collection(LineCollection(list(lines), colors=INK, linewidths=0.7))
    for zone, points in labels.items():
        for x, y in points:
            axes.text(x, y, zone, ha="center", va="center", weight="bold")


def _pairs(axes: Axes, reference: np.ndarray, prediction: np.ndarray, title: str, top: int) -> None:
    x, y = np.clip(reference, 0, top), np.clip(prediction, 0, top)
    if len(x) <= _FEW_PAIRS:
        axes.plot(x, y, "o", color=BLUE, markersize=3, alpha=0.6, markeredgewidth=0, clip_on=False)
    else:
        counts, *_ = np.histogram2d(y, x, top // _CELL, [(0, top)] * 2)
        axes.imshow(
            np.ma.masked_equal(counts, 0),
            "viridis",
            LogNorm(1, max(counts.max(), 2)),
            origin="lower",
            extent=(0, top, 0, top),
            interpolation="none",
        )
    axes.spines[:].set_visible(True)
    axes.set(xlim=(0, top), ylim=(0, top), aspect="equal", title=title)
    axes.set(xlabel="Reference (mg/dL)", ylabel="Prediction (mg/dL)")
