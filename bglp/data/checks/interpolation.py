"""Recognising rows that no sensor measured: lines drawn between readings, or readings held.

A real sensor is often straight for a while, since it smooths and rounds. So each test here needs
evidence that chance would not give, and leaves the rows alone without it.
"""

import math
from collections.abc import Iterator

import numpy as np
import pandas as pd

from bglp.data.checks.sensor import RESOLUTIONS, SENSOR_LIMITS, precision_of
from bglp.data.checks.upsampling import between_readings, readings_between_rows

_LONGEST_PERIOD = 15
_WINDOW = 32
_FALSE_ALARMS = 1e-3  # for each person
# Steps that a rounded line must span, if it slopes and if it is level.
_SLOPING_STEPS, _LEVEL_STEPS = 24, 32


def measured_readings(readings: pd.DataFrame) -> pd.DataFrame:
    """Return a person's readings without the rows that were interpolated between them."""
    drawn, seconds, glucose = readings_between_rows(*_series(readings))
    if drawn.any():
        found = {"time": seconds.astype("datetime64[s]"), "glucose": glucose, "censored": 0}
        rows = pd.concat([readings[~drawn], pd.DataFrame(found).astype(readings.dtypes)])
        readings = rows.sort_values("time", kind="stable", ignore_index=True)
    drawn = interpolated_rows(*_series(readings))
    return readings[~drawn].reset_index(drop=True) if drawn.any() else readings


def _series(readings: pd.DataFrame) -> tuple[np.ndarray, np.ndarray]:
    seconds = np.asarray(readings["time"], "datetime64[s]").astype(np.int64)
    return seconds, readings["glucose"].to_numpy()


def interpolated_rows(seconds: np.ndarray, glucose: np.ndarray) -> np.ndarray:
    """Mark the rows that were computed from their neighbours. `seconds` must be in order."""
    drawn = np.zeros(len(glucose), bool)
    # Until nothing is left to find: a line can hide in another, and a second reading of the
    # result must change nothing.
    while len(glucose) >= 3:
        found = _upsampled(seconds, glucose)
        if not found.any():
            found = between_readings(seconds, glucose)
        if not found.any():
            found = _between_sensor_values(seconds, glucose, is_expected=bool(drawn.any()))
            found |= _long_lines(seconds, glucose)
        if not found.any():
            break
        drawn[~drawn] = found
        seconds, glucose = seconds[~found], glucose[~found]
    return drawn


def _upsampled(seconds: np.ndarray, glucose: np.ndarray) -> np.ndarray:
    """Find stretches that bend, or change, only on every second, third or fifth row and so on."""
    rounding = 1.5 * precision_of(glucose)
    uneven = _uneven(seconds)
    bends = uneven | (_bend(glucose) > rounding)
    changes = uneven | (np.abs(np.diff(glucose, prepend=glucose[0])) > rounding)
    is_repeat = np.diff(glucose, prepend=np.nan) == 0
    return _off_beat(np.flatnonzero(bends)) | (_off_beat(np.flatnonzero(changes)) & is_repeat)


def _off_beat(anchors: np.ndarray) -> np.ndarray:
    """Mark the rows between the anchors that recur with a period.

    `anchors` are row numbers, and include the first and the last row.
    """
    spacings = np.diff(anchors)
    counts = np.bincount(spacings.clip(max=_LONGEST_PERIOD + 1), minlength=_LONGEST_PERIOD + 1)
    commonest = 2 + np.argsort(-counts[2 : _LONGEST_PERIOD + 1], kind="stable")[:2]
    periods = np.zeros(len(spacings), np.int64)
    for period in sorted(x for x in commonest.tolist() if counts[x]):
        fits = spacings % period == 0
        found = _beyond_chance(fits, 1 / period) & (periods == 0)
        # Where the beat slips, nothing tells which of the straight rows was measured.
        periods[found] = np.where(fits[found], period, spacings[found])
    drawn = np.zeros(anchors[-1] + 1, bool)
    if periods.any():
        since_anchor = np.arange(anchors[-1]) - np.repeat(anchors[:-1], spacings)
        drawn[:-1] = since_anchor % np.repeat(periods.clip(min=1), spacings) != 0
    return drawn


def _beyond_chance(hits: np.ndarray, chance: float) -> np.ndarray:
    """Mark every window that has more hits than a binomial count would."""
    size = min(_WINDOW, len(hits))
    windows = len(hits) - size + 1
    exactly = [math.comb(size, n) * chance**n * (1 - chance) ** (size - n) for n in range(size + 1)]
    needed = np.sum(np.cumsum(exactly[::-1]) * windows > _FALSE_ALARMS)
    total = np.cumsum(np.r_[0, hits])
    passed = total[size:] - total[:-size] >= needed
    if not passed.any():
        return np.zeros(len(hits), bool)
    return np.convolve(passed, np.ones(size)) > 0


def _between_sensor_values(
    seconds: np.ndarray, glucose: np.ndarray, is_expected: bool
) -> np.ndarray:
    """Find lines that join two values a sensor can give by way of values that it cannot."""
    drawn = np.zeros(len(glucose), bool)
    for resolution in RESOLUTIONS:
        possible = np.abs(glucose - resolution * np.rint(glucose / resolution)) < 0.04
        if possible.all():
            return np.zeros(len(glucose), bool)
        if possible.mean() < 0.05:
            continue
        ends = np.flatnonzero(_uneven(seconds) | (_bend(glucose) > resolution / 8))
        if len(ends) >= 4 and possible[ends].mean() >= 0.8:
            is_line = possible[ends[:-1]] & possible[ends[1:]]
            is_line &= np.diff(np.cumsum(~possible)[ends]) > 0
            lines = np.r_[np.repeat(is_line, np.diff(ends)), False]
            lines[ends] = False
            # Such values have other causes too, like the mean of two readings at one time.
            if is_expected or lines[~possible].mean() > 0.5:
                drawn = lines
    return drawn


def _long_lines(seconds: np.ndarray, glucose: np.ndarray) -> np.ndarray:
    """Find lines across gaps. Rounded, a line's steps have only two neighbouring sizes."""
    drawn = np.zeros(len(glucose), bool)
    even = ~_uneven(seconds)[1:-1]
    if not even.any():
        return drawn
    precision = precision_of(glucose)
    steps = np.rint(np.diff(glucose) / precision).astype(np.int64)
    straight = np.clip(np.mean(np.abs(np.diff(steps))[even] <= 1), 1e-3, 1 - 1e-9)
    # The steps over which this person's chance of staying straight falls to a tenth.
    tenth = math.log(0.1, straight)
    # Values that are hardly ever straight are not rounded, and a short line is already sure.
    sure = max(4, 11 * tenth) if straight < 0.1 else max(_SLOPING_STEPS, 4 * tenth)
    # At the end of its range a real sensor gives one value for hours.
    lowest = max(SENSOR_LIMITS[0], glucose.min())
    highest = min(SENSOR_LIMITS[1], glucose.max())
    for shortest in (sure, sure / 2):
        for pairs in (steps >> 1, (steps + 1) >> 1):
            for first, last in _runs(pairs, even, shortest):
                values = glucose[first : last + 1]
                if lowest < np.median(values) < highest and _is_line(values / precision):
                    drawn[first + 1 : last] = True
        if not drawn.any():  # shorter lines count only where some are beyond doubt
            break
    return drawn


def _runs(values: np.ndarray, joined: np.ndarray, shortest: float) -> Iterator[tuple[int, int]]:
    ends = np.flatnonzero(np.r_[True, (np.diff(values) != 0) | ~joined, True])
    long = np.diff(ends) >= shortest
    return zip(ends[:-1][long].tolist(), ends[1:][long].tolist(), strict=True)


def _is_line(values: np.ndarray) -> bool:
    """Tell whether values lie on a straight line that is too long to be real.

    Real glucose stays level for longer than it keeps a slope, so a level line must be longer.
    """
    if len(values) <= _LEVEL_STEPS and np.ptp(values) < len(values) / 2:
        return False
    # The real readings beside a line may happen to continue it for a few steps.
    spare = np.clip((len(values) - _SLOPING_STEPS) // 3, 0, 5)
    inner = values[spare : len(values) - spare]
    rows = np.arange(len(inner))
    return bool(np.ptp(inner - np.polyval(np.polyfit(rows, inner, 1), rows)) <= 1.25)


def _bend(glucose: np.ndarray) -> np.ndarray:
    return np.r_[0, np.abs(np.diff(glucose, 2)), 0][: len(glucose)]


def _uneven(seconds: np.ndarray) -> np.ndarray:
    """Mark the rows that are not midway between their neighbours, and the first and last."""
    steps = np.diff(seconds)
    return np.r_[True, 5 * np.abs(np.diff(steps)) >= steps[1:], True][: len(seconds)]
