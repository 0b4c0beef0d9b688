"""A user's table, and its columns by the names that the user gives."""

import re
from collections.abc import Iterable, Sequence
from difflib import get_close_matches
from pathlib import Path
from typing import Annotated

import pandas as pd
from pydantic import BeforeValidator, field_validator

from bglp.data.content import read_bytes
from bglp.data.options import ReadOptions
from bglp.data.tables import read_tables
from bglp.errors import InputError
from bglp.settings import Settings, build

Names = Annotated[
    tuple[str, ...],
    BeforeValidator(lambda names: [names] if isinstance(names, str | int) else names or ()),
]
"""A list, which may be given as its only item."""

_BRACKETED_END = re.compile(r"\s*[(\[][^()\[\]]*[)\]]$")
_SHOWN = 6


class TableFile(Settings):
    path: str
    target: str
    drop: Names = ()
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
        """The target column, the other columns less `drop`, and notes for the user."""
        build(ReadOptions, {"encoding": self.encoding}, "dataset")
        path = Path(self.path).expanduser()
        content = read_bytes(path)
        tables = read_tables(path, content, self._is_header, self.encoding)
        # Without the target there is no header to find, but the message should list the columns.
        table = max(tables or read_tables(path, content, None, self.encoding), key=len)
        notes = [f"Read the longest sheet, {table.attrs['sheet']}."] if len(tables) > 1 else []
        if guessed := table.attrs["guessed_encoding"]:
            notes.append(f"Read the text as {guessed}; dataset.encoding sets another code page.")
        target = column_named(table, self.target, "dataset.target")
        if f"{target} (2)" in table:
            raise InputError(f"{table.attrs['source']} has two columns named {target!r}")
        dropped = [column_named(table, name, "dataset.drop") for name in self.drop]
        if target in dropped:
            raise InputError(f"dataset.drop names {target!r}, which is dataset.target")
        return table[target], table.drop(columns=[target, *dropped]), notes

    def _is_header(self, row: Sequence[str]) -> bool:
        return sum(map(bool, row)) > 1 and bool(_matches(row, self.target))


def column_named(table: pd.DataFrame, name: str, setting: str) -> str:
    """The header that `name` means, in any case and with or without a unit in brackets."""
    found = _matches(list(table.columns), name)
    if len(found) == 1:
        return found[0]
    if found:
        raise InputError(f"{setting}={name!r} could mean {some(map(repr, found))}")
    close = get_close_matches(name, list(table.columns), 1)
    hint = f"did you mean {close[0]!r}?" if close else f"it has {some(map(repr, table.columns))}"
    raise InputError(f"{setting}: {table.attrs['source']} has no column {name!r} to use; {hint}")


def some(items: Iterable[object]) -> str:
    """The first few of a list that may be long."""
    words = list(map(str, items))
    more = f" and {len(words) - _SHOWN} more" if len(words) > _SHOWN else ""
    return ", ".join(words[:_SHOWN]) + more


def folded(name: str) -> str:
    """A header's words in lower case, however they were joined."""
    return " ".join(re.split(r"[\s_]+", name.casefold())).strip()


def _matches(headers: Sequence[str], name: str) -> list[str]:
    wanted = folded(name)
    return (
        [header for header in headers if header == name]
        or [header for header in headers if folded(header) == wanted]
        or [header for header in headers if folded(_BRACKETED_END.sub("", header)) == wanted]
    )
