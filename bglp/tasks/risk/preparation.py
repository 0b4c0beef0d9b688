"""From a cohort's raw values to a complete numeric matrix, learned from training patients."""

import warnings
from typing import Any, Literal

import numpy as np

from bglp.errors import import_extra
from bglp.tasks.risk.patients import Patients

Imputer = Literal["knn", "iterative"]
NEIGHBOURS = 5


class Preparation:
    """Winsorise, standardise, one-hot encode and impute.

    `complete` returns one column per feature, with categories as codes, which is what oversampling
    needs. `encode` turns that into the columns that models see.
    """

    def __init__(self, train: Patients, winsorise: float, imputer: Imputer, seed: int) -> None:
        self._categorical = np.array([bool(feature.levels) for feature in train.features])
        # A feature that no training patient has becomes a constant, which tells a model nothing.
        values = np.where(np.isnan(train.values).all(axis=0), 0.0, train.values)
        self._levels = {
            int(feature): np.unique(values[~np.isnan(values[:, feature]), feature])
            for feature in np.flatnonzero(self._categorical)
        }
        self._low, self._high = np.nanquantile(values, [winsorise, 1 - winsorise], axis=0)
        clipped = values.clip(self._low, self._high)
        self._mean = np.nanmean(clipped, axis=0)
        self._scale = np.where(self._high > self._low, np.nanstd(clipped, axis=0), 1.0)
        self._imputer = _imputer(imputer, seed)
        self._imputer_input = np.hstack(self._blocks(self._standardise(values)))
        self._imputer_is_fitted = False

    def complete(self, values: np.ndarray) -> np.ndarray:
        blocks = self._blocks(self._standardise(values))
        filled = self._impute(np.hstack(blocks))
        blocks = np.split(filled, np.cumsum([block.shape[1] for block in blocks])[:-1], axis=1)
        return np.column_stack(
            [
                self._levels[at][block.argmax(axis=1)] if at in self._levels else block[:, 0]
                for at, block in enumerate(blocks)
            ]
        )

    def oversample(
        self, complete: np.ndarray, died: np.ndarray, seed: int
    ) -> tuple[np.ndarray, np.ndarray]:
        """Add synthetic patients of the rarer outcome, after the real ones, until both are even."""
        samplers = import_extra("imblearn.over_sampling", "thesis")
        neighbours = min(NEIGHBOURS, int(min(died.sum(), (~died).sum())) - 1)
        options = {"k_neighbors": neighbours, "random_state": seed}
        if self._categorical.all():
            sampler = samplers.SMOTEN(**options)
        elif self._categorical.any():
            sampler = samplers.SMOTENC(list(self._levels), **options)
        else:
            sampler = samplers.SMOTE(**options)
        values, outcomes = sampler.fit_resample(complete, died)
        return values.astype(float), outcomes

    def encode(self, complete: np.ndarray) -> np.ndarray:
        """Encode a number or two categories as one column, and more categories as one each."""
        blocks = self._blocks(complete)
        return np.hstack([block[:, 1:] if block.shape[1] == 2 else block for block in blocks])

    @property
    def owners(self) -> np.ndarray:
        """The feature behind each encoded column."""
        widths = np.ones(len(self._categorical), dtype=int)
        for feature, levels in self._levels.items():
            widths[feature] = len(levels) if len(levels) > 2 else 1
        return np.repeat(np.arange(len(widths)), widths)

    def _standardise(self, values: np.ndarray) -> np.ndarray:
        scaled = (values.clip(self._low, self._high) - self._mean) / self._scale
        return np.where(self._categorical, values, scaled)

    def _blocks(self, values: np.ndarray) -> list[np.ndarray]:
        """Each feature's one-hot or single column. A category unseen in training is missing."""
        blocks = [values[:, [feature]] for feature in range(values.shape[1])]
        for feature, levels in self._levels.items():
            matches = blocks[feature] == levels
            blocks[feature] = np.where(matches.any(axis=1, keepdims=True), matches, np.nan)
        return blocks

    def _impute(self, matrix: np.ndarray) -> np.ndarray:
        from sklearn.exceptions import ConvergenceWarning

        if not np.isnan(matrix).any():
            return matrix
        if not self._imputer_is_fitted:
            with warnings.catch_warnings(action="ignore", category=ConvergenceWarning):
                self._imputer.fit(self._imputer_input)
            self._imputer_is_fitted = True
        return self._imputer.transform(matrix)


def _imputer(kind: Imputer, seed: int) -> Any:
    from sklearn.experimental import enable_iterative_imputer  # noqa: F401
    from sklearn.impute import IterativeImputer, KNNImputer

    if kind == "knn":
        return KNNImputer(n_neighbors=NEIGHBOURS)
    return IterativeImputer(random_state=seed)
