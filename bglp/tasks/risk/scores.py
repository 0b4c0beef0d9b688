"""Scores of predicted risks, with jackknife intervals over patients."""

from functools import partial

import numpy as np
import pandas as pd

from bglp.evaluate.classification import METRICS, all_or_none, weighted_auc, weighted_metrics
from bglp.evaluate.jackknife import leave_out, with_interval

BASELINE = "logistic"
THRESHOLD = 0.5


def auc(died: np.ndarray, risk: np.ndarray) -> float:
    return float(weighted_auc(died, risk, np.ones((1, len(died))))[0])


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
                    row |= all_or_none(name, row[name], int(among[name]))
            if system != BASELINE:
                change = (result - results[BASELINE])[:, METRICS.index("auc")]
                row |= with_interval("auc_change", change, (-1, 1))
    return pd.DataFrame(rows.values(), pd.MultiIndex.from_tuples(rows, names=["system", "cohort"]))


def _mean_over_splits(tested: pd.DataFrame, counts: np.ndarray) -> np.ndarray:
    died, risk = tested["y_true"].to_numpy(bool), tested["y_pred"].to_numpy()
    weights = counts[:, tested["patient"].to_numpy()]
    splits = tested.groupby("split").indices.values()
    # Without a patient, a split may have one outcome only. It is then left out of the mean.
    with np.errstate(invalid="ignore"):
        scores = np.array(
            [
                weighted_metrics(died[at], risk[at], risk[at] >= THRESHOLD, weights[:, at])
                for at in splits
            ]
        )
        return np.nansum(scores, axis=0) / np.isfinite(scores).sum(axis=0)
