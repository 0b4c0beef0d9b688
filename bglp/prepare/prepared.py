"""From a timeline to the series that windows are cut from. Nothing here is fitted."""

from collections.abc import Callable, Hashable, Iterable, Mapping
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Self

import numpy as np

from bglp.data.cohort import EVENT_KINDS
from bglp.data.grid import Rows, Timeline
from bglp.prepare import filters
from bglp.prepare.doses import action, signed
from bglp.prepare.features import FEATURES, FeatureFunction, PersonSeries, difficulty
from bglp.prepare.filters import Series
from bglp.prepare.preprocess import Preprocess
from bglp.prepare.scaling import Floats
from bglp.prepare.slot_values import Groups, SlotValues, ending_at
from bglp.prepare.variability import variability
from bglp.utils.digest import digest


@dataclass(frozen=True)
class Prepared:
    """A timeline with its preparation, from which windows, features and targets are cut.

    Its series and features have a row for each slot of `timeline` up to its last reading.
    """

    timeline: Timeline
    settings: Preprocess
    groups: Groups
    """Keeps the series and features that were made last, also for what `under` returns."""
    start: Mapping[int, Floats] = field(default_factory=dict)
    """The forecasts of the system that the run starts from, if any, by how many steps ahead."""

    @classmethod
    def of(cls, timeline: Timeline, settings: Preprocess) -> Self:
        return cls(timeline, settings, Groups(timeline))

    def under(self, settings: Preprocess | None) -> Self:
        """Return the same timeline under a node's own settings, if it has any."""
        return self if settings is None else replace(self, settings=settings)

    @cached_property
    def start_key(self) -> str:
        """A digest of the starting system's forecasts."""
        return digest(*self.start.values())

    @property
    def last_real(self) -> SlotValues:
        """The row of the latest reading."""

        def of_person(own: slice) -> Rows:
            return filters.last_real(self.timeline.glucose[own]) + own.start

        return SlotValues(self.groups, "last real", of_person)

    @property
    def mean_so_far(self) -> SlotValues:
        """The mean of the person's readings up to and including each slot."""

        def of_person(own: slice) -> Floats:
            glucose = self.timeline.glucose[own]
            counts = np.cumsum(~np.isnan(glucose)).clip(min=1)
            return (np.nancumsum(glucose, dtype=np.float64) / counts).astype(np.float32)

        return SlotValues(self.groups, "mean so far", of_person)

    @property
    def interpolated(self) -> SlotValues:
        """Interpolated and smoothed glucose: targets, and inputs with `interpolate_training`."""
        return self._series("interpolated", filters.interpolate)

    @property
    def known(self) -> SlotValues:
        """Glucose filled and smoothed as it is for a forecast."""
        if self.settings.gaps == "hold":
            return self._series("held", filters.hold)
        if self.settings.gaps == "extrapolate":
            steps = self.settings.extrapolate_min // self.timeline.interval
            return self._series(("extrapolated", steps), lambda x: filters.extrapolate(x, steps))
        return self.interpolated

    @property
    def difficulty(self) -> SlotValues:
        """What foretells the size of an error."""
        return self._columns(difficulty)

    @property
    def variability(self) -> SlotValues:
        """What foretells the size of an error hours ahead."""
        return self._summaries(variability, ())

    def features(self, origins: Rows) -> Floats:
        """Return the settings' features, in their order, as (origins, columns)."""
        names = self.settings.features
        picked = (self._pick(origins, name, self._columns(FEATURES[name])) for name in names)
        return np.hstack([np.empty((len(origins), 0), np.float32), *picked])

    def latest(self, origins: Rows) -> Floats:
        """Return the last value of each origin's window."""
        return self._glucose(origins, 1, training=False)[:, 0]

    def windows(self, origins: Rows, lag_min: int, training: bool = False) -> Floats:
        """Return the windows as (origins, steps, channels), with glucose in channel 0."""
        steps = lag_min // self.timeline.interval
        windows = np.empty((len(origins), steps, 1 + len(self.settings.inputs)), np.float32)
        if self.settings.differencing:
            windows[..., 0] = np.diff(self._glucose(origins, steps + 1, training))
        else:
            windows[..., 0] = self._glucose(origins, steps, training)
        series = {**self.timeline.events, **self.timeline.levels}
        for channel, name in enumerate(self.settings.inputs, start=1):
            is_hidden = name in self.settings.hidden
            windows[..., channel] = 0 if is_hidden else ending_at(series[name], origins, steps)
        return windows

    def announced(self, origins: Rows, steps: int) -> Floats:
        """Return the announced inputs after each origin, as (origins, steps, inputs)."""
        coming = self._coming(origins, steps)
        coming[..., [name in self.settings.hidden for name in self.settings.announced]] = 0
        return coming

    def doses(self, origins: Rows, steps: int) -> Floats | None:
        """Return the insulin and carbs that learners are not shown, as (origins, columns), if any.

        No column rises with insulin, or falls with carbs. Announced ones count `steps` ahead.
        """
        if not (kinds := self.settings.doses_among(self.timeline.events)):
            return None
        columns = [self._summaries(action, kinds)[origins]]
        for place, kind in enumerate(self.settings.announced):
            if kind in kinds:
                sums = self._coming(origins, steps)[..., place].cumsum(axis=1)
                columns.append(signed(kind, sums))
        return np.hstack(columns, dtype=np.float32)

    def _coming(self, origins: Rows, steps: int) -> Floats:
        """Return the announced inputs in the `steps` slots after each origin.

        This is the only way in which anything after an origin reaches a forecast.
        """
        timeline, ahead = self.timeline, np.arange(1, steps + 1)
        rows = origins[:, None] + ahead
        # The slots after a last reading, or before a gap of days, stand for other times or people.
        next_person = np.append(timeline.bounds[1:-1], len(timeline.minute))[
            timeline.owner(origins)
        ]
        follows = (
            timeline.minute[rows] == timeline.minute[origins, None] + ahead * timeline.interval
        )
        follows &= rows < next_person[:, None]
        coming = [
            np.where(follows, timeline.levels[name][rows], np.nan)
            if name in timeline.levels
            else np.where(follows, timeline.events[name][rows], 0)
            for name in self.settings.announced
        ]
        return np.stack(coming, axis=-1)

    def starting_forecasts(self, origins: Rows, steps: Iterable[int]) -> Floats:
        return np.column_stack([self.start[step][origins] for step in steps])

    def targets(self, origins: Rows, steps: Iterable[int]) -> Floats:
        return self.interpolated[origins[:, None] + np.fromiter(steps, np.int64)]

    def _pick(self, origins: Rows, name: str, block: SlotValues) -> Floats:
        return block[origins]

    def _glucose(self, origins: Rows, steps: int, training: bool) -> Floats:
        interpolating = training and self.settings.interpolate_training
        windows = (self.interpolated if interpolating else self.known).ending_at(origins, steps)
        inside = np.flatnonzero(np.isnan(self.timeline.glucose[origins]))
        if self.settings.gaps == "bridge" and len(inside):
            # An origin inside a gap cannot know where the gap ends.
            rows = origins[inside, None] + np.arange(1 - steps, 1)
            windows[inside] = self.known[np.minimum(rows, self.last_real[origins[inside]][:, None])]
        return windows

    def _series(self, name: Hashable, fill: Callable[[Series], Series]) -> SlotValues:
        smoothers = self.settings.smoothers

        def of_person(own: slice) -> Floats:
            values = fill(self.timeline.glucose[own])
            for smoother in smoothers:
                values = smoother(values)
            return values.astype(np.float32, copy=False)

        return SlotValues(self.groups, (name, *smoothers), of_person)

    def _columns(self, feature: FeatureFunction) -> SlotValues:
        """Return a feature's columns.

        Of the data's further columns, it sees only those that are inputs.
        """
        kinds = (kind for kind in EVENT_KINDS if kind not in self.settings.hidden)
        return self._summaries(feature, (*kinds, *self.settings.signals))

    def _summaries(self, feature: FeatureFunction, seen: tuple[str, ...]) -> SlotValues:
        timeline = self.timeline

        def of_person(own: slice) -> Floats:
            events = {name: timeline.events[name][own] for name in seen if name in timeline.events}
            levels = {name: timeline.levels[name][own] for name in seen if name in timeline.levels}
            person = PersonSeries(
                timeline.interval, timeline.minute[own], timeline.glucose[own], events, levels
            )
            return np.array(list(feature(person)), np.float32).reshape(-1, len(person.minute)).T

        return SlotValues(self.groups, (feature, seen), of_person)
