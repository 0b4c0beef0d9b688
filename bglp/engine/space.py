"""A search and its space, as conf/search describes them."""

import json
import math
from collections.abc import Mapping
from typing import Any, Literal, Self

from pydantic import Field, NonNegativeInt, PositiveFloat, PositiveInt, model_validator

from bglp.utils.settings import Settings

_FORMS = "write {choice: [a, b]}, {low: a, high: b, log: true} or {subset: [a, b]}"


class Dimension(Settings):
    """One parameter of a search: a `choice`, a `subset`, or a number from `low` to `high`."""

    choice: tuple[Any, ...] | None = Field(None, min_length=1)
    subset: tuple[Any, ...] | None = Field(None, min_length=1)
    """Drawn as a list that is never empty, in the order given here."""
    most: PositiveInt | None = None
    """The largest size of a subset."""
    low: int | float | None = None
    high: int | float | None = None
    log: bool = False
    step: PositiveInt | PositiveFloat | None = None
    """The spacing of a range's values, from `low` on."""
    when: dict[str, tuple[Any, ...]] = Field(default_factory=dict)
    """Drawn only if each earlier parameter named here took one of these values."""

    @model_validator(mode="before")
    @classmethod
    def _has_our_form(cls, given: Any) -> Any:
        if isinstance(given, list | tuple):
            raise ValueError(f"write {{choice: {json.dumps(given, default=str)}}}")
        if not isinstance(given, Mapping | Dimension):
            raise ValueError(_FORMS)
        if isinstance(given, Mapping) and (unknown := given.keys() - cls.model_fields.keys()):
            raise ValueError(f"{min(map(str, unknown))} is not known here: {_FORMS}")
        return given

    @model_validator(mode="after")
    def _is_one_kind(self) -> Self:
        is_range = self.low is not None and self.high is not None
        if (self.choice is not None) + (self.subset is not None) + is_range != 1:
            raise ValueError(_FORMS)
        if self.low is not None and self.high is not None:
            if self.low > self.high:
                raise ValueError("low is above high")
            if self.log and self.low <= 0:
                raise ValueError("a log range must be above 0")
        if self.step and (self.log or not is_range):
            raise ValueError("step is for a range without log")
        return self

    @property
    def values(self) -> tuple[Any, ...]:
        """Every listed value, or both ends of the range."""
        return self.choice or self.subset or (self.low, self.high)

    @property
    def largest_subset(self) -> int:
        return min(self.most or len(self.values), len(self.values))

    @property
    def is_whole(self) -> bool:
        return all(isinstance(number, int) for number in (self.low, self.high, self.step or 1))

    def offers(self, value: Any) -> bool:
        """Return whether a draw could give this value."""
        if self.choice:
            return value in self.choice
        if self.subset:
            values = value if isinstance(value, list | tuple) else [value]
            known = sum(option in values for option in self.subset)
            return 0 < known == len(values) <= self.largest_subset
        low, high = self.values
        if not isinstance(value, int if self.is_whole else int | float):
            return False
        steps = (value - low) / self.step if self.step else 0
        return low <= value <= high and math.isclose(steps, round(steps), abs_tol=1e-8)


class Search(Settings):
    """The `search` settings: what to draw, how many trials to run, and when to stop one early."""

    trials: NonNegativeInt
    """For each study."""
    minutes: PositiveFloat | None = None
    space: dict[str, Dimension] = Field(default_factory=dict)
    first: tuple[dict[str, Any], ...] = ()
    """Parameters to try before any are drawn."""
    portfolio: tuple[dict[str, Any], ...] = ()
    """Parameters that did well on other cohorts, to try next if they lie in the space."""
    prune: bool = True
    """Stop a trial whose score so far is among the worst that earlier trials had at that step."""
    keep: float = Field(0.75, gt=0, le=1)
    """The quantile of earlier trials' scores above which `prune` stops a trial."""
    concurrent: PositiveInt | Literal["auto"] | None = "auto"
    """How many trials of one study may run at once. A draw learns from all before those. With
    null, no draw waits. `auto` is 4, or null where that would leave a cluster idle."""
    metric: str | dict[str, Any] | None = None
    """What the task scores a trial by: a metric's name, or a function by `_target_`."""
    scheduler: dict[str, Any] | None = None
    """One of Ray Tune's schedulers, by `_target_`, to stop trials in place of `prune`'s rule."""
    sampler: dict[str, Any] | None = None
    """One of Optuna's samplers, by `_target_`, in place of TPE."""
    callbacks: dict[str, dict[str, Any]] | tuple[dict[str, Any], ...] = ()
    """Ray Tune's callbacks, each by `_target_`."""

    @property
    def given(self) -> tuple[dict[str, Any], ...]:
        """The parameters to try before any are drawn: `first`, then those of `portfolio`.

        The portfolio is cut short where the two would take more than half of the trials.
        """
        usable = [
            params
            for params in self.portfolio
            if all(name in self.space and self.space[name].offers(params[name]) for name in params)
        ]
        return (*self.first, *usable[: max(math.ceil(self.trials / 2) - len(self.first), 0)])

    @property
    def may_prune(self) -> bool:
        return self.prune and self.trials > max(len(self.given), 1)
