"""A cohort as numbers, and the ways it is split."""

from dataclasses import dataclass, replace
from typing import Self

import numpy as np

Rows = np.ndarray
Seed = int | tuple[int, ...]


@dataclass(frozen=True)
class Feature:
    """A column of the table that a model may learn from."""

    name: str
    levels: tuple[str, ...] = ()
    """The categories that the feature's codes stand for. A numeric feature has none."""

    def show(self, value: float) -> str:
        if np.isnan(value):
            return "missing"
        if self.levels:
            return self.levels[int(value)]
        return np.format_float_positional(value, precision=4, fractional=False, trim="-")


@dataclass(frozen=True)
class Patients:
    """The features and the outcome of each patient in a cohort, or in a part of one."""

    features: tuple[Feature, ...]
    values: np.ndarray
    """(patients, features): numbers, or codes of levels. NaN is missing."""
    died: np.ndarray
    rows: np.ndarray
    """Each patient's row in the file, which is the only id that reaches the outputs."""

    def __len__(self) -> int:
        return len(self.died)

    def __getitem__(self, rows: Rows) -> Self:
        return replace(self, values=self.values[rows], died=self.died[rows], rows=self.rows[rows])

    def with_features(self, positions: np.ndarray) -> Self:
        features = tuple(self.features[position] for position in positions)
        return replace(self, features=features, values=self.values[:, positions])

    def shuffled(self, seed: int) -> Self:
        """Return the patients with their outcomes shuffled, so that there is nothing to learn."""
        return replace(self, died=np.random.default_rng(seed).permutation(self.died))

    def hold_out(self, share: float, seed: Seed) -> tuple[Self, Self]:
        """Return training and test patients, with the same share of each outcome held out."""
        test = np.zeros(len(self), dtype=bool)
        for group in self._shuffled_by_outcome(seed):
            test[group[: np.clip(round(share * len(group)), 1, len(group) - 1)]] = True
        return self[~test], self[test]

    def folds(self, count: int, seed: int) -> list[tuple[Self, Self]]:
        """Return stratified training and validation patients."""
        fold = np.empty(len(self), dtype=int)
        fold[np.concatenate(self._shuffled_by_outcome(seed))] = np.arange(len(self)) % count
        return [(self[fold != held], self[fold == held]) for held in range(count)]

    def _shuffled_by_outcome(self, seed: Seed) -> list[Rows]:
        rng = np.random.default_rng(seed)
        return [rng.permutation(np.flatnonzero(group)) for group in (self.died, ~self.died)]
