"""How close estimates lie to the reference."""

from collections.abc import Hashable, Mapping
from typing import TypeVar

import numpy as np
import pandas as pd

from bglp.evaluate.grids import ZONES, clarke_zone
from bglp.evaluate.jackknife import leave_out
from bglp.evaluate.metrics import ratio

K = TypeVar("K", bound=Hashable)


def accuracy(predictions: pd.DataFrame, mg_dl_per_unit: float | None) -> dict[str, float]:
    """Return the metrics of some estimates.

    What is undefined is NaN. MAPD leaves out references of zero.
    """
    truth, estimates = predictions["y_true"].to_numpy(), predictions["y_pred"].to_numpy()
    error, positive = np.abs(estimates - truth), truth > 0
    rmse, spread = np.sqrt(np.mean(error**2)), truth.std() if np.ptp(truth) else 0
    metrics = {
        "samples": len(truth),
        "rmse": rmse,
        "pem": 100 * ratio(rmse, truth.mean()),
        "mapd": 100 * ratio(np.sum(error[positive] / truth[positive]), positive.sum()),
        "r": ratio(np.mean((truth - truth.mean()) * estimates), spread * estimates.std()),
        "r2": 1 - ratio(rmse, spread) ** 2,
    }
    if "class_chosen" in predictions:
        right = predictions["class_chosen"] == predictions["class"]
        metrics["class_accuracy"] = 100 * right.mean()
    if mg_dl_per_unit:
        zones = clarke_zone(truth * mg_dl_per_unit, estimates * mg_dl_per_unit)
        metrics |= {f"clarke_{zone.lower()}": 100 * np.mean(zones == zone) for zone in ZONES}
    return {name: float(value) for name, value in metrics.items()}


def jackknifed_rmse(predictions: Mapping[K, pd.DataFrame], seed: int) -> dict[K, np.ndarray]:
    """Return each table's RMSE, then its RMSE without each of the samples that they share."""
    squares = np.column_stack(
        [(one["y_pred"] - one["y_true"]) ** 2 for one in predictions.values()]
    )
    results = leave_out(
        lambda kept: np.sqrt(kept @ squares / kept.sum(axis=1, keepdims=True)), len(squares), seed
    )
    return dict(zip(predictions, results.T, strict=True))
