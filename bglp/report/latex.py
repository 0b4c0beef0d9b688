"""A table as LaTeX floats that fit a two-column journal page, with no package but booktabs.

A table takes one column of the page if it can, and else both. Headers and long text are wrapped.
What is still too wide or too long continues in further floats, which repeat the rows' labels.
"""

import textwrap
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from functools import lru_cache

from bglp.report.blocks import MISSING, Cell, Column, Table

# In points. The widths are those of LaTeX's own article class, the narrowest in common use.
_COLUMN, _PAGE, _PADDING, _FONT_SIZE = 229, 469, 4, 8
_LINES_A_FLOAT = 44
_LETTERS_A_LINE = (95, 60, 40, 26)
_LETTERS_OF_A_HEADER = 9

_ESCAPES = str.maketrans(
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
        "±": r"$\pm$",
        "²": "$^2$",
        "\N{NO-BREAK SPACE}": "~",
        MISSING: "--",
    }
)


@dataclass(frozen=True)
class _Wrapped:
    """A column whose header and cells have been broken into lines."""

    column: Column
    header: list[str]
    cells: list[list[str]]
    width: float

    def heading(self) -> str:
        return self._stacked([_escaped(line) for line in self.header], "b")

    def cell(self, row: int) -> str:
        cell, lines = self.column.cells[row], list(map(_escaped, self.cells[row]))
        if self.column.numeric and cell.text != MISSING:
            lines = [line.replace("-", "$-$") for line in lines]
        text = self._stacked([rf"\textbf{{{x}}}" if cell.bold else x for x in lines], "t")
        if self.column.has_stars:
            return text + ("$^*$" if cell.starred else r"\phantom{$^*$}")
        return text

    @property
    def alignment(self) -> str:
        return "r" if self.column.numeric else "l"

    def _stacked(self, lines: Sequence[str], anchor: str) -> str:
        if len(lines) < 2:
            return "".join(lines)
        body = r"\\".join(lines)
        return rf"\begin{{tabular}}[{anchor}]{{@{{}}{self.alignment}@{{}}}}{body}\end{{tabular}}"


def latex(table: Table, caption: str, label: str) -> str:
    """Return the floats. The first has the caption and `label`, and the others no number."""
    for letters in _LETTERS_A_LINE:
        columns = [_wrap(column, letters) for column in table.columns]
        if _width(columns) <= _PAGE:
            break
    kind = "table" if _width(columns) <= _COLUMN else "table*"
    heading = [rf"\caption{{{_escaped(caption)}}}", rf"\label{{{label}}}\smallskip"]
    lines = [r"% Needs \usepackage{booktabs}"]
    for part in _parts(columns, table.label_count):
        for rows in _row_ranges(part):
            lines += [rf"\begin{{{kind}}}[tp]", r"\centering", *heading]
            lines += [*_tabular(part, rows), rf"\end{{{kind}}}"]
            heading = [rf"\tablename~\ref{{{label}}}, continued.\par\smallskip"]
    return "\n".join(lines) + "\n"


def _tabular(columns: Sequence[_Wrapped], rows: range) -> list[str]:
    alignments = "".join(column.alignment for column in columns)
    return [
        rf"\footnotesize\setlength{{\tabcolsep}}{{{_PADDING}pt}}",
        rf"\begin{{tabular}}{{{alignments}}}",
        r"\toprule",
        " & ".join(column.heading() for column in columns) + r" \\",
        r"\midrule",
        *(" & ".join(column.cell(row) for column in columns) + r" \\" for row in rows),
        r"\bottomrule",
        r"\end{tabular}",
    ]


def _wrap(column: Column, letters: int) -> _Wrapped:
    cells = [_lines(cell, letters) for cell in column.cells]
    longest = max((len(line) for lines in cells for line in lines), default=0)
    words = [len(word) for word in column.header.split()]
    room = min(letters, max(longest, _LETTERS_OF_A_HEADER, *words))
    header = textwrap.wrap(column.header, room, break_on_hyphens=False)
    widths = [_points(line) for line in header] + [
        _points(line) * (1.16 if cell.bold else 1) + column.has_stars * _points("*")
        for cell, lines in zip(column.cells, cells, strict=True)
        for line in lines
    ]
    return _Wrapped(column, header, cells, max(widths, default=0) + 2 * _PADDING)


def _lines(cell: Cell, letters: int) -> list[str]:
    if len(cell.text) <= letters:
        return [cell.text]
    return textwrap.wrap(cell.text, letters, break_on_hyphens=False)


def _parts(columns: Sequence[_Wrapped], labels: int) -> Iterator[list[_Wrapped]]:
    """Yield as many columns as fit across the page, each time after the labels."""
    part = list(columns[:labels])
    for column in columns[labels:]:
        if len(part) > labels and _width([*part, column]) > _PAGE:
            yield part
            part = part[:labels]
        part.append(column)
    yield part


def _row_ranges(columns: Sequence[_Wrapped]) -> Iterator[range]:
    heights = [max(map(len, row)) for row in zip(*(x.cells for x in columns), strict=True)]
    first = lines = 0
    for row, height in enumerate(heights):
        if lines and lines + height > _LINES_A_FLOAT:
            yield range(first, row)
            first, lines = row, 0
        lines += height
    yield range(first, len(heights))


def _width(columns: Sequence[_Wrapped]) -> float:
    return sum(column.width for column in columns)


@lru_cache(4096)
def _points(text: str) -> float:
    """A little over the width of the text in Computer Modern, which is wider than Times."""
    return _FONT_SIZE * sum(map(_ems, text))


@lru_cache(256)
def _ems(character: str) -> float:
    if character in " .,:;'!()[]fijlrt":
        return 0.42
    if character in "MW" or ord(character) > 0x2000:
        return 1.1
    if character.isupper() or character in "mw%&@#+-=<>±":
        return 0.89
    return 0.6 if character.isalpha() else 0.54


def _escaped(text: str) -> str:
    return text.translate(_ESCAPES)
