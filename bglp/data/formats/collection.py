"""Parquet as pooled collections come: one very large file, or a folder for each person."""

from collections.abc import Iterator, Sequence
from pathlib import Path
from urllib.parse import unquote

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.parquet as pq

from bglp.data.formats.columns import best, matching, named
from bglp.data.formats.plain.vocabulary import PERSON, STUDY
from bglp.data.reading import limits
from bglp.data.reading.options import ReadOptions
from bglp.data.tables import binary
from bglp.data.tables.listing import File
from bglp.data.tables.read import find_tables, tidy

_MOST_ROWS_AT_ONCE = 4_000_000
_ROWS_IN_A_PIECE = 1_000_000


def parquet_tables(file: File, options: ReadOptions) -> Iterator[pd.DataFrame]:
    """Yield the file's table or, if it is large and in order of people, pieces of whole people."""
    path = file.path
    if file.known is None and _is_unpacked(path) and (starts := _piece_starts(path, options)):
        for table in _pieces(path, starts):
            table.attrs.update(source=str(path), guessed_encoding=None)
            yield tidy(table)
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


def _is_unpacked(path: Path) -> bool:
    with path.open("rb") as stream:
        return stream.read(len(binary.PARQUET_MARK)) == binary.PARQUET_MARK


def _id_columns(header: Sequence[str] | pd.Index, options: ReadOptions) -> list[str]:
    chosen = options.person_column
    return matching(header, chosen) if chosen else best(list(header), PERSON)


def _piece_starts(path: Path, options: ReadOptions) -> list[int]:
    """The rows at which to cut, or none if the file is to be read whole."""
    with binary.refusing_damage(path, "Parquet file"), pq.ParquetFile(path) as file:
        rows, names = file.metadata.num_rows, _id_columns(file.schema_arrow.names, options)
        # These two may need other columns, over all the rows, to tell people apart.
        is_doubtful = not options.person_column and named(names, f"subjid|{STUDY}")
        if rows <= _MOST_ROWS_AT_ONCE or options.person_from or len(names) != 1 or is_doubtful:
            return []
        most = max(limits.PARQUET_CELLS, limits.CELLS_A_BYTE * path.stat().st_size)
        limits.check_cells(path, rows * file.metadata.num_columns, most)
        firsts: dict[object, int] = {}
        last, row = None, 0
        for batch in file.iter_batches(_ROWS_IN_A_PIECE, columns=names):
            codes, ids = batch.column(0).to_pandas().factorize()
            changes = np.flatnonzero(np.diff(codes, prepend=-2))
            if (codes < 0).any() or len(changes) > min(len(ids), 1 + len(codes) // 10):
                return []
            for change, person in zip(changes.tolist(), ids, strict=True):
                if person != last and firsts.setdefault(person, row + change) != row + change:
                    return []
                last = person
            row += len(codes)
    starts = np.array(list(firsts.values()))
    return starts[np.unique(starts // _ROWS_IN_A_PIECE, return_index=True)[1]].tolist()


def _pieces(path: Path, starts: Sequence[int]) -> Iterator[pd.DataFrame]:
    with pq.ParquetFile(path, pre_buffer=False, buffer_size=limits.MEGABYTE) as file:
        about = file.metadata
        unpacked = sum(about.row_group(n).total_byte_size for n in range(about.num_row_groups))
        limits.check_unpacked_size(path, path.stat().st_size, unpacked, limits.STREAMED_BYTES)
        batches, held = file.iter_batches(), file.schema_arrow.empty_table()
        for start, rows in zip(starts, np.diff(starts, append=about.num_rows), strict=True):
            limits.check_cells(path, rows * about.num_columns, limits.PARQUET_CELLS)
            with binary.refusing_damage(path, "Parquet file"):
                while len(held) < rows:
                    held = pa.concat_tables([held, pa.Table.from_batches([next(batches)])])
                table, held = binary.table_of_arrow(held[:rows], start), held[rows:]
            yield table
