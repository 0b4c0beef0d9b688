"""Whether readings are smoother than a sensor's, as they are after a moving mean or a spline.

Such values hold something of their neighbours, so forecasts of them look better than they are. The
evidence is the spectrum of the readings, in decibels over the noise that rounding alone adds.
The iPro smooths its own readings more than a mean of five does, so 5-minute data that was smoothed
about as much and then rounded is not named.
"""

from collections import defaultdict
from collections.abc import Iterable

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from bglp.data.checks.sensor import SENSOR_LIMITS, precision_of
from bglp.data.cohort import Person
from bglp.data.grid import one_reading_a_slot, sound_readings
from bglp.data.interval import SENSOR_INTERVALS, usual_interval
from bglp.utils.wording import named

_WINDOW = 60
_FEWEST_WINDOWS, _MOST_WINDOWS = 12, 500
_BAND = 3
"""How many neighbouring frequencies are averaged into one band."""
_MARGIN_DB = 16
"""About four standard errors of a band's level in one window."""
_NEAR_DB = 3
"""A band within this many decibels of the noise of rounding holds little else."""
_FEWEST_TURNS = 40


def smoothness_cautions(people: Iterable[Person]) -> tuple[str, ...]:
    """Return a sentence that names the people whose readings are too smooth, if there are any."""
    if not (smooth := too_smooth(people)):
        return ()
    return (
        f"The readings of {named(smooth)} are too smooth for a sensor. They were probably averaged "
        "or interpolated, so each holds part of the next, and forecasts of them look better than "
        "they are. Use the sensor's own readings, or leave these people out.",
    )


def too_smooth(people: Iterable[Person]) -> list[str]:
    """Return the ids of the people whose readings are too smooth.

    Those who are in doubt alone are judged together with others like them.
    """
    verdicts: dict[str, bool] = {}
    doubtful: dict[int, dict[str, np.ndarray]] = defaultdict(dict)
    for person in people:
        readings = sound_readings(person)
        if len(readings) <= _WINDOW:
            continue
        interval = max(usual_interval(readings["time"]), SENSOR_INTERVALS[0])
        slots, glucose = one_reading_a_slot(readings, interval)
        spectra = _spectra(slots, glucose)
        verdicts[person.id] = _lacks_peaks(slots, glucose) or _is_filtered(spectra, interval)
        if len(spectra) and not verdicts[person.id] and _bands(spectra).min() < _NEAR_DB:
            doubtful[interval][person.id] = spectra
    for interval, group in doubtful.items():
        verdicts |= dict.fromkeys(group, _is_filtered(np.vstack(list(group.values())), interval))
    return [name for name, is_smooth in verdicts.items() if is_smooth]


def _is_filtered(spectra: np.ndarray, interval: int) -> bool:
    """Tell whether spectra show the marks of a filter.

    Real sensors smooth too, so this looks only for what none of them does.
    """
    if not len(spectra):
        return False
    level, margin = _bands(spectra), _MARGIN_DB / np.sqrt(len(spectra))
    if (level + margin < -_NEAR_DB).any():  # less noise than whole mg/dL would have
        return True
    cycle_min = interval * _WINDOW / (np.arange(len(level)) + (_BAND + 1) / 2)
    lowest = np.minimum.accumulate(level)
    # The iPro leaves only rounding in all its cycles under half an hour, and others in none.
    has_cliff = lowest[-1] + margin / 2 < _NEAR_DB - 1 and (
        (level - margin > _NEAR_DB)[cycle_min < 26].any()
    )
    lacks_slow_cycles = (level + margin < _NEAR_DB + 1)[cycle_min > 40].any()
    # A moving mean removes the cycles that fit its width, but not those a little shorter.
    has_notch = (level - lowest > 1 + 1.5 * margin)[lowest < 2 * _NEAR_DB].any()
    return len(spectra) >= _FEWEST_WINDOWS and bool(has_cliff or lacks_slow_cycles or has_notch)


def _spectra(slots: np.ndarray, glucose: np.ndarray) -> np.ndarray:
    """Return the power spectrum of each unbroken window in which glucose moves.

    Each is a row, in decibels, from one cycle in the window upwards.
    """
    rounding = max(precision_of(glucose), 1)
    is_in_range = (glucose > SENSOR_LIMITS[0]) & (glucose < SENSOR_LIMITS[1])
    breaks = np.r_[0, np.cumsum((np.diff(slots) > 1) | ~is_in_range[1:])]
    starts = np.flatnonzero(breaks[_WINDOW:] == breaks[:-_WINDOW])
    starts = starts[np.unique(starts // (_WINDOW // 2), return_index=True)[1]]
    starts = starts[:: len(starts) // _MOST_WINDOWS + 1]
    # Steps, because the slow swings of the levels would leak into every frequency.
    steps = np.diff(glucose)[starts[:, None] + np.arange(_WINDOW)] / rounding
    steps = steps[np.abs(steps).mean(axis=1) >= 0.8]
    taper = np.hanning(_WINDOW + 2)[1:-1]
    power = np.abs(np.fft.rfft(steps * taper)[:, 1:-1]) ** 2 / (taper**2).sum()
    of_rounding = np.sin(np.pi * np.arange(1, _WINDOW // 2) / _WINDOW) ** 2 / 3
    # The mean logarithm of such a power is too low by Euler's constant.
    return 10 * np.log10(np.exp(np.euler_gamma) * power / of_rounding + 1e-6)


def _bands(spectra: np.ndarray) -> np.ndarray:
    return sliding_window_view(spectra.mean(axis=0), _BAND).mean(axis=1)


def _lacks_peaks(slots: np.ndarray, glucose: np.ndarray) -> bool:
    """Tell whether the tops of sharp turns are flat, as they are after a moving median."""
    steps = np.where(np.diff(slots) == 1, np.diff(glucose), np.nan)
    moves = np.flatnonzero(steps != 0)
    before, after = steps[moves[:-1]], steps[moves[1:]]
    is_sharp = np.minimum(np.abs(before), np.abs(after)) > 1.5 * max(precision_of(glucose), 1)
    widths = np.diff(moves)[(before * after < 0) & is_sharp]
    return bool(len(widths) >= _FEWEST_TURNS and np.mean(widths == 1) < 0.35)
