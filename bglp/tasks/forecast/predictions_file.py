"""predictions.parquet, written and read a part at a time."""

from collections.abc import Collection, Iterable, Iterator, Sequence
from itertools import chain, pairwise
from pathlib import Path

import pandas as pd
import pyarrow as pa
import pyarrow.compute as pc
import pyarrow.parquet as pq

from bglp.evaluate.panels import stretch_starts
from bglp.files import atomic
from bglp.tasks.forecast.run_info import FORMAT_VERSION

PREDICTIONS_FILE = "predictions.parquet"
_ROWS_AT_ONCE = 2_500_000
_OPTIONS = {
    "use_dictionary": ["patient", "system", "seed", "horizon_min"],
    "column_encoding": {"origin": "DELTA_BINARY_PACKED"},
    # Without Arrow's schema, patient and system are read back as plain text.
    "store_schema": False,
}


def write_predictions(parts: Iterable[pd.DataFrame], path: Path) -> None:
    """Write tables of different people, with the same columns and categories.

    A row group holds one system's rows of some people, so a reader can pass over the rest.
    """
    groups = _row_groups(parts)
    first = next(groups)
    with atomic(path) as scratch, pq.ParquetWriter(scratch, first.schema, **_OPTIONS) as writer:
        writer.add_key_value_metadata({"bglp_format_version": str(FORMAT_VERSION)})
        for group in chain([first], groups):
            writer.write_table(group)


def read_predictions(
    path: Path,
    systems: Collection[str],
    patients: Collection[str] | None = None,
    columns: Sequence[str] | None = None,
) -> pd.DataFrame:
    """Return the rows of these systems and patients, in the order of the file."""
    wanted = {"system": systems} | ({} if patients is None else {"patient": patients})
    names = {key: pa.array(list(values), pa.string()) for key, values in wanted.items()}
    with pq.ParquetFile(path, read_dictionary=["patient", "system"]) as file:
        tables = [file.read_row_groups([], columns)]
        for number in range(file.num_row_groups):
            if all(_may_hold(file, number, key, values) for key, values in wanted.items()):
                keys = file.read_row_group(number, list(names))
                found = [pc.is_in(keys[key], values) for key, values in names.items()]
                if pc.any(chosen := pc.and_(found[0], found[-1])).as_py():
                    tables.append(file.read_row_group(number, columns).filter(chosen))
    return pa.concat_tables(tables).to_pandas(ignore_metadata=True)


def _may_hold(file: pq.ParquetFile, number: int, column: str, values: Collection[str]) -> bool:
    known = file.metadata.row_group(number).column(file.schema.names.index(column)).statistics
    return not (known and known.has_min_max) or any(known.min <= x <= known.max for x in values)


def _row_groups(parts: Iterable[pd.DataFrame]) -> Iterator[pa.Table]:
    """Gather parts until they are enough, and yield their rows by system, seed and horizon."""
    gathered: dict[str, list[tuple[int, int, pa.Table]]] = {}
    rows = 0
    for part in chain(parts, [None]):
        if part is not None:
            table = pa.Table.from_pandas(part, preserve_index=False, nthreads=1)
            keys = part[["system", "seed", "horizon_min"]]
            starts = stretch_starts(keys)
            names, bounds = keys.take(starts).to_numpy(), pairwise([*starts, len(part)])
            for (system, seed, horizon), (a, b) in zip(names, bounds, strict=True):
                gathered.setdefault(system, []).append((seed, horizon, table[a:b]))
            rows += len(part)
        if part is None or rows >= _ROWS_AT_ONCE:
            for stretches in gathered.values():
                stretches.sort(key=lambda stretch: stretch[:2])
                yield pa.concat_tables(table for *_, table in stretches)
            gathered, rows = {}, 0
