"""How good a risk is, with jackknife intervals over patients."""

from functools import partial

import numpy as np
import pandas as pd
from scipy.stats import binomtest

from bglp.tasks.tabular.jackknife import leave_out, with_interval

BASELINE = "logistic"
METRICS = ("auc", "accuracy", "sensitivity", "specificity", "brier")
THRESHOLD = 0.5


def auc(died: np.ndarray, risk: np.ndarray) -> float:
    return float(_weighted_auc(died, risk, np.ones((1, len(died))))[0])


def score(predictions: pd.DataFrame, seed: int) -> pd.DataFrame:
    """Return means over the splits, and AUC less the baseline's: a row for each system and cohort.

    Patients are left out, not predictions, since several splits test one patient.
    """
    rows: dict[tuple, dict[str, float]] = {}
    for cohort, tested in predictions.groupby("cohort", sort=False):
        patient, patients = tested["row"].factorize()
        results = {
            system: leave_out(partial(_mean_over_splits, own), len(patients), seed)
            for system, own in tested.assign(patient=patient).groupby("system", sort=False)
        }
        died = tested.groupby("row")["y_true"].first()
        among = {"accuracy": len(died), "sensitivity": died.sum(), "specificity": (1 - died).sum()}
        for system, result in results.items():
            row = rows[system, cohort] = {}
            for name, values in zip(METRICS, result.T, strict=True):
                row |= with_interval(name, values, (0, 1))
                if name in among and row[name] in (0, 1):
                    row |= _all_or_none(name, row[name], int(among[name]))
            if system != BASELINE:
                change = (result - results[BASELINE])[:, METRICS.index("auc")]
                row |= with_interval("auc_change", change, (-1, 1))
    return pd.DataFrame(rows.values(), pd.MultiIndex.from_tuples(rows, names=["system", "cohort"]))


def _all_or_none(name: str, share: float, patients: int) -> dict[str, float]:
    """Where all patients agree the jackknife sees no spread, so the interval is binomial."""
    low, high = binomtest(round(share * patients), patients).proportion_ci()
    return {f"{name}_low": low, f"{name}_high": high}


def _mean_over_splits(tested: pd.DataFrame, counts: np.ndarray) -> np.ndarray:
    died, risk = tested["y_true"].to_numpy(bool), tested["y_pred"].to_numpy()
    weights = counts[:, tested["patient"].to_numpy()]
    splits = tested.groupby("split").indices.values()
    # Without a patient, a split may have one outcome only. It is then left out of the mean.
    with np.errstate(invalid="ignore"):
        scores = np.array([_metrics(died[at], risk[at], weights[:, at]) for at in splits])
        return np.nansum(scores, axis=0) / np.isfinite(scores).sum(axis=0)


def _metrics(died: np.ndarray, risk: np.ndarray, weights: np.ndarray) -> np.ndarray:
    """(rows of weights, `METRICS`)."""
    right, everyone = (risk >= THRESHOLD) == died, weights.sum(axis=1)
    return np.column_stack(
        [
            _weighted_auc(died, risk, weights),
            weights @ right / everyone,
            weights @ (right & died) / (weights @ died),
            weights @ (right & ~died) / (weights @ ~died),
            weights @ (risk - died) ** 2 / everyone,
        ]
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
