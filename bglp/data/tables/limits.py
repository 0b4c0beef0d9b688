"""Bounds on what a file may cost, far above any real export."""

from pathlib import Path

from bglp.errors import InputError

MEGABYTE = 2**20
FILE_BYTES = 2048 * MEGABYTE
DOCUMENT_BYTES = 512 * MEGABYTE  # JSON, XML and R data, which take many times their size in memory
STREAMED_BYTES = 32_768 * MEGABYTE  # Apple Health, of which only the wanted records are kept
DOCUMENT_DEPTH = 64
DOCUMENT_PARTS = 20_000_000  # objects and lists, or elements
SHEET_CELLS = 50_000_000
PARQUET_CELLS = 500_000_000
CELLS_A_BYTE = 50  # beyond that, in a Parquet file that is read a piece at a time
PACKING_RATIO = 200
UNPACKED_AT_ONCE_BYTES = 16 * MEGABYTE  # of JSON or XML in an archive
ARCHIVE_FILES = 10_000
ARCHIVE_DEPTH = 2
SEVERAL_TABLES_BYTES = 16 * MEGABYTE  # longer text is taken as one table, for speed
SIGNAL_ROWS = 2_000_000  # of a table with neither glucose nor events


def check_size(path: Path | str, size: int, limit: int) -> None:
    if size > limit:
        raise InputError(f"{path} is over the limit of {limit // MEGABYTE:,} MB: split it")


def check_nesting(path: Path, depth: int, parts: int) -> None:
    if depth > DOCUMENT_DEPTH:
        raise InputError(f"{path} is nested too deeply: over {DOCUMENT_DEPTH} levels")
    if parts > DOCUMENT_PARTS:
        raise InputError(f"{path} holds over {DOCUMENT_PARTS:,} records: split it")


def check_unpacked_size(
    path: Path | str, packed: int, unpacked: int, most: int = FILE_BYTES
) -> None:
    limit = min(most, max(64 * MEGABYTE, PACKING_RATIO * packed))
    if unpacked > limit:
        raise InputError(
            f"{path} unpacks to more than {limit // MEGABYTE:,} MB, the limit for its size"
        )


def check_cells(path: Path, cells: int, limit: int) -> None:
    if cells > limit:
        raise InputError(f"{path} spans {cells:,} cells, over the limit of {limit:,}: split it")
