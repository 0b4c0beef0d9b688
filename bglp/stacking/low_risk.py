"""The chance of a low, from a classifier that learns it directly."""

from abc import ABC, abstractmethod
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Any, Self

import numpy as np

from bglp.data.grid import Rows, Timeline
from bglp.learners import Examples, Inputs, Learner, LightGbm, Mlp, Problem
from bglp.learners.base import Floats, State
from bglp.prepare.nights import soft_low
from bglp.prepare.prepared import Prepared
from bglp.prepare.preprocess import Preprocess
from bglp.prepare.scaling import Scaler
from bglp.stacking.logistic import fit_logistic, logistic
from bglp.stacking.model import by_prefix, with_prefix

# Saved classifiers expect just these inputs, whatever their experiment's own preparation.
_PREPARATION = Preprocess(
    differencing=True,
    features=("level", "time_of_day", "history", "extremes", "on_board", "routine", "response"),
)
_LAG_MIN = 30
_SOFTNESS = 4.0
"""The width in mg/dL over which labels fade across the limit.

Lows are rare, so near misses must teach too.
"""
_MARGINS = (0, 10, 25)
"""The network also learns the commoner dips to this far above the limit."""
_LABEL_SCALE = 3.0
_NETWORK = Mlp(
    hidden=(64, 64),
    epochs=13,
    batch_size=256,
    learning_rate=0.004,
    weight_decay=1.5,
    schedule="cosine",
)
_PRIOR = 2.0
"""How firmly calibration holds to the mean of the log-odds where there are few lows."""


class LowTrees(LightGbm):
    """Boosted trees that give the log-odds of a low."""

    @property
    def objective(self) -> str:
        return "cross_entropy"


@dataclass(frozen=True)
class LowExamples:
    """The inputs of a classifier of lows at some origins, and how low glucose then went."""

    inputs: Floats
    glucose: Floats
    lowest: Floats
    """(rows, steps): how low glucose went within each."""

    @classmethod
    def of(cls, prepared: Prepared, origins: Rows, steps: Sequence[int]) -> Self:
        """Return the examples at these origins. `origins` must rise."""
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
class LowClassifier(ABC):
    """Boosted trees and a small network, whose log-odds are blended on validation data."""

    steps: tuple[int, ...]
    trees: State
    network: State
    scaler: Scaler
    calibration: np.ndarray
    """For each step, the intercept and the weights of the two models' log-odds."""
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
        **further: Any,
    ) -> Self:
        """Fit and calibrate the classifier. Its thresholds are still to be set.

        `further` are the fields that a subclass adds.
        """
        scaler = Scaler.fit(train.inputs, "standard")
        inputs = _scaled(scaler, train.inputs)
        labels = [soft_low(train.lowest, low_below + margin, _SOFTNESS) for margin in _MARGINS]
        boosted = _fitted(cls._boosting(trees), inputs, labels[0], seed)
        network = cls._fit_network(inputs, labels, seed)
        risk = cls(tuple(steps), boosted, network, scaler, np.empty(0), {}, **further)
        pairs = zip(risk._odds(validation.inputs), validation.lowest.T, strict=True)
        calibration = [cls._calibrate(odds, lowest < low_below) for odds, lowest in pairs]
        return replace(risk, calibration=np.array(calibration))

    def chance_from(self, inputs: Floats) -> dict[int, Floats]:
        return {
            step: logistic(line, odds).astype(np.float32)
            for step, odds, line in zip(
                self.steps, self._odds(inputs), self.calibration, strict=True
            )
        }

    def to_arrays(self) -> State:
        return {
            **with_prefix("trees", self.trees),
            **with_prefix("network", self.network),
            **with_prefix("scaler", vars(self.scaler)),
            "steps": np.array(self.steps),
            "calibration": self.calibration,
            "thresholds": np.array([self.thresholds[step] for step in self.steps]),
        }

    @classmethod
    def from_arrays(cls, arrays: State, **further: Any) -> Self:
        steps, parts = tuple(arrays["steps"].tolist()), by_prefix(arrays)
        thresholds = dict(zip(steps, arrays["thresholds"].tolist(), strict=True))
        models = parts["trees"], parts["network"], Scaler(**parts["scaler"])
        return cls(steps, *models, arrays["calibration"], thresholds, **further)

    def _odds(self, inputs: Floats) -> np.ndarray:
        """(steps, rows, 2): the log-odds by the trees, and by the network."""
        scaled = _scaled(self.scaler, inputs)
        both = LowTrees().predict(self.trees, scaled, "cpu"), self._network_odds(scaled)
        return np.stack(both, axis=-1).swapaxes(0, 1)

    @staticmethod
    @abstractmethod
    def _boosting(trees: int) -> LowTrees: ...

    @staticmethod
    @abstractmethod
    def _fit_network(inputs: Inputs, labels: Sequence[np.ndarray], seed: int) -> State:
        """Fit the network.

        `labels` are for the limit, and then for each further margin above it.
        """

    @abstractmethod
    def _network_odds(self, inputs: Inputs) -> np.ndarray:
        """Return the network's log-odds as (rows, steps)."""

    @staticmethod
    @abstractmethod
    def _calibrate(odds: np.ndarray, low: np.ndarray) -> np.ndarray:
        """Return a row of `calibration`."""


class LowRisk(LowClassifier):
    """The chance of a low reading within each horizon."""

    def chance(self, prepared: Prepared, origins: Rows) -> dict[int, Floats]:
        """Return by step the chance of a low reading within it. `origins` must rise."""
        return self.chance_from(_inputs(prepared, origins, self.steps))

    @staticmethod
    def _boosting(trees: int) -> LowTrees:
        rate = min(12 / trees, 0.2)
        return LowTrees(trees=trees, learning_rate=rate, leaves=15, feature_fraction=0.3, l2=10)

    @staticmethod
    def _fit_network(inputs: Inputs, labels: Sequence[np.ndarray], seed: int) -> State:
        return _fitted(_NETWORK, inputs, _LABEL_SCALE * np.hstack(labels), seed)

    def _network_odds(self, inputs: Inputs) -> np.ndarray:
        outputs = _NETWORK.predict(self.network, inputs, "cpu")[:, : len(self.steps)]
        chance = (outputs / _LABEL_SCALE).clip(0.002, 0.998)
        return np.log(chance / (1 - chance))

    @staticmethod
    def _calibrate(odds: np.ndarray, low: np.ndarray) -> np.ndarray:
        return fit_logistic(odds, low, _PRIOR, [0.0, 0.5, 0.5])


def _fitted(learner: Learner, inputs: Inputs, targets: np.ndarray, seed: int) -> State:
    problem = Problem(Examples(inputs, targets.astype(np.float32)), None, seed)
    return learner.fit([problem], "cpu")[0].state


def _scaled(scaler: Scaler, inputs: Floats) -> Inputs:
    scaled = scaler.scale(inputs).clip(-6, 6)
    return Inputs(scaled[:, :1, None], scaled[:, 1:])


def _inputs(prepared: Prepared, origins: Rows, steps: Sequence[int]) -> Floats:
    """Return the classifier's inputs at these origins.

    They are made one person at a time, so that a large cohort's features are never all in memory.
    """
    timeline, holds_signs = prepared.timeline, prepared.settings.hold_signs
    settings = _PREPARATION.model_copy(update={"hold_signs": holds_signs})
    owners = timeline.owner(origins)
    inputs = np.concatenate(
        [_own_inputs(timeline, n, origins[owners == n], settings) for n in np.unique(owners)]
    )
    if prepared.start and not holds_signs:  # the start has seen the doses
        return np.hstack([inputs, prepared.starting_forecasts(origins, steps)])
    return inputs


def _own_inputs(timeline: Timeline, person: int, origins: Rows, settings: Preprocess) -> Floats:
    own, origins = (
        Prepared.of(timeline.alone(person), settings),
        origins - timeline.bounds[person],
    )
    changes = own.windows(origins, _LAG_MIN)[..., 0]
    # Trees cannot draw a line themselves: these are where the latest slopes lead in half an hour.
    slopes = changes[:, ::-1].cumsum(axis=1) / np.arange(1, changes.shape[1] + 1)
    lines = own.latest(origins)[:, None] + changes.shape[1] * slopes
    return np.hstack([changes, lines, own.features(origins)], dtype=np.float32)
