"""Where the tables of a file or sheet lie: there may be several, and one may lack a header."""

import re
from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass
from itertools import pairwise

from bglp.data.tables.header import SEARCHED_ROWS, HeaderTest, clean_names, find_header

Row = Sequence[str]
_TIME = re.compile(r".{0,40}?\d:\d\d.{0,40}|\d{10}(\d{3})?(\.\d+)?")
_NUMERIC = re.compile(r" *[-+]?\d")
_MOST_TITLE_ROWS = 6


@dataclass(frozen=True)
class TableSection:
    """Where one table lies: the rows from `start` up to `stop`, or to the end.

    The first of them is the header, if it has one.
    """

    start: int
    stop: int | None = None
    has_header: bool = True
    title: str = ""
    """What stands alone above the header, where there are several tables."""


def find_sections(
    row: Callable[[int], Row], count: int, worded: Iterable[int], is_header: HeaderTest | None
) -> list[TableSection]:
    """Find the tables among `count` rows. `worded` are those in which no cell is a number.

    Without `is_header` there is one table. With it, a row also counts as a header when rows of
    times follow it.
    """
    first = find_header([row(n) for n in range(min(count, SEARCHED_ROWS))], is_header)
    if is_header is None:
        return [] if first is None else [TableSection(first)]

    def below(number: int) -> list[Row]:
        rows = (row(n) for n in range(number + 1, min(number + _MOST_TITLE_ROWS, count)))
        return [cells for cells in rows if _filled(cells)][:2]

    def title(number: int) -> str:
        rows = (row(n) for n in range(number - 1, max(number - 3, -1), -1))
        cells = next(filter(_filled, rows), [])
        return "".join(cells).strip()[:100] if _filled(cells) == 1 and is_worded(cells) else ""

    starts: list[int] = []
    for number in sorted({*worded, *([] if first is None else [first])}):
        names, rows = clean_names(row(number)), below(number)
        is_repeat = starts and _spelling(names) == _spelling(clean_names(row(starts[-1])))
        if is_repeat and title(number) in ("", title(starts[-1])):
            continue
        is_apart = not starts or not _filled(row(number - 1)) or bool(title(number))
        if number == first or (
            _filled(names) + (not starts and not any(names[:1])) >= 2
            and _have_times(rows)
            and (is_repeat or (is_apart and _could_name(names, rows)) or is_header(names))
        ):
            starts.append(number)
    if not starts:
        return _without_times_or_header(row, min(count, SEARCHED_ROWS), below)
    stops = [_title_above(row, start, later) for start, later in pairwise(starts)]
    return [
        TableSection(start, stop, title=title(start) if stops else "")
        for start, stop in zip(starts, [*stops, None], strict=True)
    ]


def numbered_names(width: int) -> list[str]:
    """Return the names that stand in for a missing header."""
    return [f"column {number}" for number in range(1, width + 1)]


def is_worded(cells: Row) -> bool:
    return not any(map(_NUMERIC.match, cells)) and bool(_filled(cells))


def _without_times_or_header(
    row: Callable[[int], Row], count: int, below: Callable[[int], list[Row]]
) -> list[TableSection]:
    for number in range(count):
        rows = [row(number), *below(number)]
        if len(rows) == 3 and min(map(_filled, rows)) >= 2 and _have_times(rows):
            return [TableSection(number, has_header=False)]
    for number in range(count):
        names, rows = row(number), below(number)
        is_named = _filled(names) >= 2 and is_worded(names) and _could_name(names, rows)
        if is_named and not any(map(is_worded, rows)):
            return [TableSection(number)]
    return []


def _have_times(rows: Sequence[Row]) -> bool:
    return any(all(_TIME.fullmatch(x.strip()) for x in cells) for cells in zip(*rows, strict=False))


def _could_name(names: Row, rows: Sequence[Row]) -> bool:
    # A column of row numbers or times often has no name.
    return len(rows) == 2 and _filled(names) + (not names[0]) >= max(map(_filled, rows))


def _title_above(row: Callable[[int], Row], start: int, later: int) -> int:
    """Return where a table ends: at the empty row that sets off the next one's title."""
    for number in range(later - 1, max(start, later - _MOST_TITLE_ROWS), -1):
        if _have_times([row(number)]):
            break
        if not _filled(row(number)):
            return number
    return later - (
        later - 1 > start and _filled(row(later - 1)) == 1 and is_worded(row(later - 1))
    )


def _spelling(names: Row) -> list[str]:
    return [name.casefold() for name in names[1:] if name]


def _filled(cells: Row) -> int:
    return sum(bool(cell.strip()) for cell in cells)
