"""Summaries of one person's past, one value per slot. None looks beyond its own slot."""

from collections.abc import Callable, Iterable, Iterator, Mapping
from dataclasses import dataclass
from functools import cached_property
from itertools import combinations_with_replacement
from typing import NamedTuple, Self

import numpy as np

from bglp.data.cohort import EVENT_KINDS
from bglp.data.grid import DAY_MIN, Rows
from bglp.prepare import filters
from bglp.prepare.filters import Series
from bglp.prepare.own_past import coming_changes, mean_of_analogues, running_regression

EVENTS_USED = {
    "on_board": ("carbs", "bolus"),
    "routine": ("carbs", "bolus"),
    "outlook": ("carbs", "bolus"),
    "analogues": ("carbs", "bolus"),
    "background": ("basal", "activity"),
}
_USUAL_MIN = 14 * DAY_MIN
_EXCESS_UNIT = 50
_EXCESS_LOST = {60: 0.3, 120: 0.6, 240: 0.9}
"""The share of its distance from the person's mean that glucose typically loses, by minutes."""


@dataclass(frozen=True)
class PersonSeries:
    """One person's readings and signals on the grid, from which features are made."""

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
        """The change in glucose from one slot to the next, or NaN unless both are real."""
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
    """Yield glucose against its recent and its usual level, and how much it has been moving."""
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
    """Yield further signals: levels against their recent means, and amounts as they fade."""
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
    block, memory = 120 // person.interval, 30 * DAY_MIN // person.interval
    for minutes in (30, 60):
        step = minutes // person.interval
        changes = coming_changes(person.glucose, [step])
        yield running_regression(np.column_stack(causes), changes, step, block, memory, 20)[:, 0]


def routine_ahead(person: PersonSeries) -> Iterator[Series]:
    """Yield what this person's glucose did one to four hours on from this time on earlier days.

    That is where it stood, how much it rose, and how today has differed.
    """
    mean = person.mean(person.glucose, 7 * DAY_MIN)
    excess = person.glucose - mean
    usual = on_earlier_days(person, excess, 30, 30)
    for minutes in (120, 240):
        yield mean + usual(minutes) - person.held
    yield person.mean(excess - usual(0), 480)
    rise = (person.glucose - person.ago(person.held, 30)).clip(0)
    usual = on_earlier_days(person, rise, 30, 30)
    yield from (usual(minutes) for minutes in (60, 120, 210))
    for minutes in (90, 300):
        yield person.mean(rise - usual(0), minutes)


def outlook(person: PersonSeries) -> Iterator[Series]:
    """Yield the change in 1, 2 and 4 hours by a regression on this person's own past.

    Its slopes vary with the time of day.
    """
    state = _State.of(person)
    bent = np.tanh([state.excess, state.trend, state.lately, *state.doses[::2]])
    products = [a * b / 2 for a, b in combinations_with_replacement(bent, 2)]
    by_hour, by_three_hours = _around_the_clock(person, 24), _around_the_clock(person, 8)
    varying = [0.7 * by_three_hours * x for x in (state.excess, state.trend, *state.doses[1::2])]
    yield from _own_forecasts(person, state, np.vstack([*products, by_hour, *varying])).T


def analogues(person: PersonSeries) -> Iterator[Series]:
    """Yield the change in 1, 2 and 4 hours, corrected by similar moments of earlier days.

    A plain regression on this person's own past is corrected by its errors at those moments. The
    last series is how many such moments there were.
    """
    state = _State.of(person)
    forecasts = _own_forecasts(person, state)
    errors = coming_changes(person.glucose, _own_steps(person)) - forecasts
    course = [1.4 * state.excess, state.slope / 2, state.trend, state.lately / 2]
    place = np.column_stack([*course, *(1.2 * dose for dose in state.doses)])
    corrections, weight = mean_of_analogues(place, errors, person.interval)
    yield from (forecasts + corrections).T
    yield from corrections.T
    yield np.log1p(weight)


class _State(NamedTuple):
    """A person's state against their own last weeks. Each series varies by about 1 around 0."""

    excess: Series
    slope: Series
    trend: Series
    lately: Series
    today: Series
    doses: list[Series]
    """The doses of each kind over half an hour and over two hours. 0 for someone who logs none."""

    @classmethod
    def of(cls, person: PersonSeries) -> Self:
        usual = person.mean(person.glucose, _USUAL_MIN)
        logged = person.logged(EVENTS_USED["outlook"])
        rates = [_against_usual(person, kind, minutes) for kind in logged for minutes in (30, 120)]
        return cls(
            excess=(person.held - usual) / _EXCESS_UNIT,
            slope=(person.held - person.mean(person.glucose, 10)) / 10,
            trend=(person.held - person.mean(person.glucose, 45)) / 25,
            lately=(person.mean(person.glucose, 240) - usual) / 35,
            today=(person.mean(person.glucose, DAY_MIN) - usual) / 20,
            doses=[rate - person.mean(rate, _USUAL_MIN) for rate in rates],
        )


def _against_usual(person: PersonSeries, amounts: Series, minutes: int) -> Series:
    """The root of the recent rate over that of the last weeks, which no unit or body size moves."""
    usual = person.mean(amounts, _USUAL_MIN).clip(1e-6)
    return np.sqrt((person.decayed(amounts, minutes) / usual).clip(0, 50))


def _own_steps(person: PersonSeries) -> list[int]:
    return [minutes // person.interval for minutes in _EXCESS_LOST]


def _own_forecasts(person: PersonSeries, state: _State, more: Iterable[Series] = ()) -> Series:
    """Return (slots, horizons): a typical return to the person's mean, corrected by a regression
    on the state and on more causes, which is solved again each day."""
    typical = -np.outer(_EXCESS_UNIT * state.excess, list(_EXCESS_LOST.values()))
    *course, doses = state
    causes = [*course, *doses, np.abs(state.excess), np.ones(len(typical)), *more]
    steps, day = _own_steps(person), DAY_MIN // person.interval
    errors = coming_changes(person.glucose, steps) - typical
    return typical + running_regression(
        np.column_stack(causes), errors, max(steps), day, memory=60 * day, penalty=day / 2
    )


def _around_the_clock(person: PersonSeries, count: int) -> Series:
    """Return (count, slots): bell curves over the time of day, evenly spaced."""
    place = np.arange(DAY_MIN) * count / DAY_MIN
    distance = (place - np.arange(count)[:, None] + count / 2) % count - count / 2
    return np.exp(-(distance**2))[:, person.minute % DAY_MIN]


def difficulty(person: PersonSeries) -> Iterator[Series]:
    """Yield what foretells the size of an error."""
    yield np.log(person.held)
    for minutes in (15, 120, DAY_MIN):
        yield np.log1p(person.mean(person.movement, minutes))
    yield from time_of_day(person)
    for amounts in person.logged(EVENTS_USED["on_board"]):
        yield np.sqrt(person.decayed(amounts, 45).clip(0))


FeatureFunction = Callable[[PersonSeries], Iterator[Series]]

FEATURES: dict[str, FeatureFunction] = {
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
        routine_ahead,
        outlook,
        analogues,
    )
}
