"""The chance of a low within the horizon, from a classifier that learns it directly."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Self

import numpy as np

from bglp.data.grid import Rows, Timeline
from bglp.learners import Examples, Inputs, LightGbm, Problem
from bglp.learners.base import Floats, State
from bglp.learners.forest import Forest
from bglp.prepare.preprocess import Prepared, Preprocess
from bglp.stacking.model import by_prefix, with_prefix

# Saved classifiers expect just these inputs, whatever their experiment's own preparation.
_PREPARATION = Preprocess(
    differencing=True,
    features=("level", "time_of_day", "history", "extremes", "on_board", "routine", "response"),
)
_LAG_MIN = 30
_SOFTNESS = 4.0
"""In mg/dL. Labels fade across the limit, so that near misses teach too, as lows are rare."""
_PRIOR = 2.0
"""How firmly calibration holds to the classifier's own odds where there are few lows."""
_NEWTON_STEPS = 25


class _Classifier(LightGbm):
    @property
    def objective(self) -> str:
        return "cross_entropy"


@dataclass(frozen=True)
class LowExamples:
    """Origins of one or more people."""

    inputs: Floats
    glucose: Floats
    lowest: Floats
    """For each horizon, the lowest reading within it."""

    @classmethod
    def of(cls, prepared: Prepared, origins: Rows, steps: Sequence[int]) -> Self:
        """`origins` must rise."""
        glucose = prepared.timeline.glucose
        ahead = np.fmin.accumulate(glucose[origins[:, None] + np.arange(1, max(steps) + 1)], axis=1)
        lowest = ahead[:, np.subtract(steps, 1)]
        return cls(_inputs(prepared, origins, steps), glucose[origins], lowest)

    @classmethod
    def joined(cls, parts: Sequence[Self]) -> Self:
        return cls(*map(np.concatenate, zip(*(vars(part).values() for part in parts), strict=True)))

    def take(self, rows: np.ndarray) -> Self:
        return type(self)(*(values[rows] for values in vars(self).values()))


@dataclass(frozen=True)
class LowRisk:
    steps: tuple[int, ...]
    trees: State
    calibration: np.ndarray
    """For each step, the intercept and slope that turn the trees' log-odds into true ones."""
    thresholds: Mapping[int, float]
    """By step, the chance from which an alert is raised."""

    @classmethod
    def fit(
        cls,
        train: LowExamples,
        validation: LowExamples,
        steps: Sequence[int],
        low_below: float,
        trees: int,
        seed: int,
    ) -> Self:
        """Fit and calibrate a classifier. Its thresholds are still to be set."""
        labels = _expit((low_below - train.lowest) / _SOFTNESS).astype(np.float32)
        no_window = np.empty((len(labels), 0, 1), np.float32)
        classifier = _Classifier(
            trees=trees, learning_rate=min(12 / trees, 0.2), leaves=15, feature_fraction=0.3, l2=10
        )
        problem = Problem(Examples(Inputs(no_window, train.inputs), labels), None, seed)
        risk = cls(tuple(steps), classifier.fit_one(problem).state, np.empty(0), {})
        pairs = zip(risk._odds(validation.inputs).T, validation.lowest.T, strict=True)
        calibration = [_platt(odds, lowest < low_below) for odds, lowest in pairs]
        return replace(risk, calibration=np.array(calibration))

    def chance(self, prepared: Prepared, origins: Rows) -> dict[int, Floats]:
        """Return by step the chance of a low reading within it. `origins` must rise."""
        return self.chance_from(_inputs(prepared, origins, self.steps))

    def chance_from(self, inputs: Floats) -> dict[int, Floats]:
        intercept, slope = self.calibration.T
        chances = _expit(intercept + slope * self._odds(inputs)).astype(np.float32)
        return dict(zip(self.steps, chances.T, strict=True))

    def to_arrays(self) -> State:
        return with_prefix("trees", self.trees) | {
            "steps": np.array(self.steps),
            "calibration": self.calibration,
            "thresholds": np.array([self.thresholds[step] for step in self.steps]),
        }

    @classmethod
    def from_arrays(cls, arrays: State) -> Self:
        steps = tuple(arrays["steps"].tolist())
        thresholds = dict(zip(steps, arrays["thresholds"].tolist(), strict=True))
        return cls(steps, by_prefix(arrays)["trees"], arrays["calibration"], thresholds)

    def _odds(self, inputs: Floats) -> Floats:
        return Forest(self.trees, inputs.shape[1]).predict(inputs)


def _inputs(prepared: Prepared, origins: Rows, steps: Sequence[int]) -> Floats:
    """One person at a time, so that a large cohort's features are never all in memory."""
    timeline = prepared.timeline
    owners = timeline.owner(origins)
    inputs = np.concatenate(
        [_own_inputs(timeline, owner, origins[owners == owner]) for owner in np.unique(owners)]
    )
    if prepared.start:
        return np.hstack([inputs, prepared.starting_forecasts(origins, steps)])
    return inputs


def _own_inputs(timeline: Timeline, person: int, origins: Rows) -> Floats:
    own, origins = (
        Prepared.of(timeline.alone(person), _PREPARATION),
        origins - timeline.bounds[person],
    )
    changes = own.windows(origins, _LAG_MIN)[..., 0]
    # Trees cannot draw a line themselves: these are where the latest slopes lead in half an hour.
    slopes = changes[:, ::-1].cumsum(axis=1) / np.arange(1, changes.shape[1] + 1)
    lines = own.latest(origins)[:, None] + changes.shape[1] * slopes
    return np.hstack([changes, lines, own.features[origins]], dtype=np.float32)


def _expit(odds: np.ndarray) -> np.ndarray:
    return 0.5 + 0.5 * np.tanh(0.5 * odds.astype(np.float64))


def _platt(odds: np.ndarray, low: np.ndarray) -> np.ndarray:
    """Logistic regression on the log-odds, by damped Newton steps."""
    design = np.column_stack([np.ones(len(odds)), odds])
    weights = unchanged = np.array([0.0, 1.0])
    for _ in range(_NEWTON_STEPS):
        chance = _expit(design @ weights)
        slope = design.T @ (chance - low) + _PRIOR * (weights - unchanged)
        curvature = (design.T * chance * (1 - chance)) @ design + _PRIOR * np.eye(2)
        step = np.linalg.solve(curvature, slope)
        weights = weights - step / max(1, np.abs(step).max())
    return weights
