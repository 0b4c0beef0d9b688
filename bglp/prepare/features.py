"""Summaries of one person's past, one value per slot. None looks beyond its own slot."""

from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from bglp.data.cohort import EVENT_KINDS
from bglp.data.grid import DAY_MIN, Rows
from bglp.prepare import filters
from bglp.prepare.filters import Series

EVENTS_USED = {
    "on_board": ("carbs", "bolus"),
    "routine": ("carbs", "bolus"),
    "background": ("basal", "activity"),
}
_REFIT_MIN = 2 * 60
_MEMORY_MIN = 30 * DAY_MIN
_PENALTY = 20


@dataclass(frozen=True)
class PersonSeries:
    interval: int
    minute: Rows
    glucose: Series
    events: Mapping[str, Series]
    levels: Mapping[str, Series]

    @cached_property
    def held(self) -> Series:
        return filters.hold(self.glucose).astype(np.float64)

    @cached_property
    def change(self) -> Series:
        """From one slot to the next; NaN unless both are real."""
        return np.diff(self.glucose, prepend=np.nan)

    def logged(self, kinds: Iterable[str]) -> list[Series]:
        return [self.events[kind] for kind in kinds if kind in self.events]

    def ago(self, values: Series, minutes: int, before: float = np.nan) -> Series:
        steps = min(max(minutes // self.interval, 1), len(values))
        return np.concatenate([np.full(steps, before), values[:-steps]])

    def decayed(self, values: Series, minutes: float) -> Series:
        return filters.decay(values, keep=np.exp(-self.interval / minutes))

    def mean(self, values: Series, minutes: float) -> Series:
        """Return an exponentially weighted mean that passes over NaN; 0 until there is a value."""
        known = ~np.isnan(values)
        weight = self.decayed(known.astype(np.float64), minutes)
        return self.decayed(np.where(known, values, 0), minutes) / np.maximum(weight, 1e-12)

    @cached_property
    def movement(self) -> Series:
        """The size of each real step, per slot, whatever the sensor's own interval."""
        since = np.diff(filters.last_real(self.glucose), prepend=0)
        size = np.abs(np.diff(self.held, prepend=self.held[0])) / np.maximum(since, 1)
        return np.where((since > 0) & (since * self.interval <= 15), size, np.nan)


def on_earlier_days(
    person: PersonSeries, values: Series, blur_min: int, days: float, prior_days: float = 0.5
) -> Callable[[int], Series]:
    """Return the mean of earlier days at a time of day, some minutes on.

    It is shrunk towards 0 as if by `prior_days` more days.
    """
    from scipy.ndimage import gaussian_filter1d

    day, length = DAY_MIN // person.interval, len(values)
    known = ~np.isnan(values)

    def over_days(series: Series) -> Series:
        # A day late, so that neither the blur nor a look a few hours on reaches the present.
        delayed = np.pad(series, (day, -length % day))
        blurred = gaussian_filter1d(delayed, blur_min / person.interval, mode="constant")
        return filters.decay(blurred.reshape(-1, day).T, np.exp(-1 / days)).T.ravel()

    usual = over_days(np.where(known, values, 0)) / (over_days(known * 1.0) + prior_days / days)
    return lambda minutes: usual[minutes // person.interval :][:length]


def level(person: PersonSeries) -> Iterator[Series]:
    yield person.held


def time_of_day(person: PersonSeries) -> Iterator[Series]:
    angle, minute = 2 * np.pi * np.arange(DAY_MIN) / DAY_MIN, person.minute % DAY_MIN
    for cycles in (1, 2, 4):
        yield np.sin(cycles * angle)[minute]
        yield np.cos(cycles * angle)[minute]


def history(person: PersonSeries) -> Iterator[Series]:
    """Yield where glucose stands against its recent and its usual self, and how restless it is."""
    for minutes in (10, 30, 90, 360, DAY_MIN):
        yield person.held - person.mean(person.glucose, minutes)
    usual = person.mean(person.glucose, 7 * DAY_MIN)
    yield usual
    yield person.held - usual
    for minutes in (180, 7 * DAY_MIN):
        yield np.log1p(person.mean(np.abs(person.glucose - usual), minutes))
    for minutes in (20, 120, 2 * DAY_MIN):
        yield np.log1p(person.mean(person.movement, minutes))
    for minutes in (10, 120):
        yield person.decayed(np.isnan(person.glucose).astype(np.float64), minutes)


def on_board(person: PersonSeries) -> Iterator[Series]:
    """Yield meals and boluses as amounts that rise and fade over several time scales."""
    for amounts in person.logged(EVENTS_USED["on_board"]):
        for minutes in (10, 30, 90):
            fading = person.decayed(amounts, minutes)
            yield np.sqrt(fading.clip(0))
            yield np.sqrt(person.decayed(fading, minutes).clip(0))


def background(person: PersonSeries) -> Iterator[Series]:
    """Yield recent basal insulin and activity."""
    for amounts in person.logged(EVENTS_USED["background"]):
        for minutes in (15, 90):
            yield np.sqrt(person.decayed(amounts, minutes).clip(0))


def signals(person: PersonSeries) -> Iterator[Series]:
    """Yield further signals: levels against their recent selves, and amounts as they fade."""
    for values in person.levels.values():
        yield values
        yield person.mean(values, 30) - person.mean(values, 2 * DAY_MIN)
        yield person.mean(values, 120) - person.mean(values, 2 * DAY_MIN)
        yield person.decayed(np.isnan(values).astype(np.float64), 15)
    for amounts in person.logged(name for name in person.events if name not in EVENT_KINDS):
        for minutes in (15, 90):
            fading = person.decayed(amounts, minutes)
            yield np.sign(fading) * np.sqrt(np.abs(fading))


def routine(person: PersonSeries) -> Iterator[Series]:
    """Yield what this person's glucose, meals and doses did next at this time on earlier days."""
    excess = person.glucose - person.mean(person.glucose, 7 * DAY_MIN)
    for blur_min, days in ((15, 10), (40, 20)):
        usual = on_earlier_days(person, excess, blur_min, days)
        yield usual(0)
        for minutes in (30, 60, 120):
            yield usual(minutes) - usual(0)
    yield on_earlier_days(person, person.movement, 30, 20)(30)
    for amounts in person.logged(EVENTS_USED["routine"]):
        usual = on_earlier_days(person, amounts.astype(np.float64), 30, 20)
        yield from (np.sqrt(usual(minutes).clip(0)) for minutes in (0, 45))


def extremes(person: PersonSeries) -> Iterator[Series]:
    """Yield how far glucose is from its recent peaks and troughs, and how far it has come."""
    from scipy.ndimage import maximum_filter1d

    for minutes in (60, 180, 360):
        slots = minutes // person.interval
        for side in (person.held, -person.held):
            yield maximum_filter1d(side, slots, origin=(slots - 1) // 2, mode="nearest") - side
    for minutes in (15, 30, 60):
        yield person.held - person.ago(person.held, minutes, person.held[0])
    yield np.log(person.held)
    yield (90 - person.held).clip(0)


def response(person: PersonSeries) -> Iterator[Series]:
    """Yield forecasts by a regression on this person's own past, which adapts a model shared by
    all."""
    causes = [
        person.held - person.mean(person.glucose, minutes) for minutes in (5, 15, 45, 150, DAY_MIN)
    ]
    for minutes in (30, 60):
        yield _running_regression(person, causes, minutes)


def _running_regression(person: PersonSeries, causes: Sequence[Series], ahead_min: int) -> Series:
    """The coming change by ridge regression, solved again every few hours on what came before."""
    block, length = _REFIT_MIN // person.interval, len(person.glucose)
    change = person.glucose - person.ago(person.glucose, ahead_min)
    pairs = np.column_stack([*(person.ago(cause, ahead_min, 0) for cause in causes), change])
    pairs[np.isnan(change)] = 0
    # One empty block first, so that each block's slopes come from the blocks before it.
    blocks = np.pad(pairs, ((block, -length % block), (0, 0))).reshape(-1, block, len(causes) + 1)
    fade = _REFIT_MIN / _MEMORY_MIN
    sums = filters.decay((blocks.swapaxes(1, 2) @ blocks).T, 1 - fade).T / fade
    gram = sums[:, :-1, :-1] + _PENALTY * np.eye(len(causes))
    slopes = np.linalg.solve(gram, sums[:, :-1, -1:])[..., 0].repeat(block, axis=0)[:length]
    return (slopes * np.column_stack(causes)).sum(axis=1)


def difficulty(person: PersonSeries) -> Iterator[Series]:
    """Yield what foretells the size of an error."""
    yield np.log(person.held)
    for minutes in (15, 120, DAY_MIN):
        yield np.log1p(person.mean(person.movement, minutes))
    yield from time_of_day(person)
    for amounts in person.logged(EVENTS_USED["on_board"]):
        yield np.sqrt(person.decayed(amounts, 45).clip(0))


Feature = Callable[[PersonSeries], Iterator[Series]]

FEATURES: dict[str, Feature] = {
    feature.__name__: feature
    for feature in (
        level,
        time_of_day,
        history,
        on_board,
        background,
        signals,
        routine,
        extremes,
        response,
    )
}
