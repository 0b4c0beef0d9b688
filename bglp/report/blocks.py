"""Tables and figures, and the forms they take on the page and beside it."""

import io
import re
import warnings
from collections.abc import Callable, Iterable, Mapping
from dataclasses import dataclass, field
from typing import Any

import matplotlib.style
import pandas as pd
from matplotlib.backends.backend_svg import FigureCanvasSVG
from matplotlib.figure import Figure
from matplotlib.ticker import AutoLocator

from bglp.report.style import GREY, RC, WIDTH

MISSING = "\N{EN DASH}"
SIMULATED = "Simulated data"

_NOT_IN_XML = re.compile("[\x00-\x08\x0b\x0c\x0e-\x1f\ufffe\uffff]")
_LATEX = str.maketrans(
    {character: "\\" + character for character in "&%$#_{}"}
    | {character: "{" + character + "}" for character in "[]*"}
    | dict.fromkeys(map(chr, range(32)), " ")
    | {
        "\\": r"\textbackslash{}",
        "~": r"\textasciitilde{}",
        "^": r"\textasciicircum{}",
        "<": r"\textless{}",
        ">": r"\textgreater{}",
        "|": r"\textbar{}",
        MISSING: "--",
    }
)


@dataclass(frozen=True)
class Table:
    """Saved as tables/NAME.csv, unrounded, and tables/NAME.tex. The index is not shown."""

    name: str
    caption: str
    frame: pd.DataFrame
    formats: Mapping[str, str | Callable[[float], str]] = field(default_factory=dict)
    """By column, a format such as '.3f' or a function. Other floats get two decimals."""
    folded: bool = False
    """Whether the reader must click to see it."""

    def numeric(self) -> list[bool]:
        return [pd.api.types.is_numeric_dtype(dtype) for dtype in self.frame.dtypes]

    def rows(self) -> list[tuple[str, ...]]:
        columns = [
            [_cell(value, self.formats.get(str(name))) for value in column]
            for name, column in self.frame.items()
        ]
        return list(zip(*columns, strict=True))

    def latex(self, simulated: bool) -> str:
        def line(cells: Iterable[object]) -> str:
            return " & ".join(str(cell).translate(_LATEX) for cell in cells) + r" \\"

        caption = f"{SIMULATED}. {self.caption}" if simulated else self.caption
        alignment = "".join("r" if numeric else "l" for numeric in self.numeric())
        lines = [
            r"% Needs \usepackage{booktabs,longtable}",
            rf"\begin{{longtable}}{{{alignment}}}",
            rf"\caption{{{caption.translate(_LATEX)}}} \\",
            r"\toprule",
            line(self.frame.columns),
            r"\midrule",
            *map(line, self.rows()),
            r"\bottomrule",
            r"\end{longtable}",
        ]
        return "\n".join(lines) + "\n"


@dataclass(frozen=True)
class Plot:
    """Saved as figures/NAME.svg. `draw` is given an empty figure, with the report's style on."""

    name: str
    caption: str
    draw: Callable[[Figure], object]
    size: tuple[float, float] = (WIDTH, 3.2)
    """Inches."""

    def svg(self, simulated: bool) -> str:
        text = io.StringIO()
        with matplotlib.style.context(["default", RC]), warnings.catch_warnings():
            # The viewer's fonts draw the text, so a glyph that matplotlib lacks is no loss.
            warnings.filterwarnings("ignore", "Glyph .* missing from")
            figure = Figure(self.size, dpi=150, layout="constrained")
            canvas = FigureCanvasSVG(figure)
            self.draw(figure)
            if simulated:
                figure.suptitle(SIMULATED, x=0.995, ha="right", size=8, color=GREY, style="italic")
            _limit_ticks(figure)
            # Unlike `savefig`, this lays out and draws in one pass.
            canvas.print_svg(text, metadata={"Date": None, "Creator": None})
        return _NOT_IN_XML.sub("\N{REPLACEMENT CHARACTER}", text.getvalue())


def _limit_ticks(figure: Figure) -> None:
    """Ticks take most of a figure's time, and a few read as well as many."""
    for axes in figure.axes:
        for locator in (axes.xaxis.get_major_locator(), axes.yaxis.get_major_locator()):
            if isinstance(locator, AutoLocator):
                locator.set_params(nbins=6, steps=[1, 2, 5, 10], min_n_ticks=3)


def p_value(p: float) -> str:
    return "<0.001" if p < 0.001 else f"{p:.3f}"


def _cell(value: Any, style: str | Callable[[float], str] | None) -> str:
    if value is None or value is pd.NA or value != value:
        return MISSING
    if isinstance(value, str):
        return value
    if callable(style):
        return style(value)
    return format(value, style or ("z.2f" if isinstance(value, float) else ""))
