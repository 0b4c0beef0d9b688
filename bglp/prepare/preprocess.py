"""From a timeline to the series that windows are cut from. Nothing here is fitted."""

from collections.abc import Callable, Iterable, Mapping
from dataclasses import dataclass, field
from functools import cached_property
from typing import Literal, Self

import numpy as np
from pydantic import NonNegativeInt, field_validator, model_validator

from bglp.data.cohort import EVENT_KINDS, Cohort
from bglp.data.formats.signals import signal_name
from bglp.data.grid import Rows, Timeline, to_grid
from bglp.digest import digest
from bglp.prepare import filters
from bglp.prepare.cleaning import Cleaning
from bglp.prepare.features import EVENTS_USED, FEATURES, Feature, Past, difficulty
from bglp.prepare.filters import DoubleExponential, Kalman, Series
from bglp.prepare.scaling import Floats, Scaling
from bglp.settings import Settings

_SIGNAL_LISTS = ("inputs", "amounts")


class Preprocess(Settings):
    cleaning: Cleaning = Cleaning()
    gaps: Literal["bridge", "hold", "extrapolate"] = "bridge"
    """`bridge` draws lines across the gaps that have closed by a forecast's origin."""
    extrapolate_min: NonNegativeInt = 30
    interpolate_training: bool = False
    smooth: bool = True
    """Off, it overrules the two filters below."""
    kalman: Kalman | None = None
    double_exponential: DoubleExponential | None = None
    differencing: bool = False
    """Inputs are first differences, and targets are changes from the origin."""
    test_stationarity: bool = False
    scaling: Scaling = "standard"
    inputs: tuple[str, ...] = ()
    """Kinds of event, and further columns, that stand beside glucose at each step of the window."""
    amounts: tuple[str, ...] = ()
    """The further columns that add up over time, like calories. Others are levels."""
    features: tuple[str, ...] = ()

    @field_validator(*_SIGNAL_LISTS)
    @classmethod
    def _as_the_reader_names_them(cls, names: tuple[str, ...]) -> tuple[str, ...]:
        return tuple(dict.fromkeys(n if n in EVENT_KINDS else signal_name(n) for n in names))

    @model_validator(mode="after")
    def _amounts_are_inputs(self) -> Self:
        if stray := [name for name in self.amounts if name not in self.inputs]:
            raise ValueError(f"amounts names {stray[0]}, which is not among the inputs")
        return self

    @field_validator("features")
    @classmethod
    def _known_features(cls, names: tuple[str, ...]) -> tuple[str, ...]:
        if not set(names) <= set(FEATURES):
            raise ValueError(f"choose among {', '.join(FEATURES)}")
        return names

    @property
    def smoothers(self) -> list[Callable[[Series], Series]]:
        return [step for step in (self.kalman, self.double_exponential) if step and self.smooth]

    @property
    def wanted_events(self) -> tuple[str, ...]:
        summarised = [kind for name in self.features for kind in EVENTS_USED.get(name, ())]
        return tuple(k for k in dict.fromkeys([*self.inputs, *summarised]) if k in EVENT_KINDS)

    @property
    def signals(self) -> tuple[str, ...]:
        """The inputs that are further columns of the data."""
        return tuple(name for name in self.inputs if name not in EVENT_KINDS)

    @property
    def levels(self) -> tuple[str, ...]:
        return tuple(name for name in self.signals if name not in self.amounts)

    def within(self, timeline: Timeline) -> Self:
        """Return the settings without the inputs that nobody in the timeline logged."""
        logged = {*timeline.events, *timeline.levels}
        kept = {key: tuple(n for n in getattr(self, key) if n in logged) for key in _SIGNAL_LISTS}
        return self.model_copy(update=kept)

    def to_grid(self, cohort: Cohort, interval: int) -> Timeline:
        """Return the cohort's timeline, with the further columns that are inputs."""
        amounts = [name for name in self.signals if name in self.amounts]
        return to_grid(cohort, interval, amounts, self.levels)


@dataclass(frozen=True)
class Prepared:
    """Every array has a row for each slot of `timeline` up to its last reading."""

    timeline: Timeline
    settings: Preprocess
    last_real: Rows
    known: Floats
    """Filled and smoothed as it is for a forecast."""
    interpolated: Floats
    """Interpolated and smoothed: the targets, and with `interpolate_training` their inputs."""
    features: Floats
    feature_columns: Mapping[str, slice]
    """Where each of the settings' features lies in `features`."""
    difficulty: Floats
    start: Mapping[int, Floats] = field(default_factory=dict)
    """The forecasts of the system that the run starts from, if any, by how many steps ahead."""

    @classmethod
    def of(cls, timeline: Timeline, settings: Preprocess) -> Self:
        def series(fill: Callable[[Series], Series]) -> Floats:
            parts = [fill(timeline.glucose[person]) for person in timeline.people()]
            for smoother in settings.smoothers:
                parts = [smoother(part) for part in parts]
            return np.concatenate(parts, dtype=np.float32)

        def extrapolate(glucose: Series) -> Series:
            return filters.extrapolate(glucose, settings.extrapolate_min // timeline.interval)

        interpolated = series(filters.interpolate)
        causal_fill = {"hold": filters.hold, "extrapolate": extrapolate}.get(settings.gaps)
        features, columns = _columns(timeline, [FEATURES[name] for name in settings.features])
        return cls(
            timeline=timeline,
            settings=settings,
            last_real=np.concatenate(
                [filters.last_real(timeline.glucose[own]) + own.start for own in timeline.people()]
            ),
            known=series(causal_fill) if causal_fill else interpolated,
            interpolated=interpolated,
            features=features,
            feature_columns=columns,
            difficulty=_columns(timeline, [difficulty])[0],
        )

    @cached_property
    def start_key(self) -> str:
        """A digest of the starting system's forecasts."""
        return digest(*self.start.values())

    def latest(self, origins: Rows) -> Floats:
        """The last value of each origin's window."""
        return self._glucose(origins, 1, training=False)[:, 0]

    def windows(self, origins: Rows, lag_min: int, training: bool = False) -> Floats:
        """(origins, steps, channels), with glucose in channel 0."""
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

    def starting_forecasts(self, origins: Rows, steps: Iterable[int]) -> Floats:
        return np.column_stack([self.start[step][origins] for step in steps])

    def targets(self, origins: Rows, steps: Iterable[int]) -> Floats:
        return self.interpolated[origins[:, None] + np.fromiter(steps, np.int64)]

    def _glucose(self, origins: Rows, steps: int, training: bool) -> Floats:
        interpolating = training and self.settings.interpolate_training
        windows = _ending_at(self.interpolated if interpolating else self.known, origins, steps)
        if self.settings.gaps == "bridge":
            # An origin inside a gap cannot know where the gap ends.
            inside = np.flatnonzero(self.last_real[origins] < origins)
            rows = origins[inside, None] + np.arange(1 - steps, 1)
            windows[inside] = self.known[np.minimum(rows, self.last_real[origins[inside], None])]
        return windows


def _ending_at(series: Floats, origins: Rows, steps: int) -> Floats:
    return np.lib.stride_tricks.sliding_window_view(series, steps)[origins - steps + 1]


def _columns(timeline: Timeline, features: list[Feature]) -> tuple[Floats, dict[str, slice]]:
    blocks, places = [], {}
    for own in timeline.people():
        events = {kind: amounts[own] for kind, amounts in timeline.events.items()}
        levels = {name: values[own] for name, values in timeline.levels.items()}
        past = Past(timeline.interval, timeline.minute[own], timeline.glucose[own], events, levels)
        columns: list[Series] = []
        for feature in features:
            first = len(columns)
            columns += feature(past)
            places[feature.__name__] = slice(first, len(columns))
        blocks.append(np.array(columns, np.float32).reshape(len(columns), len(past.minute)).T)
    return np.ascontiguousarray(np.concatenate(blocks)), places
