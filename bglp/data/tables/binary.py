"""Workbooks and Parquet."""

import datetime
import io
import re
import zipfile
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from pathlib import Path

import pandas as pd
import pyarrow as pa
from python_calamine import CalamineWorkbook

from bglp.data.tables import limits
from bglp.data.tables.archive import ZIP_MARK, read_member
from bglp.data.tables.content import NotData
from bglp.data.tables.header import HeaderTest, clean_names, table_of_rows
from bglp.data.tables.sections import find_sections, is_worded, numbered_names
from bglp.errors import InputError

PARQUET_MARK = b"PAR1"
_UNNAMED_INDEX = "__index_level_0__"
_XLS_COLUMNS = 256
# Excel 97 and later, then the bare records of Excel 2, 3, 4 and 5.
_XLS_MARKS = (b"\xd0\xcf\x11\xe0", b"\t\0\4\0", b"\t\2\6\0", b"\t\4\6\0", b"\t\x08")
WORKBOOK_MARKS = (ZIP_MARK, *_XLS_MARKS)
_Sheets = dict[str, Sequence[Sequence[object]]]


def read_workbook(path: Path, content: bytes, is_header: HeaderTest | None) -> list[pd.DataFrame]:
    """Read a workbook's sheets.

    With `is_header`, a sheet that holds something other than a table comes without columns.
    """
    with refusing_damage(path, "workbook"):
        sheets = _sheets(path, content)
    tables = []
    for name, cells in sheets.items():
        rows = [[_text(cell) for cell in row] for row in cells]
        worded = (number for number, row in enumerate(rows) if is_worded(row))
        own = []
        for section in find_sections(rows.__getitem__, len(rows), worded, is_header):
            first = section.start + section.has_header
            names = rows[section.start]
            names = names if section.has_header else numbered_names(len(names))
            own.append(table_of_rows(path, names, rows[first : section.stop], first + 1))
            own[-1].attrs["title"] = section.title
        if is_header and not own and any(map(any, rows)):
            own.append(pd.DataFrame())
        for table in own:
            table.attrs.update(sheet=name, decimal=".")
        tables += own
    return tables


def _sheets(path: Path, content: bytes) -> _Sheets:
    is_xls = content.startswith(_XLS_MARKS)
    if not is_xls:
        _check_archive(path, content)
    try:
        book = CalamineWorkbook.from_filelike(io.BytesIO(content))
        sheets = {name: book.get_sheet_by_name(name) for name in book.sheet_names}
    except BaseException as error:  # a panic in calamine's Rust is no Exception
        if not is_xls or isinstance(error, KeyboardInterrupt | MemoryError):
            raise
        return _sheets_by_xlrd(path, content)
    if is_xls and any((sheet.end or (0, 0))[1] >= _XLS_COLUMNS for sheet in sheets.values()):
        raise ValueError("a cell lies outside the sheet")
    return {name: sheet.to_python(skip_empty_area=False) for name, sheet in sheets.items()}


def _sheets_by_xlrd(path: Path, content: bytes) -> _Sheets:
    """Read the sheets with xlrd, which is slower, but forgives the faults of some exports."""
    import xlrd

    book = xlrd.open_workbook(
        file_contents=content,
        logfile=io.StringIO(),
        ragged_rows=True,
        ignore_workbook_corruption=True,
    )

    def value(cell: xlrd.sheet.Cell) -> object:
        if cell.ctype != xlrd.XL_CELL_DATE:
            return "" if cell.ctype == xlrd.XL_CELL_ERROR else cell.value
        moment = xlrd.xldate_as_datetime(cell.value, book.datemode)
        return moment.time() if cell.value < 1 else moment

    limits.check_cells(path, sum(x.nrows * x.ncols for x in book.sheets()), limits.SHEET_CELLS)
    return {
        sheet.name: [
            [*map(value, row), *[""] * (sheet.ncols - len(row))] for row in sheet.get_rows()
        ]
        for sheet in book.sheets()
    }


def read_parquet(path: Path, content: bytes) -> pd.DataFrame:
    import pyarrow.parquet

    with refusing_damage(path, "Parquet file"):
        file = pyarrow.parquet.ParquetFile(pa.BufferReader(content))
        about = file.metadata
        limits.check_cells(path, about.num_rows * about.num_columns, limits.PARQUET_CELLS)
        unpacked = sum(about.row_group(n).total_byte_size for n in range(about.num_row_groups))
        limits.check_unpacked_size(path, len(content), unpacked)
        return table_of_arrow(file.read())


def table_of_arrow(rows: pa.Table, rows_before: int = 0) -> pd.DataFrame:
    # Without its pandas metadata, an index of times or ids is a column like any other.
    table = rows.replace_schema_metadata().to_pandas()
    if _UNNAMED_INDEX in table:  # put where it would be in a CSV
        table.insert(0, "", table.pop(_UNNAMED_INDEX), allow_duplicates=True)
    table.columns = clean_names(table.columns)
    return with_text_cells(table).set_axis(table.index + rows_before + 1)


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
def refusing_damage(path: Path, kind: str) -> Iterator[None]:
    """Turn whatever a library raises on a damaged file into one message."""
    try:
        yield
    except (InputError, KeyboardInterrupt, MemoryError):
        raise
    except BaseException:
        raise InputError(f"{path} is a damaged or password-protected {kind}") from None


def _check_archive(path: Path, content: bytes) -> None:
    archive = zipfile.ZipFile(io.BytesIO(content))
    if not any(name.startswith("xl/") for name in archive.namelist()):
        raise NotData(path, "an archive, not an Excel workbook; end its name in .zip")
    limits.check_unpacked_size(path, len(content), sum(x.file_size for x in archive.infolist()))
    # The reader allocates the whole rectangle that a sheet's cells span, however few they are.
    for member in archive.infolist():
        part = read_member(archive, member, path)
        if member.filename.startswith("xl/worksheets/"):
            cells = re.findall(rb'\br="([A-Z]+)(\d+)"[^>]*(?<!/)>', part)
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
