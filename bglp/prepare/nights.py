"""What a night is, whether it had a low, and what is known of it at bedtime."""

from collections.abc import Collection, Iterator, Sequence
from dataclasses import dataclass
from functools import cached_property
from math import ceil
from typing import Self

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from bglp.data.grid import DAY_MIN, Rows, Timeline
from bglp.prepare import filters
from bglp.prepare.features import EVENTS_USED, PersonSeries, on_earlier_days
from bglp.prepare.filters import Series
from bglp.prepare.scaling import Floats

READING_STANDS_MIN = 15
"""How long a reading stands for glucose.

It lets a sensor that reads every 15 minutes cover a night on either grid.
"""
LEAST_COVERED = 0.7
RECENT_DAYS = 14


@dataclass(frozen=True)
class Night:
    """The hours of a night, and what counts as a low in it.

    It has a low if glucose stays under `low_below` for `low_minutes` after bedtime.
    """

    bedtime_hour: float
    hours: float
    low_below: float
    low_minutes: float

    @property
    def minutes(self) -> int:
        return round(60 * self.hours)


@dataclass(frozen=True)
class PersonNights:
    """One person's nights. Each is known by its start: a row of their own, at any time of day."""

    night: Night
    series: PersonSeries
    first_row: int
    """Where their rows begin in the cohort's timeline."""

    @classmethod
    def of(
        cls, timeline: Timeline, person: int, night: Night, hidden: Collection[str] = ()
    ) -> Self:
        """Return one person's nights. `hidden` are the kinds of event to take as never logged."""
        own = timeline.alone(person)
        events = {kind: amounts for kind, amounts in own.events.items() if kind not in hidden}
        series = PersonSeries(own.interval, own.minute, own.glucose, events, {})
        return cls(night, series, int(timeline.bounds[person]))

    @property
    def steps(self) -> int:
        return self.night.minutes // self.series.interval

    def starts(self, offsets_min: Sequence[int] = (0,)) -> Rows:
        """Return the slots at these offsets from a bedtime that have a reading, and no low."""
        times = (round(60 * self.night.bedtime_hour) + np.array(offsets_min)) % DAY_MIN
        is_time = np.isin(self.series.minute % DAY_MIN, times)
        return np.flatnonzero(is_time & (self._standing >= self.night.low_below))

    def scored(self, span: slice, offsets_min: Sequence[int] = (0,)) -> Rows:
        """Return those `starts` in a span of the cohort's timeline whose outcome is known."""
        starts = self.starts(offsets_min)
        is_inside = (span.start <= starts + self.first_row) & (starts + self.first_row < span.stop)
        return starts[is_inside & ~np.isnan(self.lowest(starts))]

    def within(self, span: slice, offsets_min: Sequence[int] = (0,)) -> Rows:
        """As `scored`, for the nights that also end in the span."""
        return self.scored(slice(span.start, span.stop - self.steps), offsets_min)

    def lowest(self, starts: Rows) -> Floats:
        """Return the lowest level that each night kept to for as long as a low lasts.

        It is NaN where too little of the night has readings.
        """
        return self._lowest_behind[starts + self.steps].astype(np.float32)

    def times(self, starts: Rows) -> np.ndarray:
        # From the reading, since the empty slots of a long gap stand for later days.
        latest = self._latest[starts]
        minutes = self.series.minute[latest] + (starts - latest) * self.series.interval
        return minutes.astype("datetime64[m]").astype("datetime64[us]")

    def last_reading(self, starts: Rows) -> Floats:
        return self._standing[starts].astype(np.float32)

    def recent_lows(self, starts: Rows) -> Floats:
        """Return the share of the readings of the `RECENT_DAYS` before each start that were low."""
        glucose, minute, latest = self.series.glucose, self.series.minute, self._latest[starts]
        before = np.searchsorted(minute, minute[latest] - RECENT_DAYS * DAY_MIN, "right")
        lows, readings = (
            np.append(0, np.cumsum(counted))
            for counted in (glucose < self.night.low_below, ~np.isnan(glucose))
        )
        share = (lows[latest + 1] - lows[before]) / (readings[latest + 1] - readings[before])
        return share.astype(np.float32)

    def inputs(self, starts: Rows) -> Floats:
        """Return what a classifier sees, as of the last reading.

        Saved classifiers expect exactly these columns.
        """
        latest = self._latest[starts]
        groups = self._present(), self._past_days(), self._earlier_nights(), self._doses()
        return np.column_stack([x[latest] for group in groups for x in group]).astype(np.float32)

    @cached_property
    def _latest(self) -> Rows:
        return filters.last_real(self.series.glucose)

    @cached_property
    def _standing(self) -> Series:
        """The latest reading, for as long as it stands."""
        age = (np.arange(len(self._latest)) - self._latest) * self.series.interval
        return np.where((age >= 0) & (age < READING_STANDS_MIN), self.series.held, np.nan)

    @cached_property
    def _lowest_behind(self) -> Series:
        """`lowest` of the night that ends at each slot."""
        lasting = min(ceil(self.night.low_minutes / self.series.interval), self.steps)
        glucose = np.pad(self._standing, (self.steps - 1, 0), constant_values=np.nan)
        kept_to = sliding_window_view(glucose, lasting).max(axis=1)
        lowest = np.fmin.reduce(sliding_window_view(kept_to, self.steps - lasting + 1), axis=1)
        covered = sliding_window_view(~np.isnan(glucose), self.steps).mean(axis=1)
        return np.where(covered >= LEAST_COVERED, lowest, np.nan)

    def _present(self) -> Iterator[Series]:
        """Where glucose is and where it is heading, how restless it is, and the time of day."""
        person, limit = self.series, self.night.low_below
        level = np.log(person.held)
        yield from (level, 100 / person.held, np.exp((limit - person.held).clip(max=0) / 25))
        for minutes in (10, 30, 90, 240):
            yield level - person.mean(np.log(person.glucose), minutes)
        for minutes in (15, 30, 60):
            yield level - person.ago(level, minutes, level[0])
        in_half_an_hour = 3 * person.held - 2 * person.ago(person.held, 15, person.held[0])
        yield np.log(in_half_an_hour.clip(filters.SENSOR_RANGE[0]))
        yield np.exp((limit - 10 - in_half_an_hour).clip(max=0) / 30)
        for minutes in (120, DAY_MIN, RECENT_DAYS * DAY_MIN):
            yield np.log1p(person.mean(person.movement, minutes))
        yield person.decayed(np.isnan(self._standing).astype(np.float64), 120)
        angle = 2 * np.pi * (person.minute % DAY_MIN) / DAY_MIN
        yield from (np.sin(angle), np.cos(angle))

    def _past_days(self) -> Iterator[Series]:
        """The time spent low and nearly low, and glucose's mean and spread, at several scales."""
        level, low, nearly_low = np.log(self._standing), self._under(0, 5), self._under(20, 8)
        for days in (0.25, 1, 4, RECENT_DAYS, 60):
            mean = self._shrunk_mean(level, days, 5.0)
            yield mean
            yield np.sqrt(self._shrunk_mean((level - mean) ** 2, days, 0.1))
            yield np.sqrt(self._shrunk_mean(low, days, 0.03))
            yield np.sqrt(self._shrunk_mean(nearly_low, days, 0.1))

    def _earlier_nights(self) -> Iterator[Series]:
        """How the same hours went on earlier days."""
        person, lowest, minutes = self.series, self._lowest_behind, self.night.minutes
        level = np.log(self._standing)
        low = soft_low(lowest, self.night.low_below, 4)
        depth = np.log(lowest.clip(50, 200)) - 4.6
        for_its_start = depth - 0.35 * (person.ago(level, minutes) - 5)
        for blur_min, days in ((40, 2), (40, 8), (60, 40)):
            yield on_earlier_days(person, depth, blur_min, days, 1.5)(minutes)
            yield on_earlier_days(person, for_its_start, blur_min, days, 1.5)(minutes)
            share = 0.15 + on_earlier_days(person, low - 0.15, blur_min, days, 3)(minutes)
            yield np.log((share + 0.005) / (1.005 - share))
        excess = level - person.mean(level, 7 * DAY_MIN)
        for values in (excess, self._under(20, 8) - 0.1):
            usual = on_earlier_days(person, values, 40, 20)
            yield from (usual(round(part * minutes)) for part in (0, 0.2, 0.5, 0.8))

    def _doses(self) -> Iterator[Series]:
        """Recent carbs and boluses against the person's usual. 1 if they never log any."""
        person = self.series
        for kind in EVENTS_USED["on_board"]:
            amounts = person.events.get(kind, np.zeros(len(person.minute))).clip(0)
            usual = person.mean(np.where(np.isnan(self._standing), np.nan, amounts), 7 * DAY_MIN)
            for minutes in (30, 90, 360):
                fading = person.decayed(amounts, minutes)
                yield np.sqrt((fading + 1e-6) / (usual + 0.1 * fading + 1e-6))

    def _under(self, margin: float, softness: float) -> Series:
        return soft_low(self._standing, self.night.low_below + margin, softness)

    def _shrunk_mean(self, values: Series, days: float, typical: float) -> Series:
        """A fading mean that starts from four hours of a typical value."""
        known, minutes, prior = ~np.isnan(values), days * DAY_MIN, 240 / (days * DAY_MIN)
        total = self.series.decayed(np.where(known, values, 0), minutes) + prior * typical
        return total / (self.series.decayed(known.astype(np.float64), minutes) + prior)


def clock(hour: float) -> str:
    """Return an hour of the day, such as 22.5, as 22:30."""
    return "{:02}:{:02}".format(*divmod(round(60 * hour), 60))


def soft_low(glucose: np.ndarray, limit: float, softness: float) -> np.ndarray:
    """Return 1 far under the limit and 0 far over it, fading over a few times `softness`."""
    return 0.5 + 0.5 * np.tanh(0.5 * ((limit - glucose) / softness).astype(np.float64))
