"""A table of forecasts made elsewhere, put on a run's patients and grid."""

import re
import unicodedata
from collections import Counter
from collections.abc import Collection, Sequence
from dataclasses import dataclass
from pathlib import Path

import numpy as np
import pandas as pd

from bglp.data.cohort import MG_DL_PER_MMOL_L
from bglp.data.formats.columns import key
from bglp.data.grid import nearest_slot
from bglp.data.parsing.options import ReadOptions
from bglp.data.parsing.times import read_times
from bglp.data.tables import bad_cell, numbers, read_table, read_tables
from bglp.data.tables.content import read_bytes
from bglp.errors import InputError
from bglp.evaluate.panels import KEYS
from bglp.evaluate.quantiles import quantile_column, quantile_columns
from bglp.utils.wording import counted, listed, named

REQUIRED = ("patient", "origin", "horizon_min", "y_pred")
_OPTIONAL = ("system", "seed", "y_low", "y_high", "y_true")
_BY_KEY = {key(name): name for name in REQUIRED + _OPTIONAL}
_QUANTILE = re.compile(r"q[ _]?0?[.,](\d{1,16})", re.IGNORECASE)
_FORECAST = [*KEYS, "origin"]
_BEYOND_ANY_GLUCOSE = 1e6


@dataclass(frozen=True)
class Outside:
    """One file of forecasts that were made with other code."""

    path: Path
    rows: pd.DataFrame
    """The forecasts, laid out as predictions.parquet. Any `y_true` in them is never scored."""
    notes: Sequence[str]

    @property
    def systems(self) -> list[str]:
        return list(self.rows["system"].unique())

    def chosen(self, wanted: Collection[str]) -> list[str]:
        """Return its `wanted` systems, or all of them if it has none of those."""
        return [name for name in self.systems if name in wanted] or self.systems

    def quantiles_of(self, system: str) -> tuple[float, ...]:
        """Return the levels that a system gives in any row."""
        own = self.rows[self.rows["system"] == system]
        return tuple(quantile_columns(own.dropna(axis="columns", how="all")).values())


def read_outside(
    path: Path, patients: Collection[str], interval: int, options: ReadOptions
) -> Outside:
    """Read a table of forecasts for `patients`, whose readings are on a grid of `interval`."""
    notes: list[str] = []
    tables = read_tables(path, read_bytes(path), _is_header, options.encoding)
    if not tables:
        found = set(map(key, read_table(path).columns))
        raise InputError(
            f"{path} has no column {listed(x for x in REQUIRED if key(x) not in found)}: a table "
            f"of forecasts needs {listed(REQUIRED)}"
        )
    rows = pd.concat([_parse(table, path.name.split(".")[0], options, notes) for table in tables])
    if (blank := rows["y_pred"].isna()).all():
        raise InputError(f"{path} holds no forecasts")
    if blank.any():
        notes.append(f"y_pred is empty in {counted(int(blank.sum()), 'row')}")
    rows = _without_repeats(path, _of_patients(path, rows[~blank], patients, notes), notes)
    rows = _on_grid(rows, interval, notes)
    return Outside(path, rows, [f"{path}: {note}." for note in dict.fromkeys(notes)])


def _is_header(row: Sequence[str]) -> bool:
    return {key(name) for name in REQUIRED} <= set(map(key, row))


def _parse(table: pd.DataFrame, name: str, options: ReadOptions, notes: list[str]) -> pd.DataFrame:
    columns = _columns(table, notes)
    for required in (name for name in _FORECAST if name in columns):
        if (blank := columns[required].isna()).any():
            raise InputError(f"{table.attrs['source']}, row {blank.idxmax()}: {required} is empty")
    times = read_times(columns["origin"], options.date_order)
    if times.offset is not None and times.offset.any():
        notes.append("the UTC offsets of origin are not used, as a run's times are local")
    scale = MG_DL_PER_MMOL_L if options.unit == "mmol/L" else 1
    values = {x: _glucose(column) * scale for x, column in columns.items() if x not in _FORECAST}
    if levels := list(quantile_columns(values)):
        values |= _uncrossed(pd.DataFrame(values)[levels], notes)
    if "y_low" in values and (crossed := values["y_low"] > values["y_high"]).any():
        raise bad_cell(columns["y_low"], crossed, "is above y_high")
    return pd.DataFrame(
        {
            "patient": columns["patient"].astype("str"),
            "system": columns["system"].astype("str") if "system" in columns else name,
            "seed": _whole(columns["seed"]) if "seed" in columns else 0,
            "horizon_min": _whole(columns["horizon_min"]),
            "origin": times.clock.astype("datetime64[s]"),
            **{name: column.astype(np.float32) for name, column in values.items()},
        },
        table.index,
    )


def _columns(table: pd.DataFrame, notes: list[str]) -> dict[str, pd.Series]:
    columns, unused, source = {}, [], table.attrs["source"]
    for header in table.columns:
        # The reader numbers a header that appears twice.
        name = _column_called(header.removesuffix(" (2)"))
        if name in columns:
            raise InputError(f"{source} has two columns named {name}")
        if name:
            columns[name] = table[header]
        elif not header.startswith("Unnamed: "):
            unused.append(header)
    if ("y_low" in columns) != ("y_high" in columns):
        raise InputError(f"{source} has only one of y_low and y_high: give both, or neither")
    if "y_true" in columns:
        notes.append("y_true is not scored against: the run's own readings are")
    if unused:
        notes.append(f"columns not used: {named(unused)}")
    return columns


def _column_called(header: str) -> str | None:
    if (match := _QUANTILE.fullmatch(header.strip())) and 0 < (level := float(f".{match[1]}")) < 1:
        return quantile_column(level)
    return _BY_KEY.get(key(header))


def _uncrossed(quantiles: pd.DataFrame, notes: list[str]) -> dict[str, pd.Series]:
    """Sort each row's quantiles, as those of bglp's own models are. Blanks stay where they are."""
    given = quantiles.to_numpy(float)
    rising, ordered = np.sort(given), given.copy()
    ordered[~np.isnan(given)] = rising[~np.isnan(rising)]
    if crossed := int((ordered > given).any(axis=1).sum()):
        notes.append(
            f"the quantiles cross in {counted(crossed, 'row')} of {len(given):,}, and are sorted "
            "there, which can only lower their pinball loss"
        )
    return {x: pd.Series(own, quantiles.index) for x, own in zip(quantiles, ordered.T, strict=True)}


def _glucose(column: pd.Series) -> pd.Series:
    values = numbers(column)
    if (faulty := values.abs() > _BEYOND_ANY_GLUCOSE).any():
        raise bad_cell(column, faulty, "is not glucose in any unit")
    return values


def _whole(column: pd.Series) -> pd.Series:
    values = numbers(column)
    if (faulty := (values % 1 != 0) | ~values.between(0, 2**32)).any():
        raise bad_cell(column, faulty, "is not a whole number of 0 or more")
    return values.astype(np.int64)


def _of_patients(
    path: Path, rows: pd.DataFrame, patients: Collection[str], notes: list[str]
) -> pd.DataFrame:
    """Return the rows of the run's patients, under the run's ids.

    An id matches as written, or else as a spreadsheet or pandas would have changed it.
    """
    alike = Counter(map(_loosely, patients))
    by_loose = {_loosely(id): id for id in patients if alike[_loosely(id)] == 1}
    ids = {
        id: id if id in patients else by_loose.get(_loosely(id)) for id in rows["patient"].unique()
    }
    unknown = [id for id, known in ids.items() if known is None]
    if len(unknown) == len(ids):
        raise InputError(
            f"{path} has none of the run's patients: it has {named(unknown)}, and the run "
            f"{named(list(patients))}"
        )
    if unknown:
        notes.append(f"patients that are not in the run: {named(unknown)}")
    if changed := [f"{id} as {known}" for id, known in ids.items() if known not in (None, id)]:
        notes.append(f"read patient {named(changed)}")
    return rows.assign(patient=rows["patient"].map(ids)).dropna(subset="patient")


def _loosely(id: str) -> str:
    """Return an id in a form that survives a spreadsheet.

    007, 7 and 7.0 are alike, and so are =1+1 and the '=1+1 that guards a spreadsheet.
    """
    id = unicodedata.normalize("NFC", id).strip().lstrip("'")
    number = re.fullmatch(r"0*(\d+)(?:[.,]0+)?", id)
    return number[1] if number else id


def _without_repeats(path: Path, rows: pd.DataFrame, notes: list[str]) -> pd.DataFrame:
    if not rows.duplicated(_FORECAST).any():
        return rows
    distinct = rows.drop_duplicates()
    if (again := distinct.duplicated(_FORECAST)).any():
        row = distinct[again].iloc[0]
        raise InputError(
            f"{path}, row {row.name}: a second, different forecast for patient {row['patient']} "
            f"from {row['origin']} at {row['horizon_min']} minutes; tell them apart with a column "
            "named system or seed"
        )
    notes.append(f"{counted(len(rows) - len(distinct), 'repeated row')} left out")
    return distinct


def _on_grid(rows: pd.DataFrame, interval: int, notes: list[str]) -> pd.DataFrame:
    """Move each origin to the nearest slot of the run's grid, as its reading was moved."""
    slot = (nearest_slot(rows["origin"], interval) * interval).astype("datetime64[m]")
    distance = (rows["origin"] - slot).abs()
    placed = rows.assign(origin=slot.astype("datetime64[us]"), distance=distance)
    if (distance > pd.Timedelta(0)).any():
        # From a finer grid, a neighbour must not stand in for a forecast that is missing.
        spacing = rows.sort_values("origin").groupby(KEYS)["origin"].diff().median()
        placed = placed[~(placed["distance"] > spacing / 2)]
        placed = placed.sort_values("distance", kind="stable").drop_duplicates(_FORECAST)
        notes.append(
            f"{counted(int((distance > pd.Timedelta(0)).sum()), 'origin')} off the run's grid of "
            f"{interval} minutes; each slot takes the nearest"
        )
    return placed.drop(columns="distance").reset_index(drop=True)
