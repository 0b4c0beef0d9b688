"""A user's table, and its columns by the names that the user gives."""

import re
from collections.abc import Iterable
from difflib import get_close_matches
from pathlib import Path
from typing import Annotated

import pandas as pd
from pydantic import BeforeValidator, field_validator

from bglp.data.parsing.options import ReadOptions
from bglp.data.tables import read_tables
from bglp.data.tables.content import read_bytes
from bglp.errors import InputError
from bglp.utils.settings import Settings, build

ColumnNames = Annotated[
    tuple[str, ...],
    BeforeValidator(lambda names: [names] if isinstance(names, str | int) else names or ()),
]
"""A list of names. A single name may be given without a list."""

_BRACKETED_END = re.compile(r"\s*[(\[][^()\[\]]*[)\]]$")
_SUMMARY = r"((grand )?totals?|sum|mean|average|median|min|max|sd|std|stdev):?"
_SHOWN = 6


class TableFile(Settings):
    """The settings that name a user's table, its target column and the columns to drop."""

    path: str
    target: str
    drop: ColumnNames = ()
    encoding: str | None = None

    @field_validator("path", "target", mode="before")
    @classmethod
    def _is_given(cls, value: object) -> object:
        if value in (None, ""):
            raise ValueError("must be set")
        return value

    @property
    def name(self) -> str:
        return Path(self.path).name

    def read(self) -> tuple[pd.Series, pd.DataFrame, list[str]]:
        """Return the target column, the other columns less `drop`, and notes for the user."""
        build(ReadOptions, {"encoding": self.encoding}, "dataset")
        path = Path(self.path).expanduser()
        sheets = read_tables(path, read_bytes(path), encoding=self.encoding)
        table = max(sheets, key=lambda one: (bool(_matches(one, self.target)), len(one)))
        notes = [f"Read only the sheet {table.attrs['sheet']}."] if len(sheets) > 1 else []
        if guessed := table.attrs["guessed_encoding"]:
            notes.append(f"Read the text as {guessed}; dataset.encoding sets another code page.")
        if table.empty:
            raise InputError(f"{table.attrs['source']} has no rows under its header")
        table = _without_summaries(table, notes)
        target = column_named(table, self.target, "dataset.target")
        if f"{target} (2)" in table:
            raise InputError(f"{table.attrs['source']} has two columns named {target!r}")
        dropped = [column_named(table, name, "dataset.drop") for name in self.drop]
        if target in dropped:
            raise InputError(f"dataset.drop names {target!r}, which is dataset.target")
        return table[target], table.drop(columns=[target, *dropped]), notes


def column_named(table: pd.DataFrame, name: str, setting: str) -> str:
    """Return the header that `name` means, in any case and with or without a unit in brackets."""
    found = _matches(table, name)
    if len(found) == 1:
        return found[0]
    if found:
        raise InputError(f"{setting}={name!r} could mean {some(map(repr, found))}")
    close = get_close_matches(name, list(table.columns), 1)
    hint = f"did you mean {close[0]!r}?" if close else f"it has {some(map(repr, table.columns))}"
    raise InputError(f"{setting}: {table.attrs['source']} has no column {name!r} to use; {hint}")


def some(items: Iterable[object]) -> str:
    """Return the first few of a list that may be long."""
    words = list(map(str, items))
    more = f" and {len(words) - _SHOWN} more" if len(words) > _SHOWN else ""
    return ", ".join(words[:_SHOWN]) + more


def folded(name: str) -> str:
    """Return a header's words in lower case, however they were joined."""
    return " ".join(re.split(r"[\s_]+", name.casefold())).strip()


def _without_summaries(table: pd.DataFrame, notes: list[str]) -> pd.DataFrame:
    """Drop closing rows of totals or means, which would pass for samples."""
    labels = table.iloc[:, 0].astype("str")
    is_summary = labels.str.fullmatch(_SUMMARY, case=False) & ~labels.duplicated(keep=False)
    closing = is_summary[::-1].cummin()[::-1]
    if closing.any():
        notes.append(f"Left out closing rows of totals or means: {some(table.index[closing])}.")
    return table[~closing]


def _matches(table: pd.DataFrame, name: str) -> list[str]:
    headers, wanted = list(table.columns), folded(name)
    return (
        [header for header in headers if header == name]
        or [header for header in headers if folded(header) == wanted]
        or [header for header in headers if folded(_BRACKETED_END.sub("", header)) == wanted]
    )
