"""What a section is made of: paragraphs, notes, tables and figures."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field
from functools import cached_property
from typing import Any, NamedTuple

import pandas as pd
from matplotlib.figure import Figure

from bglp.report.style import WIDTH

MISSING = "\N{EN DASH}"
Format = str | Callable[[float], str]

_MOST_LABEL_COLUMNS = 3
_TOO_LONG_IN_DIGITS = 1e7


@dataclass(frozen=True)
class Stamp:
    """A fact that goes wherever a table or a figure of the page is taken."""

    text: str
    """The fact in a few words, for captions and figures."""
    meaning: str
    """What the fact implies, which is said once, under the page's title."""
    column: str
    value: str
    """What each row of a CSV file holds in the further column named `column`."""


SIMULATED = Stamp("Simulated data", "it says nothing about real people", "data", "simulated")


def stamped(frame: pd.DataFrame, stamps: Sequence[Stamp]) -> pd.DataFrame:
    return frame.assign(**{stamp.column: stamp.value for stamp in stamps})


@dataclass(frozen=True)
class Notes:
    """What the terminal printed after `note:` or `warning:`, as a list."""

    kind: str
    messages: Sequence[str]

    def sentences(self) -> list[str]:
        return [sentence(message) for message in dict.fromkeys(self.messages)]


def sentence(message: str) -> str:
    """Add the full stop. The first word is left as it is, since it may be a name or a setting."""
    return message if message.endswith((".", "?", "!")) else f"{message}."


class Cell(NamedTuple):
    text: str
    bold: bool = False
    starred: bool = False


@dataclass(frozen=True)
class Column:
    header: str
    cells: Sequence[Cell]
    numeric: bool

    @cached_property
    def has_stars(self) -> bool:
        return any(cell.starred for cell in self.cells)

    @cached_property
    def letters(self) -> int:
        """The length of its longest cell, or of the longest word of its header."""
        return max(map(len, [" ", *self.header.split(), *(cell.text for cell in self.cells)]))


@dataclass(frozen=True)
class Table:
    """A table of the report.

    It is saved as tables/NAME.csv, unrounded, and tables/NAME.tex. The index is not shown.
    """

    name: str
    caption: str
    frame: pd.DataFrame
    formats: Mapping[str, Format] = field(default_factory=dict)
    """By column, a format such as '.3f' or a function. Other floats get two decimals."""
    folded: bool = False
    """Whether the reader must click to see it."""
    spreads: Mapping[str, str] = field(default_factory=dict)
    """By column, the column of its SD. The two are shown as one: mean ± SD."""
    best: Mapping[str, Sequence[bool]] = field(default_factory=dict)
    """By column, which rows are set in bold."""
    starred: Mapping[str, Sequence[bool]] = field(default_factory=dict)
    """By column, which rows get a star. The caption says what it means."""

    @cached_property
    def columns(self) -> list[Column]:
        return [
            self._column(str(name), values)
            for name, values in self.frame.items()
            if name not in self.spreads.values()
        ]

    @cached_property
    def label_count(self) -> int:
        """How many of the first columns it takes to tell the rows apart."""
        most = max(1, min(_MOST_LABEL_COLUMNS, len(self.columns) - 1))
        rows = self.rows()
        return next((n for n in range(1, most) if len({x[:n] for x in rows}) == len(rows)), most)

    def full_caption(self, has_bold: bool = True) -> str:
        return f"{self.caption} The best is in bold." if self.best and has_bold else self.caption

    def headers(self) -> list[str]:
        return [column.header for column in self.columns]

    def rows(self) -> list[tuple[str, ...]]:
        """Return the cells as plain text."""
        columns = ([x.text + "*" * x.starred for x in column.cells] for column in self.columns)
        return list(zip(*columns, strict=True))

    def _column(self, name: str, values: pd.Series) -> Column:
        style, plain = self.formats.get(name), [False] * len(values)
        texts = [shown(value, style) for value in values]
        if name in self.spreads:
            texts = [
                text if pd.isna(sd) else f"{text} ± {shown(sd, style)}"
                for text, sd in zip(texts, self.frame[self.spreads[name]], strict=True)
            ]
        flags = (map(bool, own.get(name, plain)) for own in (self.best, self.starred))
        cells = [Cell(*cell) for cell in zip(texts, *flags, strict=True)]
        return Column(name, cells, pd.api.types.is_numeric_dtype(values.dtype))


@dataclass(frozen=True)
class Plot:
    """A figure of the report.

    It is saved as figures/NAME.svg and .pdf. `draw` gets an empty figure, in the report's style.
    """

    name: str
    caption: str
    draw: Callable[[Figure], object]
    size: tuple[float, float] = (WIDTH, 3.2)
    """Its width and height in inches."""


def p_value(p: float) -> str:
    return "<0.001" if p < 0.001 else f"{p:.3f}"


def shown(value: Any, style: Format | None = None) -> str:
    """Return a value as a table shows it."""
    if value is None or value is pd.NA or value != value:
        return MISSING
    if isinstance(value, str):
        return value
    if callable(style):
        return style(value)
    if not isinstance(value, float):
        return format(value, style or "")
    return format(value, ".1e" if abs(value) >= _TOO_LONG_IN_DIGITS else style or "z.2f")
