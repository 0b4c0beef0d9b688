"""Forecasters that learn from one person's past as it goes by, for use as features.

Each takes arrays with a row for each slot, and gives a slot only what was known by then.
"""

from collections.abc import Sequence

import numpy as np

from bglp.data.grid import DAY_MIN
from bglp.prepare import filters
from bglp.prepare.filters import Series

_ANALOGUE_DAYS = 45
_ANALOGUE_FADE_DAYS = 40
_ANALOGUE_BLUR_MIN = 55
_ANALOGUE_PRIOR = 3
"""The mean of analogues shrinks as if this many perfect matches had had an outcome of 0."""
_HOURS_AT_ONCE = 48


def coming_changes(glucose: Series, steps: Sequence[int]) -> Series:
    """Return (slots, steps): how glucose went on to change; NaN unless both readings are real."""
    padded = np.pad(glucose.astype(np.float64), (0, max(steps)), constant_values=np.nan)
    return np.column_stack([padded[step:][: len(glucose)] - glucose for step in steps])


def running_regression(
    causes: Series, outcomes: Series, delay: int, block: int, memory: int, penalty: float
) -> Series:
    """Return (slots, outcomes) by a ridge regression that is solved again for each block of slots.

    A slot's outcomes are known `delay` slots later, and fade over `memory` slots.
    """
    length, width = causes.shape
    pairs = np.hstack([causes, outcomes])[: max(length - delay, 0)]
    pairs[np.isnan(pairs[:, width:]).any(axis=1)] = 0
    # One empty block first, so that each block's slopes come from the blocks before it.
    blocks = np.pad(pairs, ((block + length - len(pairs), -length % block), (0, 0)))
    blocks = blocks.reshape(-1, block, pairs.shape[1])[:-1]
    fade = block / memory
    sums = filters.decay((blocks.swapaxes(1, 2) @ blocks).T, 1 - fade).T / fade
    gram = sums[:, :width, :width] + penalty * np.eye(width)
    slopes = np.linalg.solve(gram, sums[:, :width, width:])
    forecasts = np.pad(causes, ((0, -length % block), (0, 0))).reshape(-1, block, width) @ slopes
    return forecasts.reshape(-1, outcomes.shape[1])[:length]


def mean_of_analogues(states: Series, outcomes: Series, interval: int) -> tuple[Series, Series]:
    """Return the mean outcomes of like slots on earlier days, and the weight that those had.

    A slot weighs by a Gaussian of its distance in state and in time of day, and fades with age.
    Its outcomes must be known within 20 hours.
    """
    length, hour, day = len(states), 60 // interval, DAY_MIN // interval
    days = np.arange(1, min(_ANALOGUE_DAYS, length // day + 1) + 1)[:, None]
    # The slots of one hour share their candidates, so that distances are a product of matrices.
    shifts = np.arange(-2 * hour, 3 * hour, 20 // interval)
    apart = (shifts - np.arange(hour)[:, None, None]) * interval / _ANALOGUE_BLUR_MIN
    nearness = (-(apart**2) / 2 - days / _ANALOGUE_FADE_DAYS).reshape(hour, -1).astype(np.float32)
    offsets = (shifts - day * days).ravel()

    # Where `own @ other` is minus half the squared distance.
    half_square, ones = (states**2).sum(axis=1, keepdims=True) / 2, np.ones((length, 1))
    own = np.hstack([states, -half_square, ones], dtype=np.float32)
    own = np.pad(own, ((0, -length % hour), (0, 0))).reshape(-1, hour, own.shape[1])
    other = np.hstack([states, ones, -half_square], dtype=np.float32)
    counted = np.hstack([outcomes, ones], dtype=np.float32)
    counted[np.isnan(counted).any(axis=1)] = 0
    counted[0] = 0  # stands for all that lies before the record

    parts = []
    for first in range(0, len(own), _HOURS_AT_ONCE):
        hours = own[first : first + _HOURS_AT_ONCE]
        rows = (hour * (first + np.arange(len(hours))[:, None]) + offsets).clip(0)
        logs = hours @ other.take(rows, axis=0).swapaxes(1, 2) + nearness
        # Denormal weights would be slow.
        parts.append(np.exp(logs.clip(min=-40)) @ counted.take(rows, axis=0))
    sums = np.concatenate(parts).reshape(-1, counted.shape[1])[:length]
    return sums[:, :-1] / (sums[:, -1:] + _ANALOGUE_PRIOR), sums[:, -1]
