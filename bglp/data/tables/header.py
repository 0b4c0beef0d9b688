"""Finding the header among a table's first rows, and a table from the rows below it."""

import re
from collections.abc import Callable, Sequence
from pathlib import Path
from statistics import median_low

import pandas as pd

from bglp.errors import InputError

HeaderTest = Callable[[Sequence[str]], bool]
SEARCHED_ROWS = 200

_NUMERIC = re.compile(r"[-+.]?\d")
# A byte-order mark, intact or decoded wrongly and saved again, with the quotes that it displaced.
_STRAY_MARK = re.compile(r'^(?:\ufeff|ï»¿)+"*(.*?)"*$')
# A damaged export's title may be taken for its header, and messages quote headers.
_PERSONAL = re.compile(r"(?i)^((?:\w* ?name|nom(?:bre|e)?|naam|na[mv]n|dob|date of birth) ?:).*")


def clean_names(row: Sequence[str]) -> list[str]:
    names = (_STRAY_MARK.sub(r"\1", " ".join(cell.split())) for cell in row)
    return [_PERSONAL.sub(r"\1", name) for name in names]


def find_header(rows: Sequence[Sequence[str]], is_header: HeaderTest | None) -> int | None:
    """Return the first row that passes `is_header`, or else the first as wide as the data."""
    cleaned = map(clean_names, rows[:SEARCHED_ROWS])
    if is_header:
        return next((number for number, row in enumerate(cleaned) if is_header(row)), None)
    rows = list(cleaned)
    used = [number for number, row in enumerate(rows) if any(row)]
    if not used:
        return None
    width = median_low(_filled(rows[number]) for number in used[len(used) // 2 :])
    # A column of row numbers often has no name.
    wide = [n for n in used if _filled(rows[n]) + (not rows[n][0]) >= width]
    # A title such as "Exported,2024-03-04" can be as wide as a narrow table.
    numeric = [any(_NUMERIC.match(cell) for cell in rows[number]) for number in wide[:3]]
    return wide[1] if numeric == [True, False, True] else wide[0]


def table_of_rows(
    path: Path, names: Sequence[str], rows: Sequence[Sequence[str]], first_number: int
) -> pd.DataFrame:
    """Return the rows below a header as a table.

    Short rows are padded. A long one is refused: its cells may be in the wrong columns.
    """
    width = len(names)
    body = []
    for number, row in enumerate(rows, start=first_number):
        cells = [cell.strip() or None for cell in row]
        if any(cells[width:]):
            raise InputError(
                f"{path}, row {number}: {len(row)} cells under a header of {width}; "
                "put quotes around any cell that holds the delimiter"
            )
        body.append(cells[:width] + [None] * (width - len(cells)))
    index = pd.RangeIndex(first_number, first_number + len(rows))
    return pd.DataFrame(body, index=index, columns=clean_names(names), dtype="str")


def _filled(row: Sequence[str]) -> int:
    return sum(map(bool, row))
