"""A table with a row for each person, matched to a cohort."""

import re
from collections.abc import Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Self

import numpy as np
import pandas as pd

from bglp.data.cohort import Person
from bglp.data.formats.columns import words
from bglp.data.formats.signals import signal_name
from bglp.data.identity.names import printable
from bglp.data.tables import numbers, read_table, table_of_frame
from bglp.data.tables.cells import BLANKS
from bglp.errors import InputError
from bglp.utils.wording import counted, named

Cells = dict[str, str | float]
"""One person's values by column, without the blanks."""

_ID_WORDS = {"id", "patient", "person", "subject", "participant", "ptid", "usubjid", "pid"}
_IDENTIFYING = re.compile(r"(^|_)((first|last|full|sur|fore|patient)_?)?name$|birth|(^|_)dob$")
_BLANK_NUMBERS = BLANKS | {"/", "unknown"}
_BLANK_TEXT = _BLANK_NUMBERS - {"none", "nil", "unknown"}
_DIGITS = re.compile(r"[<>=~≤≥ '\"]*[-+\N{MINUS SIGN}]?[.,]?\d[\d.,' eE+-]*[%\"]?")
_DATE = re.compile(r"\d{1,4}([-/.])\d{1,2}\1\d{2,4}\b.*")


@dataclass(frozen=True)
class PeopleTable:
    """The columns that a run asked for from a table of people."""

    source: str
    cells: Mapping[str, Cells]
    """The cells of everyone who has a row, by their id in the cohort."""
    columns: Mapping[str, str]
    """For each name that was asked for, the column's own name in snake case."""
    notes: Sequence[str]

    @classmethod
    def read(
        cls,
        given: Path | pd.DataFrame,
        people: Sequence[Person],
        wanted: Iterable[str],
        id_column: str | None = None,
    ) -> Self:
        """Read the columns that are wanted, and no others."""
        is_frame = isinstance(given, pd.DataFrame)
        table = (
            table_of_frame(given, "people") if is_frame else read_table(Path(given).expanduser())
        )
        source = str(table.attrs["source"])
        if table.empty:
            raise InputError(f"{source} has no rows")
        headers = {name: _header(table, name) for name in wanted}
        for header in headers.values():
            if _IDENTIFYING.search(signal_name(header)):
                raise InputError(f"{source}: bglp keeps no names or birth dates, so not {header!r}")
        id_header = _header(table, id_column) if id_column else _id_header(table, people)
        ids = _ids(table[id_header])
        owners = _owners(ids, people)
        if not owners:
            raise InputError(
                f"{source}: no id in {id_header!r}, such as {named(list(ids)[:2])}, is one of the "
                f"cohort's, such as {people[0].id}"
            )
        values = pd.DataFrame(
            {signal_name(h): _values(table[h]) for h in headers.values()}, table.index
        )
        cells, several = _cells(values, ids, owners, source)
        unused = [signal_name(h) for h in table if h not in (id_header, *headers.values())]
        notes = _notes(people, ids, owners, several, unused)
        columns = {name: signal_name(header) for name, header in headers.items()}
        return cls(source, cells, columns, [f"the table of people {note}" for note in notes])


def diabetes_type(cell: str | float | None) -> int | None:
    """Return 1 or 2 for 'T1D', 'type 2', 'Type II', 2 and the like, and None for anything else."""
    text = f"{cell:g}" if isinstance(cell, float) else re.sub(r"[\W_]", "", str(cell).lower())
    found = re.fullmatch(r"(?:diabetes|dm)?(?:t|type|typ)?(1|2|ii?)(?:d|dm|diabetes\w*)?", text)
    return {"1": 1, "i": 1, "2": 2, "ii": 2}[found[1]] if found else None


def category(text: str) -> str:
    """Return a category in the form that its different spellings share."""
    return text.casefold().removesuffix(".")


def _header(table: pd.DataFrame, name: str) -> str:
    def letters(text: str) -> str:
        return signal_name(text).replace("_", "")

    exact = [header for header in table if name in (header, signal_name(header))]
    found = exact or [header for header in table if letters(header) == letters(name)]
    source = table.attrs["source"]
    if not found:
        raise InputError(
            f"{source} has no {name}: choose among {', '.join(map(signal_name, table))}"
        )
    if len(found) > 1 or f"{found[0]} (2)" in table:
        raise InputError(f"{source} has two columns called {name}: rename one")
    return found[0]


def _id_header(table: pd.DataFrame, people: Sequence[Person]) -> str:
    """Return the header of the column that holds the cohort's ids.

    Ages and counts can pass for numbered ids, so the header counts for more than the values.
    """
    likely = [header for header in table if _ID_WORDS & set(words(header).split())]
    matches = {h: len(set(_owners(_ids(table[h]), people).values())) for h in likely or table}
    best = [header for header, count in matches.items() if count == max(matches.values())]
    is_plain = likely or (matches[best[0]] and table[best[0]].dropna().is_unique)
    if not is_plain or (len(best) > 1 and matches[best[0]]):
        raise InputError(
            f"{table.attrs['source']}: say which column holds the cohort's ids, such as "
            f"{people[0].id}, with people.id_column, or call it `patient`"
        )
    return best[0]


def _ids(column: pd.Series) -> pd.Series:
    """Return a column's ids as text, without what a spreadsheet adds.

    A spreadsheet stores the id 7 as 7.0, and marks 007 as text with ' or ="...".
    """
    text = column.dropna().astype(str).str.replace(r"^(\d+)\.0+$", r"\1", regex=True)
    return text.str.replace(r"""^'|^="(.*)"$""", r"\1", regex=True).map(printable)


def _owners(ids: pd.Series, people: Sequence[Person]) -> dict[int, str]:
    """Return by row the person whom its id names."""
    known = {former: one.id for one in people for former in (*one.former_ids, one.id)}
    unpadded = _by_unique_key({one.id: tuple(_parts(one.id)) for one in people})
    exact = {known[x] for x in ids if x in known}
    found: dict[int, str] = {}
    for row, written in ids.items():
        who = known.get(written) or unpadded.get(tuple(_parts(written)))
        if who and (written in known or who not in exact):
            found[row] = who
    if found:
        return found
    # The whole table writes its ids another way, such as Glucose2301 or 2301_0_20201230 for 2301.
    by_number = _by_unique_key({one.id: _first_number(one.id) for one in people})
    for row, written in ids.items():
        if (number := _first_number(written)) and (who := by_number.get(number)):
            theirs, ours = set(_parts(written)), set(_parts(who))
            found |= {row: who} if theirs <= ours or ours <= theirs else {}
    return found


def _by_unique_key(keys: Mapping[str, object]) -> dict[object, str]:
    people: dict[object, list[str]] = {}
    for person, key in keys.items():
        people.setdefault(key, []).append(person)
    return {key: own[0] for key, own in people.items() if len(own) == 1}


def _parts(text: str) -> list[str]:
    return [part.lstrip("0") or "0" for part in re.findall(r"\d+|[^\W\d_]+", text.casefold())]


def _first_number(text: str) -> str | None:
    return next((part for part in _parts(text) if part.isdecimal()), None)


def _values(column: pd.Series) -> pd.Series:
    """Return numbers if most cells are, and else text, with one spelling for each category."""
    if column.dtype.kind in "iuf":
        return numbers(column)
    text = column.dropna().astype(str).str.normalize("NFKC").str.strip("\0")
    text = text.str.split().str.join(" ")
    filled = text[~text.str.lower().isin(_BLANK_NUMBERS)]
    if column.dtype.kind == "M" or filled.str.fullmatch(_DATE).any():
        raise InputError(
            f"{column.attrs['source']}: {column.name!r} holds dates, which are neither numbers nor "
            "categories: give an age or a duration"
        )
    is_range = filled.str.fullmatch(r"\d+ ?- ?\d+|\d+\+")
    if 2 * (filled.str.fullmatch(_DIGITS) & ~is_range).sum() > len(filled):
        return numbers(column.where(column.index.isin(filled.index)))
    text = text[~text.str.lower().isin(_BLANK_TEXT)].map(printable)
    return text.groupby(text.map(category)).transform(lambda same: same.mode()[0])


def _cells(
    values: pd.DataFrame, ids: pd.Series, owners: Mapping[int, str], source: str
) -> tuple[dict[str, Cells], list[str]]:
    """Return each person's first row, and those whose later rows differ from it."""
    cells: dict[str, Cells] = {}
    first_rows: dict[str, int] = {}
    several = []
    for row, person in owners.items():
        own = {
            str(name): float(value) if isinstance(value, float | np.number) else value
            for name, value in values.loc[row].dropna().items()
        }
        first = first_rows.setdefault(person, row)
        if cells.setdefault(person, own) != own:
            if ids[row] == ids[first]:
                raise InputError(
                    f"{source}: rows {first} and {row} differ for {ids[row]}: keep one"
                )
            several.append(person)
    return cells, list(dict.fromkeys(several))


def _notes(
    people: Sequence[Person],
    ids: pd.Series,
    owners: Mapping[int, str],
    several: Sequence[str],
    unused: Sequence[str],
) -> Iterator[str]:
    if other := next((row for row, person in owners.items() if ids[row] != person), None):
        yield f"writes ids its own way: {ids[other]} is taken for {owners[other]}, and so on"
    if lacking := [person.id for person in people if person.id not in set(owners.values())]:
        yield f"has no row for {named(lacking)}"
    if strangers := list(dict.fromkeys(ids.drop(list(owners)))):
        yield f"has rows for nobody of the cohort: {named(strangers)}"
    if several:
        yield f"has several rows for {named(several)}: the first is used"
    if unused:
        yield f"has {counted(len(unused), 'more column')}, not used: {named(unused)}"
