"""Choosing the reader from a file's content, and tidying what it returns."""

from collections import Counter
from pathlib import Path

import numpy as np
import pandas as pd

from bglp.data.tables import binary, delimited, r, statistical
from bglp.data.tables.cells import decimal_mark
from bglp.data.tables.content import NotData, read_bytes, to_utf8
from bglp.data.tables.header import HeaderTest, clean_names


def read_table(path: Path) -> pd.DataFrame:
    """Read the one table of a file, packed or not, or the longest sheet of a workbook."""
    return max(read_tables(path, read_bytes(path)), key=len)


def read_tables(
    path: Path, content: bytes, is_header: HeaderTest | None = None, encoding: str | None = None
) -> list[pd.DataFrame]:
    """Return a table for each sheet; with `is_header`, only the tables that have such a row."""
    tables = find_tables(path, content, is_header, encoding)
    if not tables and is_header is None:
        raise NotData(path, "no table found")
    return [table for table in tables if is_header is None or is_header(list(table.columns))]


def find_tables(
    path: Path, content: bytes, is_header: HeaderTest | None, encoding: str | None
) -> list[pd.DataFrame]:
    """Return every table. With `is_header` a sheet may hold several, also under other headers."""
    guessed = None
    if content.startswith(binary.PARQUET_MARK):
        tables = [binary.read_parquet(path, content)]
    elif content.startswith(r.R_MARKS):
        tables = [_typed(frame, sheet=name) for name, frame in r.read_frames(path, content).items()]
    elif statistical.STATA_MARK.match(content):
        tables = [_typed(statistical.read_stata(path, content))]
    elif content.startswith(statistical.SAS_MARK):
        tables = [_typed(statistical.read_sas(path, content))]
    elif content.startswith(binary.WORKBOOK_MARKS):
        tables = binary.read_workbook(path, content, is_header)
    else:
        text, guessed = to_utf8(path, content, encoding)
        if not text or text.isspace():
            raise NotData(path, "the file is empty")
        tables = delimited.read(path, text, is_header)
    sheets = Counter(table.attrs.get("sheet") for table in tables)
    for table in tables:
        sheet = table.attrs.get("sheet")
        source = f"{path}, sheet {sheet}" if len(sheets) > 1 else str(path)
        if sheets[sheet] > 1 and len(table):
            source += f", table from row {table.index[0]}"
        table.attrs.update(source=source, guessed_encoding=guessed)
    return [tidy(table) for table in tables]


def table_of_frame(frame: pd.DataFrame, source: str) -> pd.DataFrame:
    """Return a DataFrame as a table, with an index of times or of named levels as columns."""
    levels = [frame.index.get_level_values(n) for n in range(frame.index.nlevels)]
    header = [" ".join(map(str, x)) if isinstance(x, tuple) else str(x) for x in frame.columns]
    table = frame.set_axis(clean_names(header), axis=1).reset_index(drop=True)
    for level in reversed(levels):
        name = "" if level.name is None else str(level.name)
        if name not in header and (name or level.dtype.kind not in "iu"):
            table.insert(0, name, level, allow_duplicates=True)
    table.attrs = {"source": source, "guessed_encoding": None, "decimal": "."}
    return tidy(binary.with_text_cells(table))


def _typed(frame: pd.DataFrame, **attrs: str) -> pd.DataFrame:
    table = binary.with_text_cells(frame).set_axis(frame.index + 1)
    table.attrs.update(attrs, decimal=".")
    return table


def tidy(table: pd.DataFrame) -> pd.DataFrame:
    """Drop empty rows, empty unnamed columns and repeats of the header; make the names unique."""
    header = list(table.columns)
    filled = table.notna().to_numpy(bool)
    keep = filled.any(axis=1)
    named = [position for position, name in enumerate(header) if name]
    repeats = np.full(len(table), bool(named))
    for position in reversed(named[1:] or named):  # the first cell may carry a byte-order mark
        if repeats.any():
            repeats &= (table.iloc[:, position] == header[position]).to_numpy(bool, na_value=False)
    keep &= ~repeats

    seen: Counter[str] = Counter()
    names = []
    for position, name in enumerate(header, start=1):
        seen[name] += 1
        unique = name if seen[name] == 1 else f"{name} ({seen[name]})"
        names.append(unique if name else f"Unnamed: {position - 1}")
    used = filled.any(axis=0) | np.array([bool(name) for name in header], bool)
    table = table.set_axis(names, axis=1).loc[:, used]
    table = table if keep.all() else table[keep]
    sample = [str(cell) for cell in table.head(100).to_numpy(object).ravel()[:5000]]
    table.attrs["decimal"] = decimal_mark(sample) or table.attrs.get("decimal")
    return table
