"""CSV and its relatives: by Arrow where each line is one whole row, else by the csv module."""

import codecs
import csv
import io
import re
from collections.abc import Iterable, Iterator
from contextlib import suppress
from itertools import chain, islice
from pathlib import Path

import pandas as pd
import pyarrow as pa
import pyarrow.compute as pc
import pyarrow.csv

from bglp.data.tables import limits
from bglp.data.tables.header import SEARCHED_ROWS, HeaderTest, clean_names, table_of_rows
from bglp.data.tables.sections import find_sections, numbered_names
from bglp.errors import InputError

# In order of preference. A comma between two digits may be a decimal mark, so it does not count.
_DELIMITERS = {"\t": r"\t", ";": ";", "|": r"\|", ",": r"(?<!\d),|,(?!\d)"}
_NUMERIC_CELL = re.compile(rb'(?:^|[,;\t|])[ "]*[-+]?\d')


def read(path: Path, text: bytes, is_header: HeaderTest | None) -> list[pd.DataFrame]:
    if b"\r" in text:
        text = re.sub(rb"\r+\n?", b"\n", text) if b"\r\r\n" in text else _unix_lines(text)
    is_short = is_header is not None and len(text) <= limits.SEVERAL_TABLES_BYTES
    lines = list(islice(io.BytesIO(text), None if is_short else SEARCHED_ROWS))
    opening = [_decoded(line) for line in lines[:SEARCHED_ROWS]]
    delimiter, padded_quotes = _dialect(opening)

    def row(number: int) -> list[str]:
        # Line by line, so that a stray quote in a title cannot swallow the header.
        return next(
            csv.reader([_decoded(lines[number])], delimiter=delimiter, skipinitialspace=True)
        )

    worded = (number for number, line in enumerate(lines) if not _NUMERIC_CELL.search(line))
    tables = []
    for section in find_sections(row, len(lines), worded, is_header):
        start = sum(map(len, lines[: section.start]))
        part = text[start : section.stop and sum(map(len, lines[: section.stop]))]
        skipped = section.start
        if not section.has_header:
            width = max(len(row(n)) for n in range(skipped, min(len(lines), SEARCHED_ROWS)))
            part, skipped = (
                f"{delimiter.join(numbered_names(width))}\n".encode() + part,
                skipped - 1,
            )
        table = None if padded_quotes else _read_regular(part, delimiter, skipped)
        if table is None:
            table = _read_ragged(path, part, delimiter, skipped)
        table.attrs["title"] = section.title
        tables.append(described(table, delimiter, part, skipped + 1 + len(table)))
    return tables


def described(table: pd.DataFrame, delimiter: str, ending: bytes, last_row: int) -> pd.DataFrame:
    """Note on a table what its delimiter implies, and whether its text may be cut in a number."""
    table.attrs.update(decimal="," if delimiter == ";" else None, delimiter=delimiter)
    if ending[-1:].isdigit() or ending.endswith(b"."):
        table.attrs["unended_row"] = last_row
    return table


def first_row(text: bytes) -> tuple[list[str], str]:
    """Return the names in the first line of a text that may go on, and its delimiter.

    There are none if the lines are too irregular for `batches`.
    """
    lines = islice(io.BytesIO(text.removeprefix(codecs.BOM_UTF8)), SEARCHED_ROWS)
    opening = [_decoded(line) for line in lines]
    delimiter, padded_quotes = _dialect(opening)
    if not padded_quotes:
        with suppress(csv.Error):
            return _names(opening[0], delimiter), delimiter
    return [], delimiter


def batches(blocks: Iterable[bytes], header: list[str], delimiter: str) -> Iterator[pa.RecordBatch]:
    """Yield the rows below the header as text, a block at a time. Irregular ones raise."""
    rest, skipped = b"", 1
    for block in chain(blocks, [b""]):
        text = rest + block
        end = text.rfind(b"\n") + 1 if block else len(text)
        rest = text[end:]
        if len(rest) > limits.SEVERAL_TABLES_BYTES:
            raise pa.ArrowInvalid("a line is far too long")
        if text.count(b'"', 0, end) % 2:
            raise pa.ArrowInvalid("a quote is not closed")
        if end:
            cells = _cells(text[:end], len(header), delimiter, skipped)
            yield from cells.rename_columns(header).to_batches()
            skipped = 0


def _decoded(line: bytes) -> str:
    return line[:100_000].decode(errors="replace")


def _unix_lines(text: bytes) -> bytes:
    return text.replace(b"\r\n", b"\n").replace(b"\r", b"\n")


def _dialect(lines: list[str]) -> tuple[str, bool]:
    """Return the delimiter, and whether a space precedes any quote, which Arrow would misread."""
    delimiter = _delimiter(lines)
    return delimiter, any(f'{delimiter} "' in line for line in lines)


def _names(line: str, delimiter: str) -> list[str]:
    return clean_names(next(csv.reader([line], delimiter=delimiter, strict=True)))


def _delimiter(lines: list[str]) -> str:
    bare = [re.sub(r'"[^"]*"', "x", line) for line in lines]
    counts = {
        delimiter: sum(bool(re.search(pattern, line)) for line in bare)
        for delimiter, pattern in _DELIMITERS.items()
    }
    best = max(counts, key=counts.__getitem__)
    # In a file of numbers alone no comma counts, and a title may hold any of the others.
    if counts[best] < sum("," in line for line in bare) / 2:
        return ","
    # With no delimiter at all there is one column, whose commas are decimal marks.
    return best if counts[best] else "\t"


def _read_regular(text: bytes, delimiter: str, skipped: int) -> pd.DataFrame | None:
    try:
        names = _names(io.BytesIO(text).readline().decode(), delimiter)
        cells = _cells(text, len(names), delimiter, skipped=1)
    except (pa.ArrowInvalid, csv.Error):
        return None
    if len(cells) != text.count(b"\n") - text.endswith(b"\n"):
        return None  # a quote ran over the end of a line
    table = cells.to_pandas()
    return table.set_axis(names, axis=1).set_axis(table.index + skipped + 2)


def _cells(text: bytes, width: int, delimiter: str, skipped: int) -> pa.Table:
    keys = [str(position) for position in range(width)]
    cells = pyarrow.csv.read_csv(
        pa.BufferReader(text),
        pyarrow.csv.ReadOptions(column_names=keys, skip_rows=skipped),
        pyarrow.csv.ParseOptions(delimiter=delimiter, ignore_empty_lines=False),
        pyarrow.csv.ConvertOptions(column_types=dict.fromkeys(keys, pa.large_string())),
    )
    return pa.table([_trimmed(column) for column in cells.columns], keys)


def _trimmed(column: pa.ChunkedArray) -> pa.ChunkedArray:
    column = pc.utf8_trim_whitespace(column)
    blank = pc.equal(pc.binary_length(column), 0)
    return pc.if_else(blank, None, column) if pc.any(blank).as_py() else column


def _read_ragged(path: Path, text: bytes, delimiter: str, skipped: int) -> pd.DataFrame:
    # Space after a closing quote is harmless, but the strict reader refuses it.
    unpadded = re.sub(rf'" +(?=[{delimiter}\n]|$)', '"', text.decode())
    reader = csv.reader(
        io.StringIO(unpadded), delimiter=delimiter, skipinitialspace=True, strict=True
    )
    rows: list[list[str]] = []
    try:
        for row in reader:
            rows.append(row)
    except csv.Error:
        number = skipped + len(rows) + 1
        raise InputError(
            f"{path}, row {number}: a quote is not closed, or a cell is far too long"
        ) from None
    return table_of_rows(path, rows[0], rows[1:], skipped + 2)
