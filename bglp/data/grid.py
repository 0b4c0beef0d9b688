"""A cohort on one regular grid, every person end to end in the same arrays."""

from collections import Counter
from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass, field, replace
from functools import partial

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from bglp.data.cohort import EVENT_KINDS, Cohort, Person
from bglp.data.interval import usual_interval
from bglp.utils.digest import digest

Rows = NDArray[np.int64]

DAY_MIN = 24 * 60
SENSOR_FAULT_BELOW = 20
LEVEL_HOLDS_MIN = 60


@dataclass(frozen=True)
class Timeline:
    """A cohort on a regular grid, with all people end to end in the same arrays.

    Each person is a day of empty slots, then their readings; a last empty day ends it all. Whole
    days are cut from a gap until under two remain. So stepping up to a day from a reading is
    stepping in time, never into another person, and a gap of years costs no memory.
    """

    interval: int
    patients: tuple[str, ...]
    bounds: Rows
    """Where each person starts, then where the last one ends."""
    minute: Rows
    """Each slot's time, in minutes since 1970."""
    glucose: NDArray[np.float32]
    """Each slot's reading in mg/dL, or NaN where there is none."""
    events: Mapping[str, NDArray[np.float32]]
    """Amounts: each kind that anyone logged, and the further signals that were asked for."""
    levels: Mapping[str, NDArray[np.float32]] = field(default_factory=dict)
    """Further signals, such as heart rate. NaN where none was measured lately."""
    covariates: Mapping[str, np.ndarray] = field(default_factory=dict)
    """The inputs from a table of people, each with a value for each person."""

    @property
    def day(self) -> int:
        return DAY_MIN // self.interval

    @property
    def logged(self) -> tuple[str, ...]:
        """The names of its events and levels."""
        return (*self.events, *self.levels)

    def person(self, index: int) -> slice:
        return slice(int(self.bounds[index]), int(self.bounds[index + 1]))

    def people(self) -> Iterator[slice]:
        return map(self.person, range(len(self.patients)))

    def alone(self, index: int) -> "Timeline":
        """Return one person's timeline. Its rows are theirs here, less `bounds[index]`."""
        own = self.person(index)

        def cut(values: np.ndarray, empty: float) -> np.ndarray:
            return np.pad(values[own], (0, self.day), constant_values=empty)

        last_day = self.minute[own.stop - 1] + self.interval * np.arange(1, self.day + 1)
        return Timeline(
            interval=self.interval,
            patients=self.patients[index : index + 1],
            bounds=np.array([0, own.stop - own.start]),
            minute=np.concatenate([self.minute[own], last_day]),
            glucose=cut(self.glucose, np.nan),
            events={kind: cut(amounts, 0) for kind, amounts in self.events.items()},
            levels={name: cut(values, np.nan) for name, values in self.levels.items()},
            covariates={name: own[index : index + 1] for name, own in self.covariates.items()},
        )

    def with_signals(self, events: Iterable[str], levels: Iterable[str]) -> "Timeline":
        """Return the timeline with just these signals. One that it lacks was never logged."""
        nothing, unknown = np.zeros_like(self.glucose), np.full_like(self.glucose, np.nan)
        return replace(
            self,
            events={kind: self.events.get(kind, nothing) for kind in events},
            levels={name: self.levels.get(name, unknown) for name in levels},
        )

    def owner(self, rows: Rows) -> Rows:
        return np.searchsorted(self.bounds, rows, side="right") - 1

    def times(self, rows: Rows) -> NDArray[np.datetime64]:
        return self.minute[rows].astype("datetime64[m]").astype("datetime64[us]")

    def origins(self, span: slice, steps: Sequence[int] = ()) -> Rows:
        """Return real readings in `span` that have a real reading, also in it, each of `steps`
        later."""
        real = ~np.isnan(self.glucose[span])
        usable = real[: max(len(real) - max(steps, default=0), 0)].copy()
        for step in steps:
            usable &= real[step : step + len(usable)]
        return np.flatnonzero(usable) + span.start

    def fingerprint(self) -> str:
        named = (*self.events.items(), *self.levels.items(), *self.covariates.items())
        signals = [part for item in named for part in item]
        return digest(self.interval, self.patients, self.minute, self.glucose, *signals)


def sound_readings(person: Person) -> pd.DataFrame:
    is_sound = person.readings["glucose"].to_numpy() >= SENSOR_FAULT_BELOW
    return person.readings if is_sound.all() else person.readings[is_sound]


def own_interval(person: Person) -> int:
    """Return the grid, of 5 or 15 minutes, that suits the person's sensor."""
    return 5 if len(person.readings) < 2 or usual_interval(person.readings["time"]) <= 10 else 15


def common_interval(intervals: Sequence[int]) -> int:
    """Return the interval that most people have, or the coarser one if two tie."""
    counts = Counter(intervals)
    return max(counts, key=lambda interval: (counts[interval], interval))


def to_grid(
    cohort: Cohort,
    interval: int | None = None,
    amounts: Sequence[str] = (),
    levels: Sequence[str] = (),
    hold_min: int = LEVEL_HOLDS_MIN,
    signals_after_end: bool = False,
) -> Timeline:
    """Place a cohort in which everyone has a sound reading, with the further signals named.

    A level stands for `hold_min` minutes after the slot in which it was measured. With
    `signals_after_end`, the closing day has what the last person logged after their last reading.
    """
    interval = interval or common_interval([own_interval(person) for person in cohort.people])
    day = DAY_MIN // interval
    kinds = [k for k in EVENT_KINDS if any(len(p.events.get(k, ())) for p in cohort.people)]
    slots, glucose = zip(*(_place_readings(p, interval) for p in cohort.people), strict=True)
    last_day = slots[-1][-1] + 1 + np.arange(day)
    minute = np.concatenate([*slots, last_day])
    minute *= interval

    def placed(name: str, place: Callable[[pd.Series | None, Rows, int], np.ndarray]) -> np.ndarray:
        logged = [person.events.get(name, person.signals.get(name)) for person in cohort.people]
        logged.append(logged[-1] if signals_after_end else None)
        spans = zip(logged, [*slots, last_day], strict=True)
        return np.concatenate([place(values, own, interval) for values, own in spans])

    return Timeline(
        interval=interval,
        patients=tuple(person.id for person in cohort.people),
        bounds=np.cumsum([0, *map(len, slots)]),
        minute=minute,
        glucose=np.concatenate([*glucose, np.full(day, np.nan, np.float32)]),
        events={kind: placed(kind, _place_events) for kind in [*kinds, *amounts]},
        levels={name: placed(name, partial(_place_levels, hold_min=hold_min)) for name in levels},
    )


def nearest_slot(times: object, interval: int) -> Rows:
    return (_seconds(times) + interval * 30) // (interval * 60)


def one_reading_a_slot(readings: pd.DataFrame, interval: int) -> tuple[Rows, np.ndarray]:
    """Return the slots that have a reading, and for each the reading nearest to its time.

    The earlier one wins a tie. Only readings with the very same time are averaged.
    """
    slots = nearest_slot(readings["time"], interval)
    if (np.diff(slots) > 0).all():  # as most records are, and it saves three sorts
        return slots, readings["glucose"].to_numpy(float)
    times, which = np.unique(np.asarray(readings["time"], "datetime64[us]"), return_inverse=True)
    values = np.bincount(which, readings["glucose"]) / np.bincount(which)
    slots = nearest_slot(times, interval)
    distance = np.abs(times - (slots * interval).astype("datetime64[m]"))
    order = np.lexsort((distance, slots))
    taken, first = np.unique(slots[order], return_index=True)
    return taken, values[order[first]]


def _next_slot(times: object, interval: int) -> Rows:
    return -(-_seconds(times) // (interval * 60))


def _seconds(times: object) -> Rows:
    return np.asarray(times, dtype="datetime64[s]").astype(np.int64)


def _place_readings(person: Person, interval: int) -> tuple[Rows, NDArray[np.float32]]:
    readings = sound_readings(person)
    taken, values = one_reading_a_slot(readings, interval)

    day = DAY_MIN // interval
    empty = np.diff(taken, prepend=taken[0] - day - 1) - 1
    strides = np.where(empty > day, day + empty % day, empty) + 1
    rows = np.cumsum(strides) - 1
    # Empty slots count back from the reading after them, whose history they are.
    slots = np.arange(rows[-1] + 1) + np.repeat(taken - rows, strides)
    glucose = np.full(len(slots), np.nan, np.float32)
    glucose[rows] = values
    return slots, glucose


def _place_events(amounts: pd.Series | None, slots: Rows, interval: int) -> NDArray[np.float32]:
    placed = np.zeros(len(slots), np.float32)
    if amounts is not None:
        next_slot = _next_slot(amounts.index, interval)
        rows = np.searchsorted(slots, next_slot).clip(max=len(slots) - 1)
        on_grid = slots[rows] == next_slot
        np.add.at(placed, rows[on_grid], amounts.to_numpy()[on_grid])
    return placed


def _place_levels(
    values: pd.Series | None, slots: Rows, interval: int, hold_min: int
) -> NDArray[np.float32]:
    """Return a signal's level in each slot.

    A slot has the mean of the values since the slot before, or else a recent slot's.
    """
    if values is None or values.empty:
        return np.full(len(slots), np.nan, np.float32)
    measured, which = np.unique(_next_slot(values.index, interval), return_inverse=True)
    means = np.bincount(which, values) / np.bincount(which)
    latest = np.searchsorted(measured, slots, side="right") - 1
    recent = (latest >= 0) & ((slots - measured[latest]) * interval <= hold_min)
    return np.where(recent, means[latest], np.nan).astype(np.float32)
