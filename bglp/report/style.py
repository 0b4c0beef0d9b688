"""How every figure looks."""

from typing import Any

from matplotlib.rcsetup import cycler

INK = "#1d2733"
SOFT = "#5b6572"
GREY = "#8a939e"
PALE = "#d9dee4"
# Okabe and Ito's colours, which stay distinct under colour blindness.
BLUE, RED, GREEN, ORANGE, PINK, SKY = (
    "#0072b2",
    "#d55e00",
    "#009e73",
    "#e69f00",
    "#cc79a7",
    "#56b4e9",
)
PALETTE = (BLUE, RED, GREEN, ORANGE, PINK, SKY)

WIDTH = 8.0
"""The width in inches of a figure that fills the page."""

RC: dict[Any, Any] = {
    # Labels hold users' text, in which a dollar sign is a dollar sign.
    "text.parse_math": False,
    "text.usetex": False,
    "svg.fonttype": "none",
    "svg.hashsalt": "bglp",
    "font.size": 9,
    "text.color": INK,
    "axes.prop_cycle": cycler(color=PALETTE),
    "axes.edgecolor": GREY,
    "axes.labelcolor": INK,
    "axes.titlesize": 9.5,
    "axes.titleweight": "bold",
    "axes.titlelocation": "left",
    # Or else each title measures all the ticks, each time that it is drawn.
    "axes.titley": 1.0,
    "axes.spines.top": False,
    "axes.spines.right": False,
    "axes.axisbelow": True,
    "axes.formatter.useoffset": False,
    "grid.color": "#eceff2",
    "xtick.color": GREY,
    "ytick.color": GREY,
    "xtick.labelcolor": INK,
    "ytick.labelcolor": INK,
    "legend.frameon": False,
    "lines.linewidth": 1.4,
    "lines.markersize": 4,
}


def shorten(label: str, width: int = 36) -> str:
    """Cut the middle out of a label that would crowd its figure."""
    half = (width - 1) // 2
    return label if len(label) <= width else f"{label[:half]}…{label[-half:]}"
