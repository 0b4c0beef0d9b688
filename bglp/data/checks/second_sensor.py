"""Readings from two sensors, or from two apps, that were running at once."""

import numpy as np
import pandas as pd

from bglp.data.interval import SENSOR_INTERVALS, usual_interval

SECOND_SENSOR = "from a second sensor"
_LONGEST_STEP_S = 20 * 60
_SAME_MG_DL = 2
_FEWEST_TO_JUDGE, _LEAST_CORRELATION = 12, 0.5


def doubled_rows(
    times: np.ndarray, glucose: np.ndarray, sensors: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """Mark the readings taken while a sensor that started earlier was running.

    Return those that only repeat its readings, as a second app's do, and those that differ.
    """
    order = np.argsort(times, kind="stable")
    times, glucose, ranks = times[order], glucose[order], pd.factorize(sensors[order])[0]
    repeated, second = np.zeros((2, len(times)), bool)
    for rank, own in sorted(pd.Series(ranks).groupby(ranks).indices.items())[1:]:
        reach = times[own[[0, -1]]] + [-_LONGEST_STEP_S, _LONGEST_STEP_S + 1]
        around = np.arange(*np.searchsorted(times, reach))
        older = around[(ranks[around] < rank) & ~repeated[around] & ~second[around]]
        if len(older) < 2:
            continue
        after = np.searchsorted(times[older], times[own]).clip(1, len(older) - 1)
        before, after = older[after - 1], older[after]
        since, until = times[own] - times[before], times[after] - times[own]
        nearest = np.where(since < until, before, after)
        distance = np.abs(times[nearest] - times[own])
        interval = usual_interval(times[older])
        is_beside = distance <= 30 * (interval if interval in SENSOR_INTERVALS else 5)
        is_within = (since >= 0) & (until >= 0) & (since + until <= _LONGEST_STEP_S)
        if not is_beside.any():  # two uploaders that take turns
            continue
        ours, theirs = glucose[own[is_beside]], glucose[nearest[is_beside]]
        if np.median(np.abs(ours - theirs)) <= _SAME_MG_DL:
            repeated[own[is_beside & (is_within | (distance < 30))]] = True
        elif is_beside.mean() < 0.5 or _move_together(ours, theirs):
            second[own[is_within | (distance == 0)]] = True
    back = np.argsort(order)
    return repeated[back], second[back]


def _move_together(one: np.ndarray, other: np.ndarray) -> bool:
    """Tell whether two series may be one person's: they correlate, or are too short or flat to say.

    Two people's series are left for the check that refuses them.
    """
    if len(one) < _FEWEST_TO_JUDGE or min(np.ptp(one), np.ptp(other)) < 10 * _SAME_MG_DL:
        return True
    return bool(np.corrcoef(one, other)[0, 1] >= _LEAST_CORRELATION)
