"""Intervals from leaving out the rows of a table in turn."""

from collections.abc import Callable

import numpy as np

from bglp.evaluate.confidence import mean_interval

MOST_GROUPS = 1000
_AT_ONCE = 100


def leave_out(statistic: Callable[[np.ndarray], np.ndarray], rows: int, seed: int) -> np.ndarray:
    """Return the statistic of all rows, then of all but each row, along the first axis.

    `statistic` is given (cases, rows): 1 for a row that is in, and 0 for one that is out. The rows
    of a long table go out in random groups. One seed always gives the same groups, so the
    difference between two results is paired.
    """
    groups = np.arange(min(rows, MOST_GROUPS))
    group_of = np.random.default_rng(seed).permutation(rows) % len(groups)
    batches = np.split(groups, groups[_AT_ONCE::_AT_ONCE])
    rest = (statistic((batch[:, None] != group_of).astype(float)) for batch in batches)
    return np.concatenate([statistic(np.ones((1, rows))), *rest])


def with_interval(
    name: str, results: np.ndarray, limits: tuple[float, float] = (-np.inf, np.inf)
) -> dict[str, float]:
    """Return NAME, NAME_low and NAME_high: the value and 95% interval that `leave_out` gives."""
    value, rest = results[0], results[1:][np.isfinite(results[1:])]
    pseudo_values = value + (len(rest) - 1) * (rest.mean() - rest)
    low, high = np.clip(mean_interval(pseudo_values), *limits)
    return {name: float(value), f"{name}_low": float(low), f"{name}_high": float(high)}
