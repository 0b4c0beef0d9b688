"""Writing files so that a crash leaves none half written and users' text stays text."""

import os
import re
import uuid
from collections.abc import Collection, Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import TYPE_CHECKING

import platformdirs

if TYPE_CHECKING:
    import pandas as pd

# A spreadsheet runs a cell that starts like this. A leading apostrophe makes it text; cells that
# already start with apostrophes get one more, so that `read_csv` can undo it.
_FORMULA = re.compile(r"^('*[=+\-@\t\r])")
_GUARDED_FORMULA = re.compile(r"^'('*[=+\-@\t\r])")


def cache_dir() -> Path:
    """Where fetched data and the store of fits live."""
    return Path(os.environ.get("BGLP_CACHE") or platformdirs.user_cache_dir("bglp"))


@contextmanager
def atomic(path: Path) -> Iterator[Path]:
    """Yield a scratch path that replaces `path` once the block has succeeded."""
    path.parent.mkdir(parents=True, exist_ok=True)
    scratch = path.with_name(f".{path.name}.{uuid.uuid4().hex[:8]}.partial")
    try:
        yield scratch
        scratch.replace(path)
    finally:
        scratch.unlink(missing_ok=True)


def write_text(path: Path, text: str) -> None:
    with atomic(path) as scratch:
        scratch.write_text(text, encoding="utf-8")


def write_csv(path: Path, table: "pd.DataFrame") -> None:
    def guard(cell: object) -> object:
        return _FORMULA.sub(r"'\1", cell) if isinstance(cell, str) else cell

    guarded = table.copy(deep=False)
    for column in table.select_dtypes(["object", "string", "category"]):
        guarded[column] = table[column].map(guard)
    with atomic(path) as scratch:
        guarded.rename(columns=guard).to_csv(scratch, index=False)


def read_csv(path: Path, text_columns: Collection[str]) -> "pd.DataFrame":
    """Read back what `write_csv` wrote. Ids such as 007 and NA survive in `text_columns`."""
    import pandas as pd

    table = pd.read_csv(
        path, dtype=dict.fromkeys(text_columns, str), keep_default_na=False, na_values=[""]
    )
    for column in table.columns.intersection(list(text_columns)):
        table[column] = table[column].str.replace(_GUARDED_FORMULA, r"\1", regex=True)
    return table
