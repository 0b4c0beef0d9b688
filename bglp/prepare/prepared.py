"""From a timeline to the series that windows are cut from. Nothing here is fitted."""

from collections.abc import Callable, Hashable, Iterable, Mapping, Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property, partial
from typing import Self

import numpy as np

from bglp.data.cohort import EVENT_KINDS
from bglp.data.grid import Rows, Timeline
from bglp.prepare import filters
from bglp.prepare.features import FEATURES, Feature, PersonSeries, difficulty
from bglp.prepare.filters import Series
from bglp.prepare.preprocess import Preprocess
from bglp.prepare.scaling import Floats
from bglp.utils.digest import digest


@dataclass(frozen=True)
class Prepared:
    """Every array has a row for each slot of `timeline` up to its last reading."""

    timeline: Timeline
    settings: Preprocess
    last_real: Rows
    start: Mapping[int, Floats] = field(default_factory=dict)
    """The forecasts of the system that the run starts from, if any, by how many steps ahead."""
    _computed: dict[Hashable, Floats] = field(default_factory=dict)
    """Series and features, each made on first use and shared with what `under` returns."""

    @classmethod
    def of(cls, timeline: Timeline, settings: Preprocess) -> Self:
        last = [filters.last_real(timeline.glucose[own]) + own.start for own in timeline.people()]
        return cls(timeline, settings, np.concatenate(last))

    def under(self, settings: Preprocess | None) -> Self:
        """Return the same timeline under a node's own settings, if it has any."""
        return self if settings is None else replace(self, settings=settings)

    @cached_property
    def start_key(self) -> str:
        """A digest of the starting system's forecasts."""
        return digest(*self.start.values())

    @property
    def interpolated(self) -> Floats:
        """Interpolated and smoothed: the targets, and with `interpolate_training` their inputs."""
        return self._series("interpolated", filters.interpolate)

    @property
    def known(self) -> Floats:
        """Filled and smoothed as it is for a forecast."""
        if self.settings.gaps == "hold":
            return self._series("held", filters.hold)
        if self.settings.gaps == "extrapolate":
            steps = self.settings.extrapolate_min // self.timeline.interval
            return self._series(("extrapolated", steps), lambda x: filters.extrapolate(x, steps))
        return self.interpolated

    @property
    def difficulty(self) -> Floats:
        """What foretells the size of an error."""
        return self._columns([difficulty])[0]

    def features(self, origins: Rows) -> Floats:
        """Return the settings' features, in their order, as (origins, columns)."""
        blocks = self._columns([FEATURES[name] for name in self.settings.features])
        picked = map(partial(self._pick, origins), self.settings.features, blocks)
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
            windows[..., channel] = _ending_at(series[name], origins, steps)
        return windows

    def announced(self, origins: Rows, steps: int) -> Floats:
        """Return the announced inputs after each origin, as (origins, steps, inputs).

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

    def _pick(self, origins: Rows, name: str, block: Floats) -> Floats:
        return block.take(origins, axis=0)

    def _glucose(self, origins: Rows, steps: int, training: bool) -> Floats:
        interpolating = training and self.settings.interpolate_training
        windows = _ending_at(self.interpolated if interpolating else self.known, origins, steps)
        if self.settings.gaps == "bridge":
            # An origin inside a gap cannot know where the gap ends.
            inside = np.flatnonzero(self.last_real[origins] < origins)
            rows = origins[inside, None] + np.arange(1 - steps, 1)
            windows[inside] = self.known[np.minimum(rows, self.last_real[origins[inside], None])]
        return windows

    def _series(self, name: Hashable, fill: Callable[[Series], Series]) -> Floats:
        key = name, *self.settings.smoothers
        if key not in self._computed:
            parts = [fill(self.timeline.glucose[person]) for person in self.timeline.people()]
            for smoother in self.settings.smoothers:
                parts = [smoother(part) for part in parts]
            self._computed[key] = np.concatenate(parts, dtype=np.float32)
        return self._computed[key]

    def _columns(self, features: Sequence[Feature]) -> list[Floats]:
        """Return a block for each feature. Of the further columns, they see only the inputs."""
        signals = self.settings.signals
        if missing := [one for one in features if (one, signals) not in self._computed]:
            blocks = _summarise(self.timeline, missing, signals)
            self._computed.update({(one, signals): block for one, block in blocks.items()})
        return [self._computed[feature, signals] for feature in features]


def _ending_at(series: Floats, origins: Rows, steps: int) -> Floats:
    return np.lib.stride_tricks.sliding_window_view(series, steps)[origins - steps + 1]


def _summarise(
    timeline: Timeline, features: Sequence[Feature], signals: Sequence[str]
) -> dict[Feature, Floats]:
    seen = (*EVENT_KINDS, *signals)
    blocks: dict[Feature, Floats] = {}
    for own in timeline.people():
        events = {name: timeline.events[name][own] for name in seen if name in timeline.events}
        levels = {name: timeline.levels[name][own] for name in seen if name in timeline.levels}
        person = PersonSeries(
            timeline.interval, timeline.minute[own], timeline.glucose[own], events, levels
        )
        for feature in features:
            columns = np.array(list(feature(person)), np.float32).reshape(-1, len(person.minute))
            if feature not in blocks:
                blocks[feature] = np.empty((timeline.bounds[-1], len(columns)), np.float32)
            blocks[feature][own] = columns.T
    return blocks
