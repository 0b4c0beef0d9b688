"""What one file holds about one person, and how a table's columns become that."""

from collections import Counter
from collections.abc import Mapping
from dataclasses import dataclass, field

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from bglp.data.cohort import MG_DL_PER_MMOL_L
from bglp.data.glucose import HIGH_MG_DL, LOW_MG_DL, read_glucose, settle_unit, unit_in
from bglp.data.options import ReadOptions, setting
from bglp.data.tables import bad_cell, numbers
from bglp.data.times import Times, read_times

# Beside the kinds of a Person's events: units an hour, scheduled and overriding the schedule.
RATE, TEMPORARY_RATE = "rate", "temporary rate"
RATE_HOLDS_MIN = 24 * 60
NO_TIMES = Times(np.empty(0, np.int64), None, "")


@dataclass
class Recording:
    """Times are seconds since 1970 on the file's clock; `offset` from UTC is NaN if unstated."""

    format: str
    readings: pd.DataFrame = field(default_factory=lambda: reading_rows(NO_TIMES, [], []))
    events: list[pd.DataFrame] = field(default_factory=list)
    dropped: Counter[str] = field(default_factory=Counter)
    unit: str = ""
    date_order: str = ""
    notes: list[str] = field(default_factory=list)
    person: str | None = None
    """The id, if the file gives one that may be shown."""
    owner: int | None = field(default=None, repr=False)
    """A hash of the name or serial number inside, to tell which exports belong together."""
    signals: dict[str, pd.DataFrame] = field(default_factory=dict)
    """The `event_rows` of each further column."""


def reading_rows(times: Times, glucose: ArrayLike, censored: ArrayLike) -> pd.DataFrame:
    glucose, censored = np.asarray(glucose, float), np.asarray(censored, np.int8)
    glucose = np.where(censored == 0, glucose, np.where(censored < 0, LOW_MG_DL, HIGH_MG_DL))
    return pd.DataFrame({**_timed(times), "glucose": glucose, "censored": censored})


def event_rows(kind: str, times: Times, amounts: ArrayLike, minutes: ArrayLike = 0) -> pd.DataFrame:
    """`minutes` is how long an amount was spread over, or how long a rate holds at most."""
    columns = {"amount": np.asarray(amounts, float), "minutes": np.asarray(minutes, float)}
    rows = pd.DataFrame({**_timed(times), "kind": kind, **columns})
    return rows[rows["amount"].notna()]


def _timed(times: Times) -> dict[str, np.ndarray | float]:
    return {"time": times.clock, "offset": np.nan if times.offset is None else times.offset}


def from_columns(
    format: str,
    options: ReadOptions,
    time: pd.Series,
    glucose: pd.Series,
    *,
    amounts: Mapping[str, pd.Series] = {},
    left_out: Mapping[str, pd.Series] = {},
    person: pd.Series | None = None,
    signals: Mapping[str, pd.Series] = {},
    marks: Mapping[str, pd.Series] = {},
) -> list[Recording]:
    """One recording for each person in a table.

    `amounts` has a column for each kind of event. `left_out` marks, by reason, the rows whose
    glucose is not the sensor's. `marks` are further facts about each reading: `sequence` orders
    the rows where their times cannot, and `censored` and `is_test` are as `to_frame` writes them.
    """
    source = time.attrs.get("source", format)
    reasons = {reason: rows.to_numpy(bool) for reason, rows in left_out.items()}
    excluded = np.any([np.zeros(len(time), bool), *reasons.values()], axis=0)
    values, censored = read_glucose(glucose.mask(excluded) if reasons else glucose)
    logged = {kind: numbers(column).to_numpy() for kind, column in amounts.items()}
    is_reading = ~np.isnan(values) | (censored != 0)
    measured = {name: column.to_numpy(float) for name, column in signals.items()}
    others = (*logged.values(), *measured.values())
    is_used = np.any([is_reading, *(~np.isnan(x) for x in others)], axis=0)
    reasons["no glucose value"] = ~is_used & ~excluded
    reasons["no time"] = is_used & time.isna().to_numpy()
    is_used &= ~reasons["no time"]

    times = read_times(time if is_used.all() else time[is_used], options.date_order)
    place = np.cumsum(is_used) - 1
    stated_unit = unit_in(str(glucose.name))

    def times_of(rows: np.ndarray) -> Times:
        offset = None if times.offset is None else times.offset[place[rows]]
        return Times(times.clock[place[rows]], offset, times.order)

    recordings = []
    for name, rows in rows_by_person(person, is_used).items():
        dropped = Counter({reason: int(marked[rows].sum()) for reason, marked in reasons.items()})
        rows = rows[is_used[rows]]
        read = rows[is_reading[rows]]
        where = source if name is None else f"{source}, person {name}"
        unit = settle_unit(values[read], stated_unit, options.unit, where)
        mg_dl = values[read] * (MG_DL_PER_MMOL_L if unit == "mmol/L" else 1)
        readings = reading_rows(times_of(read), mg_dl, censored[read])
        for mark, column in marks.items():
            readings[mark] = column.to_numpy()[read]
        events = [
            event_rows(kind, times_of(rows), column[rows], RATE_HOLDS_MIN * (kind == RATE))
            for kind, column in logged.items()
        ]
        recording = Recording(format, readings, events, dropped, unit, times.order, _notes(times))
        recording.person = name
        recording.signals = {x: event_rows(x, times_of(rows), measured[x][rows]) for x in measured}
        recordings.append(recording)
    return recordings


def _notes(times: Times) -> list[str]:
    if times.order != "no date":
        return []
    return ["the times have no dates: the rows are taken as consecutive days from 2000-01-01"]


def rows_by_person(person: pd.Series | None, is_used: np.ndarray) -> dict[str | None, np.ndarray]:
    if person is None:
        return {None: np.arange(len(is_used))}
    codes, names = person.factorize()
    if (nameless := (codes < 0) & is_used).any():
        problem = f"is no id: fill it in, or set {setting('person_column')} to another column"
        raise bad_cell(person.astype("str").fillna(""), nameless, problem)
    order = np.argsort(codes, kind="stable")
    groups = np.split(order, np.searchsorted(codes[order], np.arange(len(names))))[1:]
    ids = [str(int(x) if isinstance(x, float) and x.is_integer() else x) for x in names.tolist()]
    return dict(zip(ids, groups, strict=True))
