"""Affine scaling along an array's last axis."""

from dataclasses import dataclass
from typing import Literal, Self

import numpy as np
from numpy.typing import NDArray

Floats = NDArray[np.float32]
Scaling = Literal["standard", "min_max", "none"]

_ROWS_TO_FIT_ON = 50_000


@dataclass(frozen=True)
class Scaler:
    """An offset and a spread for each column."""

    offset: Floats
    spread: Floats
    """Each column's spread. It is 0 for one that never varied, which is then always scaled to 0."""

    @classmethod
    def fit(cls, values: Floats, scaling: Scaling) -> Self:
        """Fit a scaler. `values` is (rows, columns), from training rows only."""
        if (unknown := np.isnan(values)).any():
            values = np.where(unknown, np.ma.array(values, mask=unknown).mean(0).filled(0), values)
        if scaling == "standard":
            sample = values[:: 1 + len(values) // _ROWS_TO_FIT_ON].astype(np.float64)
            offset = sample.mean(axis=0)
            sample -= offset
            spread = np.sqrt(np.einsum("ij,ij->j", sample, sample) / len(sample))
        elif scaling == "min_max":
            offset, spread = values.min(axis=0), np.ptp(values, axis=0)
        else:
            offset, spread = np.zeros(values.shape[1]), np.ones(values.shape[1])
        return cls(offset.astype(np.float32), np.where(spread > 1e-6, spread, 0).astype(np.float32))

    def scale(self, values: Floats) -> Floats:
        scaled = values - self.offset
        scaled *= np.divide(1, self.spread, out=np.zeros_like(self.spread), where=self.spread > 0)
        return scaled

    def restore(self, scaled: Floats) -> Floats:
        return scaled * self.spread + self.offset
