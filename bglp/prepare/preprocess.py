"""The settings that say how a timeline is prepared for a learner."""

from collections.abc import Callable, Collection, Iterable
from typing import Any, Literal, Self

from pydantic import NonNegativeInt, field_validator, model_serializer, model_validator

from bglp.data.cohort import EVENT_KINDS, Cohort
from bglp.data.formats.signals import signal_name
from bglp.data.grid import Timeline, to_grid
from bglp.prepare.cleaning import Cleaning
from bglp.prepare.doses import SIGNS
from bglp.prepare.features import EVENTS_USED, FEATURES
from bglp.prepare.filters import DoubleExponential, Kalman, Series
from bglp.prepare.scaling import Scaling
from bglp.utils.settings import Settings

_SIGNAL_LISTS = ("inputs", "amounts", "announced")


class Preprocess(Settings):
    """The settings that turn a timeline into a learner's inputs and targets."""

    cleaning: Cleaning = Cleaning()
    gaps: Literal["bridge", "hold", "extrapolate"] = "bridge"
    """How gaps are filled. `bridge` draws lines across those that have closed by the origin."""
    extrapolate_min: NonNegativeInt = 30
    interpolate_training: bool = False
    smooth: bool = True
    """False turns off the two filters below, whatever their settings."""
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
    announced: tuple[str, ...] = ()
    """The inputs whose values up to the horizon are known at the origin, like planned meals."""
    hold_signs: bool = False
    """More insulin never raises a forecast, and more carbs never lower it."""

    @model_serializer(mode="wrap")
    def _without_unused_settings(self, serialize: Callable[[Self], Any]) -> Any:
        """Leave the later settings out of a dump unless they are used.

        A node's seed comes from these values, and must not move when a setting is added.
        """
        added = ("announced", "hold_signs")
        return {name: v for name, v in serialize(self).items() if name not in added or v}

    @field_validator(*_SIGNAL_LISTS)
    @classmethod
    def _as_the_reader_names_them(cls, names: tuple[str, ...]) -> tuple[str, ...]:
        return tuple(dict.fromkeys(n if n in EVENT_KINDS else signal_name(n) for n in names))

    @model_validator(mode="after")
    def _amounts_are_inputs(self) -> Self:
        if stray := [name for name in self.amounts if name not in self.channels]:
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
    def channels(self) -> tuple[str, ...]:
        """The signals that are shown slot by slot, up to the origin or beyond it."""
        return tuple(dict.fromkeys([*self.inputs, *self.announced]))

    @property
    def wanted_events(self) -> tuple[str, ...]:
        summarised = [kind for name in self.features for kind in EVENTS_USED.get(name, ())]
        return tuple(k for k in dict.fromkeys([*self.channels, *summarised]) if k in EVENT_KINDS)

    @property
    def hidden(self) -> tuple[str, ...]:
        """The kinds of event that no learner is shown, so that it cannot turn their signs."""
        return tuple(SIGNS) if self.hold_signs else ()

    @property
    def signals(self) -> tuple[str, ...]:
        """The inputs that are further columns of the data."""
        return tuple(name for name in self.channels if name not in EVENT_KINDS)

    @property
    def levels(self) -> tuple[str, ...]:
        return tuple(name for name in self.signals if name not in self.amounts)

    def doses_among(self, logged: Collection[str]) -> tuple[str, ...]:
        """Return the hidden kinds that are logged, and that an input or a feature asks for."""
        return tuple(kind for kind in self.hidden if kind in self.wanted_events and kind in logged)

    def within(self, logged: Collection[str]) -> Self:
        """Return the settings without the inputs that are not among those logged."""
        kept = {key: tuple(n for n in getattr(self, key) if n in logged) for key in _SIGNAL_LISTS}
        return self.model_copy(update=kept)

    def including(self, others: Iterable["Preprocess | None"]) -> Self:
        """Return the settings with the inputs and features of `others` added to their own."""
        every = [self, *filter(None, others)]
        joined = {
            key: tuple(dict.fromkeys(name for one in every for name in getattr(one, key)))
            for key in (*_SIGNAL_LISTS, "features")
        }
        return self.model_copy(update=joined)

    def to_grid(self, cohort: Cohort, interval: int, signals_after_end: bool = False) -> Timeline:
        """Return the cohort's timeline, with the further columns that are inputs."""
        amounts = [name for name in self.signals if name in self.amounts]
        return to_grid(cohort, interval, amounts, self.levels, signals_after_end=signals_after_end)
