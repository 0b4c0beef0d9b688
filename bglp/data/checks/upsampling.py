"""Finding a sensor's readings among the rows that were drawn through them, by any method.

The rows that are readings recur with the sensor's period. So a flaw that only a drawn row can have
falls on every phase of that period but one, while in a real series it falls on all alike.
"""

import math
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from typing import Self

import numpy as np

from bglp.data.checks.sensor import RESOLUTIONS, precision_of
from bglp.data.interval import SENSOR_INTERVALS

_FALSE_ALARMS = 1e-5  # for each person and phase
_LONGEST_LEVEL = 12
"""After this many periods of values that the sensor can give, the rows may be a finer sensor's."""
_FEWEST_TO_REDRAW = 100
_TOLERANCES = (0.52, 0.75, 1.2)
"""How far a redrawn curve may miss a row, in units of the rounding.

The wider ones allow for readings that were rounded too.
"""


@dataclass(frozen=True)
class _Phase:
    """Every `period`-th step of a series' time."""

    steps: np.ndarray
    """Each row's time, in the series' commonest step."""
    period: int
    offset: int
    rows: np.ndarray
    """Whether each row is on this phase."""

    @classmethod
    def each(cls, seconds: np.ndarray, intervals: Sequence[int]) -> Iterator[list[Self]]:
        """Yield the phases of a sensor at each of these intervals, if the rows are finer."""
        minutes = np.rint(np.diff(seconds) / 60).astype(np.int64)
        step = 1 + int(np.bincount(minutes.clip(max=16), minlength=16)[1:16].argmax())
        steps = np.r_[0, np.rint(minutes / step).astype(np.int64).cumsum()]
        for period, rest in (divmod(interval, step) for interval in intervals):
            if period > 1 and not rest:
                offsets = steps % period
                yield [cls(steps, period, x, offsets == x) for x in range(period)]

    def spared(self, flawed: np.ndarray, own: np.ndarray, reach: float = np.inf) -> Iterator[slice]:
        """Yield the stretches in which more flaws miss this phase than chance allows.

        `own` marks the flaws that count against it. `reach` rows without a flaw end a stretch.
        """
        at = np.flatnonzero(flawed | own)
        is_own, needed = own[at], math.log(_FALSE_ALARMS / max(len(at), 1))
        cuts = np.flatnonzero(np.r_[True, is_own[1:] | is_own[:-1] | (np.diff(at) > reach), True])
        counts = np.diff(cuts)
        for run in np.flatnonzero(counts * math.log1p(-1 / self.period) <= needed):
            start, stop = at[cuts[run]], at[cuts[run + 1] - 1] + 1
            # A phase that has few rows is missed with ease.
            if counts[run] * math.log1p(-min(self.rows[start:stop].mean(), 0.5)) <= needed:
                is_first = run == 0 and start < reach
                is_last = run == len(counts) - 1 and len(own) - stop < reach
                yield slice(0 if is_first else start, len(own) if is_last else stop)


def between_readings(seconds: np.ndarray, glucose: np.ndarray) -> np.ndarray:
    """Mark the rows between readings that are rows themselves. `seconds` must be in order."""
    precision = precision_of(glucose)
    # Rare intervals are worth the time only if the values are finer than a sensor's.
    for phases in _Phase.each(seconds, SENSOR_INTERVALS if precision > 0.9 else (5, 10, 15, 30)):
        if (drawn := _by_resolution(phases, glucose, precision)).any():
            return drawn
    for phases in _Phase.each(seconds, SENSOR_INTERVALS):
        if (drawn := _by_redrawing(phases, glucose, precision)).any():
            return drawn
    return np.zeros(len(glucose), bool)


def _by_resolution(phases: list[_Phase], glucose: np.ndarray, precision: float) -> np.ndarray:
    """Mark the drawn rows by their flaw of having a value that the sensor cannot give."""
    best = flawed = np.zeros(len(glucose), bool)
    for resolution in (x for x in RESOLUTIONS if precision < 0.6 * x):
        distance = np.abs(glucose - resolution * np.rint(glucose / resolution))
        impossible = distance > max(precision / 2, 0.05) + 2e-4 * glucose
        drawn = np.zeros(len(glucose), bool)
        for phase in phases:
            reach = _LONGEST_LEVEL * phase.period
            for stretch in phase.spared(impossible, impossible & phase.rows, reach):
                drawn[stretch] |= ~phase.rows[stretch]
        if drawn.sum() > best.sum():
            best, flawed = drawn, impossible
    # If most such values are explained, the rest were drawn across gaps.
    return best | flawed if 2 * best[flawed].sum() > flawed.sum() else best


def _by_redrawing(phases: list[_Phase], glucose: np.ndarray, precision: float) -> np.ndarray:
    """Mark the drawn rows by drawing curves again through the rows of each phase.

    Rounded curves have only values that the sensor can give. The flaw is then a row that the same
    kind of curve misses.
    """
    best = np.zeros(len(glucose), bool)
    period = phases[0].period
    # Most sensors are far rougher than any such curve, which saves drawing them.
    roughness = np.abs(np.diff(glucose, 4)) / precision
    if len(glucose) < _FEWEST_TO_REDRAW or np.median(roughness) > 4.5:
        return best
    from scipy.interpolate import Akima1DInterpolator, CubicSpline, PchipInterpolator

    for method in (CubicSpline, PchipInterpolator, Akima1DInterpolator):
        errors = []
        for phase in phases:
            steps, first = np.unique(phase.steps[phase.rows], return_index=True)
            if len(steps) < 5:
                return best
            errors.append(np.abs(method(steps, glucose[phase.rows][first])(phase.steps) - glucose))
        for tolerance in _TOLERANCES:
            missed = [error > tolerance * precision for error in errors]
            drawn = np.zeros(len(glucose), bool)
            for phase, own in zip(phases, missed, strict=True):
                # Only one row in a period counts, since a sharp turn spoils them all.
                others = missed[(phase.offset + period // 2) % period] & phase.rows
                for stretch in phase.spared(others, own):
                    drawn[stretch] |= ~phase.rows[stretch]
            best = max(best, drawn, key=np.sum)
    return best


def readings_between_rows(
    seconds: np.ndarray, glucose: np.ndarray
) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Find lines between readings that fall between the rows: a reading is where two lines meet.

    Returns which rows are on such lines, then the readings' times and values.
    """
    drawn = np.zeros(len(glucose), bool)
    times, values = [seconds[:0]], [glucose[:0]]
    precision = max(precision_of(glucose), 0.01)
    for phases in _Phase.each(seconds, SENSOR_INTERVALS) if len(glucose) > 3 else ():
        steps = np.diff(phases[0].steps)
        bends = np.r_[0, np.abs(np.diff(glucose, 2)) * (steps[1:] == 1) * (steps[:-1] == 1), 0]
        is_bent = bends > 1.5 * precision
        for phase in phases:
            for stretch in phase.spared(is_bent, is_bent & phase.rows):
                if drawn[stretch].any():
                    continue
                rows = phase.steps[stretch], glucose[stretch]
                if corners := _corners(*rows, bends[stretch], phase.period, precision):
                    drawn[stretch] = True
                    when = np.interp(corners[0], rows[0], seconds[stretch])
                    times.append(np.rint(when).astype(np.int64))
                    values.append(corners[1])
    return drawn, np.concatenate(times), np.concatenate(values)


def _corners(
    steps: np.ndarray, glucose: np.ndarray, bends: np.ndarray, period: int, precision: float
) -> tuple[np.ndarray, np.ndarray] | None:
    """Fit lines that meet once a period, and return the places and values of their corners.

    Return None unless they fit, and meet between the rows.
    """
    from scipy.linalg import solveh_banded
    from scipy.optimize import minimize_scalar

    def fit(offset: float) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        whole, share = np.divmod((steps - offset) / period, 1)
        line = (whole - whole[0]).astype(np.int64)

        def total(before: np.ndarray, after: np.ndarray) -> np.ndarray:
            return np.r_[np.bincount(line, before), 0] + np.r_[0, np.bincount(line, after)]

        beside = np.r_[0, np.bincount(line, share * (1 - share))]
        normal = np.array([beside, total((1 - share) ** 2, share**2) + 1e-9])
        values = solveh_banded(normal, total((1 - share) * glucose, share * glucose))
        at = offset + period * (whole[0] + np.arange(len(values)))
        return at, values, np.interp(steps, at, values) - glucose

    near = period * np.angle(bends @ np.exp(2j * np.pi * steps / period)) / (2 * np.pi)
    offset = minimize_scalar(lambda x: np.mean(fit(x)[2] ** 2), bounds=(near - 0.5, near + 0.5)).x
    at, values, errors = fit(offset)
    fitting = steps[np.abs(errors) <= precision]
    gain = np.median(np.abs(fit(round(offset))[2])) - np.median(np.abs(errors))
    if len(fitting) < 0.95 * len(steps) or gain < precision / 100:
        return None
    around = np.searchsorted(fitting, at + period) - np.searchsorted(fitting, at - period)
    is_sure = around >= 2 * period - 1
    return at[is_sure], values[is_sure].round(2)
