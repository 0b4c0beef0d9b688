"""Workbooks and Parquet."""

import datetime
import io
import re
import zipfile
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

import pandas as pd
import pyarrow as pa
from python_calamine import CalamineWorkbook

from bglp.data import limits
from bglp.data.content import NotData
from bglp.data.tables.header import HeaderTest, clean_names, find_header, table_below
from bglp.errors import InputError

PARQUET_MARK = b"PAR1"
_UNNAMED_INDEX = "__index_level_0__"
_XLS_COLUMNS = 256
_ZIP_MARK = b"PK\x03\x04"
WORKBOOK_MARKS = (_ZIP_MARK, b"\xd0\xcf\x11\xe0")


def read_workbook(path: Path, content: bytes, is_header: HeaderTest | None) -> list[pd.DataFrame]:
    with _refusing_damage(path, "workbook"):
        if content.startswith(_ZIP_MARK):
            _check_archive(path, content)
        book = CalamineWorkbook.from_filelike(io.BytesIO(content))
        sheets = {}
        for name in book.sheet_names:
            sheet = book.get_sheet_by_name(name)
            if not content.startswith(_ZIP_MARK) and (sheet.end or (0, 0))[1] >= _XLS_COLUMNS:
                raise ValueError("a cell lies outside the sheet")
            sheets[name] = sheet.to_python(skip_empty_area=False)
    tables = []
    for name, cells in sheets.items():
        rows = [[_text(cell) for cell in row] for row in cells]
        if (header := find_header(rows, is_header)) is not None:
            tables.append(table_below(path, rows, header))
            tables[-1].attrs.update(sheet=name, decimal=".")
    return tables


def read_parquet(path: Path, content: bytes, is_header: HeaderTest | None) -> list[pd.DataFrame]:
    import pyarrow.parquet

    with _refusing_damage(path, "Parquet file"):
        file = pyarrow.parquet.ParquetFile(pa.BufferReader(content))
        about = file.metadata
        limits.check_cells(path, about.num_rows * about.num_columns, limits.PARQUET_CELLS)
        unpacked = sum(about.row_group(n).total_byte_size for n in range(about.num_row_groups))
        limits.check_unpacked_size(path, len(content), unpacked)
        # Without its pandas metadata, an index of times or ids is a column like any other.
        table = file.read().replace_schema_metadata().to_pandas()
    if _UNNAMED_INDEX in table:  # put where it would be in a CSV
        table.insert(0, "", table.pop(_UNNAMED_INDEX), allow_duplicates=True)
    table.columns = clean_names(table.columns)
    if is_header and not is_header(list(table.columns)):
        return []
    return [with_text_cells(table).set_axis(table.index + 1)]


def with_text_cells(table: pd.DataFrame) -> pd.DataFrame:
    """Keep the columns of numbers and of times, and turn every other into trimmed text."""
    table = table.copy(deep=False)
    for position, kind in enumerate(table.dtypes):
        if kind.kind not in "iufM":
            cells = table.iloc[:, position]
            if not isinstance(kind, pd.StringDtype):
                cells = cells.astype(object).map(_text, na_action="ignore")
            text = cells.astype("str").str.strip()
            table.isetitem(position, text.mask(text == ""))
    return table


@contextmanager
def _refusing_damage(path: Path, kind: str) -> Iterator[None]:
    try:
        yield
    except (InputError, KeyboardInterrupt, MemoryError):
        raise
    except BaseException:  # a panic in calamine's Rust is no Exception
        raise InputError(f"{path} is a damaged or password-protected {kind}") from None


def _check_archive(path: Path, content: bytes) -> None:
    archive = zipfile.ZipFile(io.BytesIO(content))
    if not any(name.startswith("xl/") for name in archive.namelist()):
        raise NotData(path, "an archive, not an Excel workbook; unpack it first")
    limits.check_unpacked_size(path, len(content), sum(x.file_size for x in archive.infolist()))
    # The reader allocates the whole rectangle that a sheet's cells span, however few they are.
    for name in archive.namelist():
        if name.startswith("xl/worksheets/"):
            cells = re.findall(rb'\br="([A-Z]+)(\d+)"[^>]*(?<!/)>', archive.read(name))
            rows = max((int(row) for _, row in cells), default=0)
            columns = max(map(_column_number, {letters for letters, _ in cells}), default=0)
            limits.check_cells(path, rows * columns, limits.SHEET_CELLS)


def _column_number(letters: bytes) -> int:
    return sum((letter - 64) * 26**place for place, letter in enumerate(reversed(letters)))


def _text(cell: object) -> str:
    if isinstance(cell, str):
        return cell
    if isinstance(cell, datetime.datetime) and cell.microsecond and cell.year < datetime.MAXYEAR:
        # A column filled by adding five minutes drifts to 10:04:59.997.
        cell = (cell + datetime.timedelta(seconds=0.5)).replace(microsecond=0)
    if isinstance(cell, float) and cell.is_integer():
        return str(int(cell))
    if type(cell) is datetime.date:  # how a workbook gives midnight
        return f"{cell} 00:00:00"
    return str(cell)
