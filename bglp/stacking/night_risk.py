"""The chance of a low in the night, given at bedtime, and the simple rules that it must beat."""

from collections.abc import Mapping, Sequence
from dataclasses import astuple, dataclass
from typing import Any, ClassVar, Self

import numpy as np
import pandas as pd

from bglp.data.grid import Rows
from bglp.learners import Inputs
from bglp.learners.base import Floats, State
from bglp.prepare.nights import Night, PersonNights
from bglp.stacking.logistic import fit_logistic, log_odds, logistic
from bglp.stacking.low_risk import LowClassifier, LowTrees
from bglp.stacking.model import by_prefix, with_prefix

P_LOW, LAST_READING, RECENT_LOWS = "p_low", "last_reading", "recent_lows"
RULES = (LAST_READING, RECENT_LOWS)
"""The simple rules that the classifier is compared with. Each goes by one number, its score."""
PREDICTORS = (P_LOW, *RULES)

FEWEST_TRAINING_NIGHTS, FEWEST_VALIDATION_NIGHTS = 10, 2

_L2_A_ROW = 0.1
_PRIOR = 50.0
"""How firmly calibration holds to its prior.

It is high, since validation nights are few and each is seen from several starts.
"""


class _RandomSplits(LowTrees):
    random_splits: ClassVar[bool] = True


@dataclass(frozen=True)
class NightRisk(LowClassifier):
    """The chance of a low in the night, which is this classifier's one step.

    Nights are few, so its network is a single logistic unit.
    """

    night: Night
    rules: Mapping[str, np.ndarray]
    """For each of `RULES`, the logistic line that turns its score into a chance."""

    @property
    def threshold(self) -> float:
        return self.thresholds[self.steps[0]]

    def to_arrays(self) -> State:
        own = {"night": np.array(astuple(self.night), float), **with_prefix("rules", self.rules)}
        return super().to_arrays() | own

    @classmethod
    def from_arrays(cls, arrays: State, **further: Any) -> Self:
        night, rules = Night(*arrays["night"].tolist()), by_prefix(arrays)["rules"]
        return super().from_arrays(arrays, night=night, rules={name: rules[name] for name in RULES})

    @staticmethod
    def _boosting(trees: int) -> LowTrees:
        return _RandomSplits(
            trees=trees, leaves=8, min_leaf=200, feature_fraction=0.2, l2=10, bins=31
        )

    @staticmethod
    def _fit_network(inputs: Inputs, labels: Sequence[np.ndarray], seed: int) -> State:
        columns = inputs.flat()
        firmness = [1, *[_L2_A_ROW * len(columns)] * columns.shape[1]]
        return {"line": fit_logistic(columns, labels[0][:, 0], firmness)}

    def _network_odds(self, inputs: Inputs) -> np.ndarray:
        return log_odds(self.network["line"], inputs.flat())[:, None]

    @staticmethod
    def _calibrate(odds: np.ndarray, low: np.ndarray) -> np.ndarray:
        """Calibrate the two models' mean, since there are too few nights to weigh them apart."""
        intercept, slope = fit_logistic(odds.mean(axis=1, keepdims=True), low, _PRIOR, [0, 1])
        return np.array([intercept, slope / 2, slope / 2])


def rule_scores(nights: PersonNights, starts: Rows) -> dict[str, Floats]:
    """Return what each of `RULES` goes by. It rises with the risk, and suits a logistic line."""
    return {
        LAST_READING: np.log(150 / nights.last_reading(starts)),
        RECENT_LOWS: 10 * np.sqrt(nights.recent_lows(starts)),
    }


def forecast_nights(risks: Sequence[NightRisk], nights: PersonNights, starts: Rows) -> pd.DataFrame:
    """Return a row for each night, by the mean of the classifiers' chances and thresholds.

    The columns are `night`, `had_low`, and for each of `PREDICTORS` its chance, NAME_alert and
    NAME_score. `had_low` is missing where too little of the night has readings.
    """
    lowest, inputs, scores = (
        nights.lowest(starts),
        nights.inputs(starts),
        rule_scores(nights, starts),
    )
    had_low = pd.arrays.BooleanArray(lowest < nights.night.low_below, np.isnan(lowest))
    table = {"night": nights.times(starts), "had_low": had_low}
    chances = {P_LOW: [risk.chance_from(inputs)[nights.steps] for risk in risks]} | {
        name: [logistic(risk.rules[name], scores[name][:, None]) for risk in risks]
        for name in RULES
    }
    threshold = np.mean([risk.threshold for risk in risks])
    for name, own in chances.items():
        table[name] = chance = np.mean(own, axis=0).astype(np.float32)
        table[f"{name}_alert"] = chance >= threshold
        table[f"{name}_score"] = scores.get(name, chance)
    return pd.DataFrame(table)
