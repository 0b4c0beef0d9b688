"""Tables as pooled collections come: one very large file, or a folder for each person."""

from collections.abc import Iterable, Iterator, Sequence
from functools import partial
from itertools import pairwise
from pathlib import Path
from urllib.parse import unquote

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.parquet as pq

from bglp.data.formats.columns import best, matching, named
from bglp.data.formats.plain.vocabulary import PERSON, STUDY
from bglp.data.parsing.options import ReadOptions
from bglp.data.tables import binary, delimited, limits
from bglp.data.tables.header import HeaderTest
from bglp.data.tables.listing import DataFile
from bglp.data.tables.read import find_tables, tidy

_MOST_ROWS_AT_ONCE = 4_000_000
_ROWS_IN_A_PIECE = 1_000_000


def parquet_tables(file: DataFile, options: ReadOptions) -> Iterator[pd.DataFrame]:
    """Yield the file's table or, if it is large and in order of people, pieces of whole people."""
    path = file.path
    if file.known is None and _is_unpacked(path) and (cuts := _parquet_cuts(path, options)):
        yield from map(tidy, _pieces(path, _parquet_batches(path), cuts))
        return
    [table] = find_tables(path, file.read(), None, None)
    if not (options.person_from or _id_columns(table.columns, options)):
        # A partitioned data set leaves the column out of its files: patient=007/part-0.parquet.
        for folder in reversed(path.parent.parts):
            name, is_partition, value = folder.partition("=")
            if is_partition and _id_columns([name], options):
                table.insert(0, name, pd.Series(unquote(value), table.index, "str"))
                break
    yield table


def text_pieces(
    file: DataFile, head: bytes, is_header: HeaderTest, options: ReadOptions
) -> Iterator[pd.DataFrame] | None:
    """Return a large text file as pieces of whole people, or None if it must be read whole.

    That needs UTF-8, a header in the first line, and one whole row in each later line.
    """
    if len(head) < limits.MEGABYTE or options.encoding:
        return None
    header, delimiter = delimited.first_row(head)
    if not is_header(header) or (column := _id_column(header, options)) is None:
        return None
    lines, last = 0, b""
    for last in file.blocks():
        lines += last.count(b"\n")
    rows = lines - last.endswith(b"\n")
    if rows <= _MOST_ROWS_AT_ONCE:
        return None
    batches = partial(delimited.batches, header=header, delimiter=delimiter)
    try:
        cuts = _cuts(x.column(header.index(column)) for x in batches(file.blocks()))
    except pa.ArrowInvalid:
        return None
    if cuts[-1:] != [rows]:  # the people are mixed, or a quote ran over the end of a line
        return None

    def described(table: pd.DataFrame) -> pd.DataFrame:
        ending = last if table.index[-1] > rows else b""
        return tidy(delimited.described(table, delimiter, ending, rows + 1))

    return map(described, _pieces(file.path, batches(file.blocks()), cuts, rows_above=1))


def _is_unpacked(path: Path) -> bool:
    with path.open("rb") as stream:
        return stream.read(len(binary.PARQUET_MARK)) == binary.PARQUET_MARK


def _id_columns(header: Sequence[str] | pd.Index, options: ReadOptions) -> list[str]:
    chosen = options.person_column
    return matching(header, chosen) if chosen else best(list(header), PERSON)


def _id_column(header: Sequence[str], options: ReadOptions) -> str | None:
    """Return the column that by itself tells people apart, if there is one."""
    names = _id_columns(header, options)
    # These two may need other columns, over all the rows, to tell people apart.
    is_doubtful = not options.person_column and named(names, f"subjid|{STUDY}")
    return None if options.person_from or len(names) != 1 or is_doubtful else names[0]


def _cuts(batches: Iterable[pa.Array]) -> list[int]:
    """Given batches of ids, return the rows at which pieces start, and then the number of rows.

    The list is empty unless each person's rows lie together.
    """
    firsts: dict[object, int] = {}
    last, row = None, 0
    for batch in batches:
        codes, ids = batch.to_pandas().factorize()
        changes = np.flatnonzero(np.diff(codes, prepend=-2))
        if (codes < 0).any() or len(changes) > min(len(ids), 1 + len(codes) // 10):
            return []
        for change, person in zip(changes.tolist(), ids, strict=True):
            if person != last and firsts.setdefault(person, row + change) != row + change:
                return []
            last = person
        row += len(codes)
    starts = np.array(list(firsts.values()), np.int64)
    return [*starts[np.unique(starts // _ROWS_IN_A_PIECE, return_index=True)[1]].tolist(), row]


def _pieces(
    path: Path, batches: Iterator[pa.RecordBatch], cuts: Sequence[int], rows_above: int = 0
) -> Iterator[pd.DataFrame]:
    held = pa.Table.from_batches([next(batches)])
    for start, stop in pairwise(cuts):
        rows = stop - start
        limits.check_cells(path, rows * held.num_columns, limits.PARQUET_CELLS)
        while len(held) < rows:
            held = pa.concat_tables([held, pa.Table.from_batches([next(batches)])])
        table, held = binary.table_of_arrow(held[:rows], rows_above + start), held[rows:]
        table.attrs.update(source=str(path), guessed_encoding=None)
        yield table


def _parquet_cuts(path: Path, options: ReadOptions) -> list[int]:
    with binary.refusing_damage(path, "Parquet file"), pq.ParquetFile(path) as file:
        about, column = file.metadata, _id_column(file.schema_arrow.names, options)
        if about.num_rows <= _MOST_ROWS_AT_ONCE or column is None:
            return []
        size = path.stat().st_size
        most = max(limits.PARQUET_CELLS, limits.CELLS_A_BYTE * size)
        limits.check_cells(path, about.num_rows * about.num_columns, most)
        unpacked = sum(about.row_group(n).total_byte_size for n in range(about.num_row_groups))
        limits.check_unpacked_size(path, size, unpacked, limits.STREAMED_BYTES)
        return _cuts(x.column(0) for x in file.iter_batches(_ROWS_IN_A_PIECE, columns=[column]))


def _parquet_batches(path: Path) -> Iterator[pa.RecordBatch]:
    with pq.ParquetFile(path, pre_buffer=False, buffer_size=limits.MEGABYTE) as file:
        batches = file.iter_batches()
        while True:
            with binary.refusing_damage(path, "Parquet file"):
                batch = next(batches, None)
            if batch is None:
                return
            yield batch
