"""Metrics of predicted chances. Rows have weights, so that some can be left out in turn."""

import numpy as np
from scipy.stats import binomtest

METRICS = ("auc", "accuracy", "sensitivity", "specificity", "brier")


def weighted_metrics(
    event: np.ndarray, chance: np.ndarray, alert: np.ndarray, weights: np.ndarray
) -> np.ndarray:
    """Return (rows of weights, `METRICS`). `alert` is where the event is foretold."""
    right, everyone = alert == event, weights.sum(axis=1)
    return np.column_stack(
        [
            weighted_auc(event, chance, weights),
            weights @ right / everyone,
            weights @ (right & event) / (weights @ event),
            weights @ (right & ~event) / (weights @ ~event),
            weights @ (chance - event) ** 2 / everyone,
        ]
    )


def weighted_auc(event: np.ndarray, score: np.ndarray, weights: np.ndarray) -> np.ndarray:
    """For each row of weights, how often an event outranks a non-event, ties counting half."""
    order = np.argsort(score)
    ties_start = np.unique(score[order], return_index=True)[1]
    events, others = (
        np.add.reduceat((weights * group)[:, order], ties_start, axis=1)
        for group in (event, ~event)
    )
    outranked = others.cumsum(axis=1) - others / 2
    return (events * outranked).sum(axis=1) / (events.sum(axis=1) * others.sum(axis=1))


def all_or_none(name: str, share: float, patients: int) -> dict[str, float]:
    """Return a binomial interval, for where all patients agree and the jackknife sees no spread."""
    low, high = binomtest(round(share * patients), patients).proportion_ci()
    return {f"{name}_low": low, f"{name}_high": high}
