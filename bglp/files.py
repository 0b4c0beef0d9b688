"""Writing files so that a crash leaves none half written and users' text stays text."""

import errno
import os
import re
import shutil
import tempfile
import uuid
from collections.abc import Collection, Iterable, Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import TYPE_CHECKING

import platformdirs

from bglp.errors import InputError, causes

if TYPE_CHECKING:
    import pandas as pd

PACKAGE = Path(__file__).parent

# A spreadsheet runs a cell that starts like this. A leading apostrophe makes it text; cells that
# already start with apostrophes get one more, so that `read_csv` can undo it.
_FORMULA = re.compile(r"^('*[=+\-@\t\r])")
_GUARDED_FORMULA = re.compile(r"^'('*[=+\-@\t\r])")

# Many libraries pass on only the text of the system's error, and SQLite has its own.
_FULL = re.compile("No space left on device|Disk quota exceeded|database or disk is full")
_PERHAPS_FULL = re.compile("disk I/O error|unable to open database file")
_NEXT_TO_NO_BYTES = 2**20
_SCRATCH = re.compile(r"\.([^/]+)\.[0-9a-f]{8}\.partial$")


def cache_dir() -> Path:
    """Return where fetched data and the store of fits live."""
    return Path(os.environ.get("BGLP_CACHE") or platformdirs.user_cache_dir("bglp"))


def scratch_dir() -> Path:
    """Return the folder for temporary files, even if it is too full for `tempfile` to choose it."""
    return Path(tempfile.tempdir or os.environ.get("TMPDIR") or "/tmp")


def is_full_disk(error: BaseException) -> bool:
    return any(_FULL.search(str(cause)) for cause in causes(error))


@contextmanager
def naming(*paths: Path) -> Iterator[None]:
    """Turn a full disk, however a library reports it, into an `OSError` that names a path.

    The path is the one in the library's error, or else whichever of `paths` has the least room.
    """
    try:
        yield
    except InputError:
        raise
    except Exception as error:
        is_doubtful = any(_PERHAPS_FULL.search(str(cause)) for cause in causes(error))
        if not (is_full_disk(error) or is_doubtful):
            raise
        path = min(paths, key=_free_bytes)
        if not is_full_disk(error) and _free_bytes(path) > _NEXT_TO_NO_BYTES:
            raise
        code = errno.EDQUOT if "quota" in str(error) else errno.ENOSPC
        for cause in causes(getattr(error, "cause", None) or error):  # Ray wraps a worker's error
            if isinstance(cause, OSError) and cause.filename and is_full_disk(cause):
                # A failed copy names its source first.
                path = Path(_SCRATCH.sub(r"\1", str(cause.filename2 or cause.filename)))
                break
        raise OSError(code, os.strerror(code), str(path)) from error


def _free_bytes(path: Path) -> int:
    return shutil.disk_usage(next(p for p in (path, *path.absolute().parents) if p.exists())).free


@contextmanager
def atomic(path: Path) -> Iterator[Path]:
    """Yield a scratch path that replaces `path` once the block has succeeded."""
    path.parent.mkdir(parents=True, exist_ok=True)
    scratch = path.with_name(f".{path.name}.{uuid.uuid4().hex[:8]}.partial")
    try:
        with naming(path):
            yield scratch
            scratch.replace(path)
    finally:
        scratch.unlink(missing_ok=True)


def write_text(path: Path, text: str) -> None:
    with atomic(path) as scratch:
        scratch.write_text(text, encoding="utf-8")


def write_csv(path: Path, table: "pd.DataFrame") -> None:
    """Write a table, with an apostrophe before any text that a spreadsheet would run."""
    write_csv_parts(path, [table])


def write_csv_parts(path: Path, parts: Iterable["pd.DataFrame"]) -> None:
    """Write tables that have the same columns to one file, as `write_csv` writes one."""

    def guard(cell: object) -> object:
        return _FORMULA.sub(r"'\1", cell) if isinstance(cell, str) else cell

    with atomic(path) as scratch:
        for number, table in enumerate(parts):
            guarded = table.copy(deep=False)
            for column in table.select_dtypes(["object", "string", "category"]):
                guarded[column] = table[column].map(guard)
            guarded.rename(columns=guard).to_csv(scratch, mode="a", header=not number, index=False)


def read_csv(path: Path, text_columns: Collection[str]) -> "pd.DataFrame":
    """Read back what `write_csv` wrote. Ids such as 007 and NA survive in `text_columns`."""
    import pandas as pd

    table = pd.read_csv(
        path, dtype=dict.fromkeys(text_columns, str), keep_default_na=False, na_values=[""]
    )
    for column in table.columns.intersection(list(text_columns)):
        table[column] = table[column].str.replace(_GUARDED_FORMULA, r"\1", regex=True)
    return table
