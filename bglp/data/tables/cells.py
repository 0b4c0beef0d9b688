"""Numbers from cells, and the message for a cell that cannot be read."""

import re
from collections.abc import Iterable

import numpy as np
import pandas as pd

from bglp.errors import InputError

BLANKS = frozenset(
    {"na", "n/a", "#n/a", "<na>", "nan", "nat", "null", "none", "nil", "\\n", "missing"}
    | {"-", "--", "---", "\N{EN DASH}", "\N{EM DASH}", ".", "?"}
    | {"#div/0!", "#value!", "#ref!", "#num!", "#name?", "#null!", "#nv"}  # a spreadsheet's errors
)
_TO_ASCII = {code: code - 0xFEE0 for code in range(0xFF01, 0xFF5F)}  # full-width digits and marks
_TO_ASCII |= {ord("\N{MINUS SIGN}"): ord("-"), ord("\N{RIGHT SINGLE QUOTATION MARK}"): ord("'")}
_PLAIN = re.compile(r"[-+]?(\d+\.?\d*|\.\d+)(e[-+]?\d+)?")
_THOUSANDS = re.compile(r"[-+]?[1-9]\d{0,2}([.,' ])\d{3}(\1\d{3})*")
_LAST_MARK = re.compile(r"[-+]?(?:\d{1,3}(?:[.,' ]\d{3})+|\d*)([.,])\d+(?:[eE][-+]?\d+)?")


def bad_cell(column: pd.Series, faulty: np.ndarray | pd.Series, problem: str) -> InputError:
    """Return an error that names the file, row and value of the first `faulty` cell."""
    position = int(np.argmax(faulty))
    value = str(column.iloc[position])
    shown = repr(value if len(value) <= 40 else value[:40] + "...")
    if column.attrs.get("identifying"):  # in a damaged export, any cell may hold a name
        shown = "the cell"
    return InputError(
        f"{column.attrs.get('source', 'the table')}, row {column.index[position]}, "
        f"column {column.name!r}: {shown} {problem}"
    )


def numbers(column: pd.Series) -> pd.Series:
    """Return a column of `read_table` as floats, with NaN for blanks and for words such as NA."""
    if column.dtype.kind in "iuf":
        values = column.to_numpy(float)
    else:
        codes, distinct = column.astype("str").factorize()
        cells = [_normal(cell) for cell in distinct.tolist()]
        mark = decimal_mark(cells) or column.attrs.get("decimal")
        values = np.array([*(_number(cell, mark) for cell in cells), np.nan])[codes]
    if (faulty := np.isinf(values)).any():
        problem = "is not a number"
        if _THOUSANDS.fullmatch(str(column.iloc[np.argmax(faulty)])):
            problem = "may have a decimal or a thousands mark: save it without thousands marks"
        raise bad_cell(column, faulty, problem)
    return pd.Series(values, index=column.index, name=column.name)


def decimal_mark(cells: Iterable[str]) -> str | None:
    """Return the one mark that these cells prove to be decimal. '1,234' proves nothing."""
    marks = {
        match[1]
        for cell in cells
        if (match := _LAST_MARK.fullmatch(cell)) and not _THOUSANDS.fullmatch(cell)
    }
    return marks.pop() if len(marks) == 1 else None


def _normal(cell: str) -> str:
    cell = " ".join(cell.lower().split()).translate(_TO_ASCII)
    # A leading apostrophe and ="..." are how spreadsheets keep a number as text.
    return cell.lstrip("'=").strip('"')


def _number(cell: str, mark: str | None) -> float:
    """Return a cell's number: NaN for a blank, and infinity for one that cannot be read."""
    if not cell or cell in BLANKS:
        return np.nan
    if grouped := _THOUSANDS.match(cell):
        separator, rest = grouped[1], cell[grouped.end() :]
        if not rest and separator == "," and mark is None:
            return np.inf
        is_decimal = separator == (mark or ".") and not rest and not grouped[2]
        if not is_decimal and (not rest or rest[0] in ".,".replace(separator, "")):
            cell = grouped[0].replace(separator, "") + rest
    cell = cell.replace(",", ".")
    return float(cell) if _PLAIN.fullmatch(cell) else np.inf
