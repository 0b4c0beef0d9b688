"""A gridded cohort as one table, and that table as a cohort that gives the same grid again."""

from collections.abc import Iterator, Sequence
from pathlib import Path

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.parquet as pq

from bglp.data.cohort import EVENT_KINDS, Cohort, Dataset, Person
from bglp.data.grid import Rows, Timeline, nearest_slot
from bglp.data.reading.selection import select
from bglp.errors import InputError
from bglp.files import atomic, read_csv

_READINGS = ["patient", "time", "glucose", "censored", "is_test"]
_SLOTS_AT_ONCE = 1_000_000
_HIGH_FROM = 200
"""A reading that the sensor gave only as a word is a High above this, and else a Low."""


def write_series(
    timeline: Timeline, censored: Rows, test_starts: Sequence[pd.Timestamp | None], path: Path
) -> None:
    """Write a row for each slot that holds anything. What was not logged in a slot is NaN."""
    starts = np.array(
        [np.inf if t is None else nearest_slot([t], timeline.interval)[0] for t in test_starts]
    )

    def table(span: slice) -> pa.Table:
        values = {"glucose": timeline.glucose[span]}
        values |= {k: np.where(v[span] == 0, np.nan, v[span]) for k, v in timeline.events.items()}
        values |= {name: levels[span] for name, levels in timeline.levels.items()}
        held = np.flatnonzero(np.any([~np.isnan(own) for own in values.values()], axis=0))
        rows = held + span.start
        owners = timeline.owner(rows)
        sides = np.where(timeline.glucose[rows] > _HIGH_FROM, 1, -1) * np.isin(rows, censored)
        columns = {
            "patient": pd.Categorical.from_codes(owners, pd.Index(timeline.patients)),
            "time": timeline.times(rows),
            **{name: own[held] for name, own in values.items()},
            "censored": sides.astype(np.int8),
            "is_test": timeline.minute[rows] >= starts[owners] * timeline.interval,
        }
        return pa.Table.from_pandas(pd.DataFrame(columns), preserve_index=False)

    with atomic(path) as scratch, pq.ParquetWriter(scratch, table(slice(0, 0)).schema) as writer:
        for first in range(0, len(timeline.glucose), _SLOTS_AT_ONCE):
            writer.write_table(table(slice(first, first + _SLOTS_AT_ONCE)))


def read_series(path: Path) -> Iterator[pd.DataFrame]:
    """Yield in parts the table that `write_series` wrote."""
    with pq.ParquetFile(path) as file:
        for number in range(file.num_row_groups):
            yield file.read_row_group(number).to_pandas()


class GriddedSeries(Dataset):
    """The series.csv that `bglp export` writes. It has been checked, and is read as it stands."""

    path: Path
    name: str
    simulated: bool = False
    diabetes_type: int | None = None

    def load(self) -> Cohort:
        table = self._table()
        chosen = select(list(table["patient"].unique()), self.patients)
        people = table[table["patient"].isin(chosen)].groupby("patient", sort=False)
        # A kind that the run logged gives its models columns, even if every amount was 0.
        empty = [kind for kind in EVENT_KINDS if kind in table and table[kind].isna().all()]
        return Cohort(
            self.name,
            tuple(_person(str(patient), rows, empty) for patient, rows in people),
            self.simulated,
            self.diabetes_type,
        )

    def _table(self) -> pd.DataFrame:
        if not self.path.is_file():
            raise InputError(f"there is no {self.path}: run this from the folder of the export")
        try:
            table = read_csv(self.path, ["patient"])
            kinds = dict.fromkeys(table.columns.difference(_READINGS), "float64")
            kinds |= {"glucose": "float64", "censored": "int8", "time": "datetime64[s]"}
            if table["is_test"].dtype != bool or table[["patient", "time"]].isna().any(axis=None):
                raise ValueError("every row needs a patient, a time and is_test")
            return table.astype(kinds)
        except (KeyError, ValueError) as error:
            raise InputError(
                f"{self.path} is not as `bglp export` wrote it ({error}): "
                "read other data with dataset=files"
            ) from None


def _person(patient: str, rows: pd.DataFrame, empty: Sequence[str]) -> Person:
    rows = rows.sort_values("time", kind="stable")
    readings = rows.loc[rows["glucose"].notna(), ["time", "glucose", "censored"]]
    further = rows.drop(columns=[name for name in _READINGS if name != "time"]).set_index("time")
    further.loc[further.index[0], list(empty)] = 0
    streams = {str(name): own for name in further if len(own := further[name].dropna())}
    return Person(
        patient,
        readings.reset_index(drop=True),
        events={name: own for name, own in streams.items() if name in EVENT_KINDS},
        signals={name: own for name, own in streams.items() if name not in EVENT_KINDS},
        test_start=rows.loc[rows["is_test"], "time"].min() if rows["is_test"].any() else None,
    )
