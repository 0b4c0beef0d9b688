"""Linear regressions from second moments, so that the rows are read once."""

from dataclasses import dataclass

import numpy as np

BLOCK_ROWS = 1024
RANK_TOLERANCE = 1e-11
"""Directions with less than this share of the largest variance hold only float32 rounding."""

Line = tuple[np.ndarray, np.ndarray]
"""Weights (columns, outputs) and intercept (outputs,)."""


@dataclass(frozen=True)
class Moments:
    """The inputs' covariance in its eigenbasis, less the directions that collinearity empties."""

    x_mean: np.ndarray
    y_mean: np.ndarray
    variances: np.ndarray
    directions: np.ndarray
    cross: np.ndarray
    """(directions, outputs): each direction's covariance with each target."""

    @classmethod
    def of(cls, x: np.ndarray, y: np.ndarray) -> "Moments":
        rows, columns = x.shape
        origin = np.concatenate([x[0], y[0]]).astype(np.float64)  # a shift against cancellation
        sums, products = np.zeros(len(origin)), np.zeros((len(origin), len(origin)))
        for start in range(0, rows, BLOCK_ROWS):
            part = slice(start, start + BLOCK_ROWS)
            block = np.hstack([x[part], y[part]], dtype=np.float64)
            block -= origin
            sums += np.ones(len(block)) @ block
            products += block.T @ block
        if not np.isfinite(products).all():
            raise FloatingPointError("a linear model was given values that are not finite")
        covariance = products / rows - np.outer(sums, sums) / rows**2
        variances, directions = np.linalg.eigh(covariance[:columns, :columns])
        kept = variances > RANK_TOLERANCE * variances[-1]
        mean = origin + sums / rows
        cross = directions[:, kept].T @ covariance[:columns, columns:]
        return cls(mean[:columns], mean[columns:], variances[kept], directions[:, kept], cross)

    def ridge(self, penalty: float = 0.0) -> Line:
        """Minimise MSE + penalty |w|^2. With no penalty: the shortest of the best weights."""
        return self._line(self.directions @ (self.cross / (self.variances + penalty)[:, None]))

    def lasso(self, penalty: float) -> Line:
        """Minimise MSE / 2 + penalty |w|_1, exactly.

        Coordinate descent crawls when columns are nearly equal. But the lasso's dual is a
        least-distance problem, which one non-negative least squares solves (Lawson and Hanson).
        """
        from scipy.optimize import nnls

        root = np.sqrt(self.variances)[:, None] * self.directions.T
        unit = np.append(np.zeros(len(root)), 1.0)
        weights = []
        for covariance in (self.directions @ self.cross).T:
            bounds = np.concatenate([covariance, -covariance]) - penalty
            system = np.vstack([np.hstack([-root, root]), bounds])
            solution = nnls(system, unit, maxiter=100 * len(bounds))[0]
            positive, negative = np.split(solution / (1 - bounds @ solution), 2)
            weights.append(positive - negative)
        return self._line(np.column_stack(weights))

    def _line(self, weights: np.ndarray) -> Line:
        return weights, self.y_mean - self.x_mean @ weights


def apply_line(x: np.ndarray, weights: np.ndarray, intercept: np.ndarray) -> np.ndarray:
    """Apply a linear model.

    In float64, since nearly equal columns can have large weights of opposite sign.
    """
    result = np.empty((len(x), len(intercept)), np.float32)
    for start in range(0, len(x), BLOCK_ROWS):
        part = slice(start, start + BLOCK_ROWS)
        result[part] = x[part].astype(np.float64) @ weights + intercept
    return result
