"""Intervals from resampling the rows of a table."""

from collections.abc import Callable

import numpy as np

DRAWS = 2000
_AT_ONCE = 100


def resample(statistic: Callable[[np.ndarray], np.ndarray], rows: int, seed: int) -> np.ndarray:
    """The statistic of the rows as they are, then of each draw, along the first axis.

    `statistic` is given (draws, rows): how often each draw holds each row. One seed always gives
    the same draws, so the difference between two results is paired.
    """
    rng, chances = np.random.default_rng(seed), np.full(rows, 1 / rows)
    drawn = (statistic(rng.multinomial(rows, chances, _AT_ONCE)) for _ in range(DRAWS // _AT_ONCE))
    return np.concatenate([statistic(np.ones((1, rows))), *drawn])


def with_interval(name: str, resampled: np.ndarray) -> dict[str, float]:
    """The metrics NAME, NAME_low and NAME_high: a value and its 95% percentile interval."""
    low, high = np.nanquantile(resampled[1:], [0.025, 0.975])
    return {name: float(resampled[0]), f"{name}_low": float(low), f"{name}_high": float(high)}
