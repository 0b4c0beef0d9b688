"""How good a risk is, with intervals from resampling patients."""

from collections.abc import Iterator

import numpy as np
import pandas as pd

METRICS = ("auc", "accuracy", "sensitivity", "specificity", "brier")
THRESHOLD = 0.5
_DRAWS_AT_ONCE = 100


def auc(died: np.ndarray, risk: np.ndarray) -> float:
    return float(_weighted_auc(died, risk, np.ones((1, len(died))))[0])


def resampled(predictions: pd.DataFrame, draws: int, seed: int) -> dict[str, pd.DataFrame]:
    """For each system of a cohort, its mean scores over the splits: a column a metric.

    Row 0 is the cohort as it is, and each further row a bootstrap draw. A draw picks patients, not
    predictions, since several splits test one patient; and it is the same for every system, so
    that differences between systems are paired.
    """
    patients, patient = np.unique(predictions["row"], return_inverse=True)
    tests = list(predictions.assign(patient=patient).groupby(["system", "split"], sort=False))
    scores = pd.concat(
        _score(test["y_true"].to_numpy(bool), test["y_pred"].to_numpy(), weights[:, test["patient"]])
        .assign(system=system, draw=np.arange(first, first + len(weights)))
        for first, weights in _weights(len(patients), draws, seed)
        for (system, _), test in tests
    )
    means = scores.groupby(["system", "draw"]).mean()
    return {system: means.loc[system] for system in predictions["system"].unique()}


def interval(draws: pd.Series) -> tuple[float, float, float]:
    """The value and its 95% interval, from a column of `resampled`."""
    low, high = draws.iloc[1:].quantile([0.025, 0.975])
    return float(draws.iloc[0]), low, high


def _weights(patients: int, draws: int, seed: int) -> Iterator[tuple[int, np.ndarray]]:
    rng = np.random.default_rng(seed)
    yield 0, np.ones((1, patients))
    for first in range(1, draws + 1, _DRAWS_AT_ONCE):
        size = min(_DRAWS_AT_ONCE, draws + 1 - first)
        yield first, rng.multinomial(patients, np.full(patients, 1 / patients), size)


def _score(died: np.ndarray, risk: np.ndarray, weights: np.ndarray) -> pd.DataFrame:
    right = (risk >= THRESHOLD) == died
    everyone = weights.sum(axis=1)
    # A draw may leave a split with one outcome only. It is then NaN, and left out of the mean.
    with np.errstate(invalid="ignore"):
        return pd.DataFrame(
            {
                "auc": _weighted_auc(died, risk, weights),
                "accuracy": weights @ right / everyone,
                "sensitivity": weights @ (right & died) / (weights @ died),
                "specificity": weights @ (right & ~died) / (weights @ ~died),
                "brier": weights @ (risk - died) ** 2 / everyone,
            }
        )


def _weighted_auc(died: np.ndarray, risk: np.ndarray, weights: np.ndarray) -> np.ndarray:
    """The chance that a death outranks a survivor, ties counting half, for each row of weights."""
    order = np.argsort(risk)
    ties_start = np.unique(risk[order], return_index=True)[1]
    deaths, survivors = (
        np.add.reduceat((weights * group)[:, order], ties_start, axis=1) for group in (died, ~died)
    )
    outranked = survivors.cumsum(axis=1) - survivors / 2
    return (deaths * outranked).sum(axis=1) / (deaths.sum(axis=1) * survivors.sum(axis=1))
