"""Partial least squares and the PRESS rule, on plain (rows, columns) arrays."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

EXHAUSTED = 1e-12
"""A component with less than this share of the variance is rounding noise."""


@dataclass(frozen=True)
class Components:
    """A regression on latent scores. Its first A components are the A-component model."""

    x_mean: np.ndarray
    y_mean: np.ndarray
    rotations: np.ndarray
    """(columns, components): centred inputs to scores."""
    loadings: np.ndarray
    """(components, outputs): scores to centred targets."""

    def line(self, count: int) -> tuple[np.ndarray, np.ndarray]:
        """Return the weights and the intercept of the model with `count` components."""
        weights = self.rotations[:, :count] @ self.loadings[:count]
        return weights, self.y_mean - self.x_mean @ weights

    def press(self, x: np.ndarray, y: np.ndarray) -> np.ndarray:
        """Return the sum of squared errors on these rows with 1, 2, ... components."""
        scores = self.rotations.T @ (x - self.x_mean).T
        errors = np.ascontiguousarray((y - self.y_mean).T)
        sums = []
        for score, loading in zip(scores, self.loadings, strict=True):
            errors -= np.outer(loading, score)
            sums.append(np.vdot(errors, errors))
        return np.array(sums)


def fit_pls(x: np.ndarray, y: np.ndarray, most: int) -> Components:
    """Fit Dayal and MacGregor's kernel PLS, centred but not scaled. `y` is (rows, outputs).

    There are always `most` components; those beyond the rank of `x` are zero.
    """
    x_mean, y_mean = x.mean(axis=0, dtype=np.float64), y.mean(axis=0, dtype=np.float64)
    x = x - x_mean
    cross = x.T @ (y - y_mean)
    gram = x.T @ x if len(x) > x.shape[1] else None
    noise = EXHAUSTED * np.vdot(x, x)
    rotations, x_loadings = np.zeros((2, most, x.shape[1]))
    loadings = np.zeros((most, y.shape[1]))
    for a in range(min(most, len(x) - 1, x.shape[1])):
        direction = cross @ np.linalg.eigh(cross.T @ cross).eigenvectors[:, -1]
        if not (length := np.linalg.norm(direction)):
            break
        direction /= length
        rotation = direction - (x_loadings[:a] @ direction) @ rotations[:a]
        spread = x.T @ (x @ rotation) if gram is None else gram @ rotation
        if (variance := rotation @ spread) <= noise:
            break
        rotations[a], x_loadings[a] = rotation, spread / variance
        loadings[a] = rotation @ cross / variance
        cross -= np.outer(spread, loadings[a])
    return Components(x_mean, y_mean, rotations.T, loadings)


def cross_validated_press(
    x: np.ndarray,
    y: np.ndarray,
    most: int,
    folds: int = 5,
    fit: Callable[[np.ndarray, np.ndarray, int], Components] = fit_pls,
) -> np.ndarray:
    """Return PRESS with 1 to `most` components, holding out blocks of neighbouring rows in turn."""
    press = np.zeros(most)
    for held in np.array_split(np.arange(len(x)), min(folds, len(x))):
        model = fit(np.delete(x, held, axis=0), np.delete(y, held, axis=0), most)
        press += model.press(x[held], y[held])
    return press


def press_rule(press: np.ndarray, rows: int) -> int:
    """Return the number of components A with the least PRESS / (rows - A - 1)."""
    counts = np.arange(1, min(len(press), rows - 2) + 1)
    if not len(counts):
        return 1
    return int(counts[np.argmin(press[: len(counts)] / (rows - counts - 1))])
