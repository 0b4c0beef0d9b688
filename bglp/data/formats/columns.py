"""Finding columns by name, whatever the case, spacing, accents and punctuation."""

import re
import unicodedata
from collections.abc import Iterable, Sequence
from functools import lru_cache

import pandas as pd

from bglp.data.parsing.options import setting
from bglp.errors import InputError


@lru_cache(maxsize=4096)
def key(name: str) -> str:
    """Return a header's letters and digits in lower case.

    'Glucose Value (mg/dL)' becomes 'glucosevaluemgdl'.
    """
    return "".join(filter(str.isalnum, unicodedata.normalize("NFKD", name[:200]).casefold()))


@lru_cache(maxsize=4096)
def words(name: str) -> str:
    """Return a header's words in lower case. 'CarbSize (g)' becomes 'carb size g'."""
    parted = re.sub(
        r"(?<=[a-z])(?=[A-Z][a-z]|ID\b)|(?<=[A-Z]{2})(?=[A-Z][a-z]{2})", " ", name[:200]
    )
    letters = re.sub("[\u0300-\u036f]", "", unicodedata.normalize("NFKD", parted)).casefold()
    return " ".join(re.findall(r"[^\W_]+", unicodedata.normalize("NFC", letters)))


def named(header: Iterable[str], pattern: str) -> list[str]:
    return [name for name in header if re.fullmatch(pattern, key(name))]


def best(header: Sequence[str], patterns: Sequence[str]) -> list[str]:
    """Return the names that fit the first pattern that any fits."""
    return next(filter(None, (named(header, pattern) for pattern in patterns)), [])


def matching(header: Iterable[str], chosen: str | None) -> list[str]:
    """Return the column that a user named: exactly, or else but for case and punctuation."""
    names = [] if chosen is None else list(header)
    return [x for x in names if x == chosen] or [x for x in names if x and key(x) == key(chosen)]


def only(table: pd.DataFrame, names: list[str], option: str) -> pd.Series:
    """Return the one column among `names`, or refuse with the setting that decides."""
    # A header that appears twice has been numbered to tell the columns apart.
    names = list(dict.fromkeys(names + [f"{x} (2)" for x in names if f"{x} (2)" in table]))
    if len(names) == 1 or (names and all(table[x].equals(table[names[0]]) for x in names)):
        return table[names[0]]
    found = f"could be {' or '.join(map(repr, names))}" if names else "was not found"
    what = option.replace("_", " ")
    raise InputError(f"{table.attrs['source']}: the {what} {found}; set {setting(option)}")


def column(table: pd.DataFrame, pattern: str, position: int | None = None) -> pd.Series:
    """Return the first column whose key fits; else the one at `position`; else one of blanks."""
    if names := named(table.columns, pattern):
        return table[names[0]]
    if position is not None and position < table.shape[1]:
        return table.iloc[:, position]
    blanks = pd.Series(None, index=table.index, dtype="str")
    blanks.attrs = table.attrs
    return blanks


def keys(cells: pd.Series) -> pd.Series:
    """Return the key of each cell, and '' for a blank."""
    cells = cells.astype("str").fillna("")
    return cells.map({cell: key(cell) for cell in cells.unique()})


def joined(date: pd.Series, clock: pd.Series) -> pd.Series:
    # A workbook gives a date alone as its midnight.
    day = date.astype("str").str.replace(r"[ T]0?0:00(:00)?$", "", regex=True)
    both = (day + " " + clock.astype("str")).rename(f"{date.name} and {clock.name}")
    both.attrs = date.attrs
    return both


def owner(identifiers: pd.Series) -> int | None:
    """Return a number that stands for names or serial numbers, and is never stored or shown."""
    return hash(frozenset(identifiers.dropna())) if identifiers.notna().any() else None
