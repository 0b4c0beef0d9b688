"""How well the nights with a low were foretold, with jackknife intervals over people."""

from collections.abc import Sequence
from functools import partial

import numpy as np
import pandas as pd

from bglp.evaluate.classification import METRICS, all_or_none, weighted_auc, weighted_metrics
from bglp.evaluate.jackknife import leave_out, with_interval

NIGHT_METRICS = ("auc", "brier", "sensitivity", "specificity")
AUC_LEAD = "auc_lead"
"""The first predictor's AUC less another's."""
FEWEST_FOR_INTERVALS = 3
_MOST_GROUPS = 100
"""The most groups that the jackknife leaves out in turn. A larger cohort's people share them."""


def score_nights(nights: pd.DataFrame, predictors: Sequence[str]) -> dict[str, dict[str, float]]:
    """Return by predictor each of `NIGHT_METRICS` that is defined, with NAME_low and NAME_high.

    `nights` has `patient`, `had_low`, and each predictor's chance, NAME_alert and NAME_score. The
    AUC is that of the score, so that no rule loses rank through its folds' different calibrations.
    """
    if nights.empty:
        return {}
    nights = nights.assign(group=nights["patient"].factorize()[0] % _MOST_GROUPS)
    groups, low = nights["group"].nunique(), nights["had_low"].to_numpy(bool)
    results = {
        name: leave_out(partial(_metrics, nights.sort_values(f"{name}_score"), name), groups, 0)
        for name in predictors
    }
    among = {"sensitivity": low, "specificity": ~low}
    scores: dict[str, dict[str, float]] = {}
    for predictor, result in results.items():
        own = scores[predictor] = {}
        for name in NIGHT_METRICS:
            own |= _estimate(name, result[:, METRICS.index(name)], (0, 1))
            if name in among and f"{name}_low" in own and own[name] in (0, 1):
                own |= all_or_none(name, own[name], nights["patient"][among[name]].nunique())
        if predictor != predictors[0]:
            lead = (results[predictors[0]] - result)[:, METRICS.index("auc")]
            own |= _estimate(AUC_LEAD, lead, (-1, 1))
    return scores


def _metrics(nights: pd.DataFrame, name: str, is_in: np.ndarray) -> np.ndarray:
    """Return one predictor's metrics as (rows of `is_in`, `METRICS`).

    They are made one row at a time, since a cohort may have a million nights.
    """
    low, group = nights["had_low"].to_numpy(bool), nights["group"].to_numpy()
    chance, alert, score = (nights[name + end].to_numpy() for end in ("", "_alert", "_score"))
    rows = []
    with np.errstate(invalid="ignore"):  # without someone, there may be no lows
        for weights in (row[None, group] for row in is_in):
            rows.append(weighted_metrics(low, chance, alert, weights)[0])
            rows[-1][METRICS.index("auc")] = weighted_auc(low, score, weights)[0]
    return np.array(rows)


def _estimate(name: str, results: np.ndarray, limits: tuple[float, float]) -> dict[str, float]:
    """Return a metric with its interval.

    There is no interval where it would rest on very few people, or on one person's lows.
    """
    if np.isnan(results[0]):
        return {}
    if len(results[1:]) < FEWEST_FOR_INTERVALS or np.isnan(results).any():
        return {name: float(results[0])}
    return with_interval(name, results, limits)
