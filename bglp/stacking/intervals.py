"""Conformal intervals and quantiles, whose spread follows how hard the moment is."""

from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from typing import Self

import numpy as np

from bglp.data.grid import Rows
from bglp.learners.base import Floats
from bglp.prepare.prepared import Prepared

_BLOCKS = 12
_HOURS_FROM_MIN = 120
_LOWEST_READING = 40
_SCORING_STEPS = 4


@dataclass(frozen=True)
class Conditions:
    """What foretells the size of the errors at one horizon, with a row for each origin."""

    difficulty: Floats
    last: Floats | None = None
    """The last reading, or None if the size must not follow the forecast."""
    variability: Floats | None = None
    """How widely the person's glucose ranges.

    It is set only for quantiles hours ahead, so that a run without them keeps its released
    intervals.
    """

    @classmethod
    def by_step(
        cls, prepared: Prepared, origins: Rows, steps: Sequence[int], has_quantiles: bool
    ) -> list[Self]:
        """Return the conditions at each horizon. `steps` are the horizons in slots."""
        timeline = prepared.timeline
        # With the signs held, a width that followed the forecast could move against it.
        last = (
            None if prepared.settings.hold_signs else timeline.glucose[prepared.last_real[origins]]
        )
        near = cls(prepared.difficulty[origins], last)
        at_hours = [has_quantiles and step * timeline.interval >= _HOURS_FROM_MIN for step in steps]
        far = replace(near, variability=prepared.variability[origins]) if any(at_hours) else near
        return [far if is_far else near for is_far in at_hours]

    def take(self, rows: np.ndarray) -> Self:
        """Return some of the rows."""
        return replace(self, **{k: v[rows] for k, v in vars(self).items() if v is not None})

    def design(self, forecast: Floats) -> np.ndarray:
        """Return the columns in which the log of an error's size is linear."""
        change = level = np.zeros_like(forecast)
        if self.last is not None:
            change, level = forecast - self.last, np.log(forecast.clip(min=_LOWEST_READING))
        rise, fall = np.log1p(change.clip(min=0)), np.log1p((-change).clip(min=0))
        further = [] if self.variability is None else [level, self.variability]
        return np.column_stack([np.ones(len(forecast)), self.difficulty, rise, fall, *further])

    @property
    def shrinkage(self) -> float:
        """The ridge penalty, as a number of rows that show no effect.

        It is larger hours ahead, where errors overlap more.
        """
        return 20 if self.variability is None else 500


@dataclass(frozen=True)
class Band:
    """A log-linear model of an error's size, and conformal quantiles of errors divided by it."""

    weights: np.ndarray
    size_range: np.ndarray
    """The log sizes seen in calibration, beyond which the model is not trusted."""
    quantiles: np.ndarray
    """The scaled errors at the interval's ends, or NaN without one, and then at `levels`."""
    levels: np.ndarray = field(default_factory=lambda: np.empty(0))

    @classmethod
    def calibrate(
        cls,
        forecast: Floats,
        conditions: Conditions,
        errors: Floats,
        coverage: float | None,
        levels: Sequence[float] = (),
    ) -> Self:
        """Calibrate on held-out forecasts in order of time."""
        design = conditions.design(forecast)
        size = np.abs(errors) + 0.05 * np.abs(errors).mean() + 1e-3
        # Each half's errors are scaled by the model of the other half, as a new error will be.
        odd = in_odd_blocks(len(errors))
        from_odd, from_even = (
            _log_linear(design[half], size[half], conditions.shrinkage) for half in (odd, ~odd)
        )
        expected = np.where(odd, design @ from_even, design @ from_odd)

        scores = np.sort(errors / np.exp(expected))
        ends = [np.nan, np.nan]
        if coverage:
            low, high = _tails(scores, (1 - coverage) / 2)
            ends = [min(low, 0), max(high, 0)]
        at_levels = [_tails(scores, min(level, 1 - level))[level > 0.5] for level in levels]
        return cls(
            weights=(from_odd + from_even) / 2,
            size_range=np.array([expected.min(), expected.max()]),
            quantiles=np.array([*ends, *at_levels]),
            levels=np.array(levels, float),
        )

    def around(self, forecast: Floats, conditions: Conditions) -> Floats:
        """Return a row for each of `quantiles`, in mg/dL."""
        size = np.exp((conditions.design(forecast) @ self.weights).clip(*self.size_range))
        return (forecast + self.quantiles[:, None] * size).astype(np.float32)


def in_odd_blocks(rows: int) -> np.ndarray:
    """Divide rows that are in order of time into two halves, of alternate stretches."""
    return np.arange(rows) * min(_BLOCKS, rows) // rows % 2 == 1


def _tails(scores: np.ndarray, share: float) -> tuple[float, float]:
    """The sorted scores that a new one is under, and over, with a chance of at most `share`."""
    outside = max(int((len(scores) + 1) * share), 1)
    return scores[outside - 1], scores[-outside]


def _log_linear(design: np.ndarray, size: np.ndarray, shrinkage: float) -> np.ndarray:
    """Gamma regression by Fisher scoring, whose every step solves the same ridge problem."""
    penalty = np.diag(shrinkage * design.var(axis=0) + 1e-6)
    inverse = np.linalg.inv(design.T @ design + penalty)
    weights = inverse @ (np.log(size) @ design)
    for _ in range(_SCORING_STEPS):
        expected = design @ weights
        weights = inverse @ ((expected + (size / np.exp(expected)).clip(max=8) - 1) @ design)
    return weights
