"""Summaries of one person's past, a value a slot. None looks beyond its own slot."""

from collections.abc import Callable, Iterator, Mapping
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from bglp.data.grid import DAY_MIN, Rows
from bglp.prepare import filters
from bglp.prepare.filters import Series


@dataclass(frozen=True)
class Past:
    interval: int
    minute: Rows
    glucose: Series
    events: Mapping[str, Series]

    @cached_property
    def held(self) -> Series:
        return filters.hold(self.glucose).astype(np.float64)

    @cached_property
    def change(self) -> Series:
        """From one slot to the next; NaN unless both are real."""
        return np.diff(self.glucose, prepend=np.nan)

    def ago(self, values: Series, minutes: int, before: float = np.nan) -> Series:
        steps = min(max(minutes // self.interval, 1), len(values))
        return np.concatenate([np.full(steps, before), values[:-steps]])

    def decayed(self, values: Series, minutes: float) -> Series:
        return filters.decay(values, keep=np.exp(-self.interval / minutes))

    def mean(self, values: Series, minutes: float) -> Series:
        """An exponentially weighted mean that passes over NaN; 0 until there is a value."""
        known = ~np.isnan(values)
        weight = self.decayed(known.astype(np.float64), minutes)
        return self.decayed(np.where(known, values, 0), minutes) / np.maximum(weight, 1e-12)

    @cached_property
    def movement(self) -> Series:
        """The size of each real step, per slot, whatever the sensor's own interval."""
        since = np.diff(filters.last_real(self.glucose), prepend=0)
        size = np.abs(np.diff(self.held, prepend=self.held[0])) / np.maximum(since, 1)
        return np.where((since > 0) & (since * self.interval <= 15), size, np.nan)


def level(past: Past) -> Iterator[Series]:
    yield past.held


def time_of_day(past: Past) -> Iterator[Series]:
    angle = 2 * np.pi * (past.minute % DAY_MIN) / DAY_MIN
    for cycles in (1, 2, 4):
        yield np.sin(cycles * angle)
        yield np.cos(cycles * angle)


def history(past: Past) -> Iterator[Series]:
    """Where glucose stands against its recent and its usual self, and how restless it is."""
    for minutes in (10, 30, 90, 360, DAY_MIN):
        yield past.held - past.mean(past.glucose, minutes)
    usual = past.mean(past.glucose, 7 * DAY_MIN)
    yield usual
    yield past.held - usual
    for minutes in (180, 7 * DAY_MIN):
        yield np.log1p(past.mean(np.abs(past.glucose - usual), minutes))
    for minutes in (20, 120, 2 * DAY_MIN):
        yield np.log1p(past.mean(past.movement, minutes))
    for minutes in (10, 120):
        yield past.decayed(np.isnan(past.glucose).astype(np.float64), minutes)


def on_board(past: Past) -> Iterator[Series]:
    """Each kind of event as amounts that rise and fade over several time scales."""
    for amounts in past.events.values():
        for minutes in (10, 30, 90):
            fading = past.decayed(amounts, minutes)
            yield np.sqrt(fading.clip(0))
            yield np.sqrt(past.decayed(fading, minutes).clip(0))
        yield np.sqrt(past.decayed(amounts, 2 * DAY_MIN).clip(0))


def difficulty(past: Past) -> Iterator[Series]:
    """What foretells the size of an error."""
    yield np.log(past.held)
    for minutes in (15, 120, DAY_MIN):
        yield np.log1p(past.mean(past.movement, minutes))
    yield from time_of_day(past)
    for kind in ("carbs", "bolus"):
        if kind in past.events:
            yield np.sqrt(past.decayed(past.events[kind], 45).clip(0))


Feature = Callable[[Past], Iterator[Series]]

FEATURES: dict[str, Feature] = {
    feature.__name__: feature for feature in (level, time_of_day, history, on_board)
}
