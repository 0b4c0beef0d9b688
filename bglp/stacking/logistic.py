"""Logistic regression that holds to a prior. A line is an intercept, then a weight a column."""

from collections.abc import Sequence

import numpy as np

_NEWTON_STEPS = 25
_SETTLED = 1e-8


def logistic(line: np.ndarray, inputs: np.ndarray) -> np.ndarray:
    """Return the chance for each row of `inputs`."""
    return 0.5 + 0.5 * np.tanh(0.5 * log_odds(line, inputs))


def log_odds(line: np.ndarray, inputs: np.ndarray) -> np.ndarray:
    return line[0] + (inputs * line[1:]).sum(axis=1)


def fit_logistic(
    inputs: np.ndarray,
    labels: np.ndarray,
    firmness: float | Sequence[float],
    prior: float | Sequence[float] = 0,
) -> np.ndarray:
    """Return the line, by damped Newton steps. Labels may lie between 0 and 1.

    Each of its numbers is drawn to the `prior` by half its `firmness` times the squared distance.
    """
    design = np.column_stack([np.ones(len(inputs)), inputs])
    line = start = np.zeros(design.shape[1]) + prior
    penalty = np.diag(np.ones(design.shape[1]) * firmness)
    for _ in range(_NEWTON_STEPS):
        chance = logistic(line, inputs)
        slope = design.T @ (chance - labels) + penalty @ (line - start)
        step = np.linalg.solve((design.T * chance * (1 - chance)) @ design + penalty, slope)
        line = line - step / max(1, np.abs(step).max())
        if np.abs(step).max() < _SETTLED:
            break
    return line
