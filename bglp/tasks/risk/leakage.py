"""Finding a column that nearly gives the outcome away. It only warns, and chooses nothing."""

from collections.abc import Mapping

import numpy as np

from bglp.tasks.risk.patients import Patients
from bglp.tasks.risk.scores import auc

_BINS = 10
_FOLDS = 5


def leakage_warnings(cohorts: Mapping[str, Patients], limit: float) -> list[str]:
    """Return a warning for each column whose AUC alone reaches `limit` in some cohort."""
    highest: dict[str, float] = {}
    for patients in cohorts.values():
        for name, lone in lone_aucs(patients).items():
            highest[name] = max(lone, highest.get(name, 0))
    return [
        f"The column {name!r} alone nearly gives the outcome away (AUC {lone:.2f}). "
        "If it is not known on admission, add it to dataset.drop."
        for name, lone in highest.items()
        if lone >= limit
    ]


def lone_aucs(patients: Patients) -> dict[str, float]:
    """Return the AUC that each feature reaches alone, by its order, its groups or its blanks."""
    folds = patients.folds(_FOLDS, seed=0)
    aucs = {}
    for at, feature in enumerate(patients.features):
        values = patients.values[:, at]
        known = values[~np.isnan(values)]
        cuts = np.arange(len(feature.levels)) + 0.5
        by_order = 0.5
        if len(known) and not feature.levels:
            cuts = np.quantile(known, np.arange(1, _BINS) / _BINS)
            rising = auc(patients.died, np.nan_to_num(values, nan=np.median(known)))
            by_order = max(rising, 1 - rising)
        by_group = np.mean([_group_auc(train, held, at, cuts) for train, held in folds])
        aucs[feature.name] = max(by_order, float(by_group))
    return aucs


def _group_auc(train: Patients, held: Patients, at: int, cuts: np.ndarray) -> float:
    """Score held-out patients by the death rate of their group among the others."""
    edges = np.append(cuts, np.inf)  # NaN sorts after infinity, so missing is a group of its own.
    known, asked = (np.searchsorted(edges, part.values[:, at]) for part in (train, held))
    deaths = np.bincount(known, train.died, len(edges) + 1)
    sizes = np.bincount(known, minlength=len(edges) + 1)
    return auc(held.died, ((deaths + train.died.mean()) / (sizes + 1))[asked])
