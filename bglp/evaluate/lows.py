"""Lows as events: how many an alert comes ahead of, how early, and at what cost in false alarms."""

from dataclasses import dataclass

import numpy as np

from bglp.evaluate.options import Scoring
from bglp.evaluate.panels import Panel

# Without this, an alert that never stops would catch every low with no false alarm.
REPEAT_MINUTES = 60
EARLY_MINUTES = 15


@dataclass(frozen=True)
class Lows:
    """The lows in one person's readings, with their times in minutes."""

    onset: np.ndarray
    end: np.ndarray
    seen_to_begin: np.ndarray
    """False where the record opens, or resumes after a gap, with the low already under way."""


@dataclass(frozen=True)
class Tally:
    """One person's counts of lows, and of alerts. Arrays have an entry for each row of alerts."""

    lows: int
    days: float
    caught: np.ndarray
    lead_minutes: np.ndarray
    false_alarms: np.ndarray
    caught_early: np.ndarray
    """How many lows were caught at least `EARLY_MINUTES` ahead."""


def find_lows(times: np.ndarray, glucose: np.ndarray, step: int, scoring: Scoring) -> Lows:
    """Find the lows in a series of readings.

    A low begins after `low_minutes` under the limit and ends after as long without.
    """
    under = np.flatnonzero(glucose < scoring.low_below)
    if not len(under):
        return Lows(under, under, under.astype(bool))
    spacing = np.diff(times[under])
    unbroken = (np.diff(under) == 1) & (spacing < 2 * step)
    run_first = np.flatnonzero(np.append(True, ~unbroken))
    run_last = np.append(run_first[1:], len(under)) - 1
    # Each reading stands for one step, so three readings five minutes apart last 15 minutes.
    lasting = times[under[run_last]] - times[under[run_first]] + step >= scoring.low_minutes

    spell = np.cumsum(np.append(0, ~unbroken & (spacing - step >= scoring.low_minutes)))
    spells, earliest = np.unique(spell[run_first[lasting]], return_index=True)
    opening = under[np.searchsorted(spell, spells)]
    unwatched = times[opening] - times[opening - 1] - step
    return Lows(
        onset=times[under[run_first[lasting][earliest]]],
        end=times[under[np.searchsorted(spell, spells, side="right") - 1]],
        seen_to_begin=(opening > 0) & (unwatched < scoring.low_minutes),
    )


def tally(panel: Panel, alerts: np.ndarray, scoring: Scoring) -> Tally:
    """Score rows of alerts, each a boolean for every origin of the panel."""
    origin = panel.origin
    lows = find_lows(origin + panel.horizon, panel.truth, panel.step, scoring)
    caught, early, lead = np.zeros((3, len(alerts)))
    # An alert for an earlier low, or during a dip too short to be one, is no warning.
    is_under = np.isin(origin, (origin + panel.horizon)[panel.truth < scoring.low_below])
    warnings = alerts & ~is_under
    earliest = np.maximum(lows.onset - panel.horizon, np.append(-np.inf, lows.end[:-1] + 1))
    for start, onset in np.column_stack([earliest, lows.onset])[lows.seen_to_begin]:
        ahead = slice(*np.searchsorted(origin, [start, onset]))
        warning = (warnings[:, ahead] * (onset - origin[ahead])).max(axis=1, initial=0)
        caught += warning > 0
        early += warning >= EARLY_MINUTES
        lead += warning

    next_onset = np.append(lows.onset, np.inf)[np.searchsorted(lows.end, origin)]
    justified = next_onset <= origin + panel.horizon
    pause = scoring.low_minutes + panel.step
    return Tally(
        lows=int(lows.seen_to_begin.sum()),
        days=len(origin) * panel.step / 1440,
        caught=caught,
        lead_minutes=lead,
        false_alarms=_false_alarms(origin, alerts, justified, pause),
        caught_early=early,
    )


def _false_alarms(
    origin: np.ndarray, alerts: np.ndarray, justified: np.ndarray, pause: int
) -> np.ndarray:
    """Count the false alarms in each row of alerts.

    Alerts less than `pause` apart are one alarm, which is false if none of them is justified.
    """
    row, column = np.nonzero(alerts)
    if not len(row):
        return np.zeros(len(alerts))
    time = origin[column]
    begins = np.append(True, (np.diff(row) != 0) | (np.diff(time) >= pause))
    repeat = (time - time[begins][np.cumsum(begins) - 1]) // REPEAT_MINUTES
    first = np.flatnonzero(begins | np.append(True, np.diff(repeat) != 0))
    false = ~np.logical_or.reduceat(justified[column], first)
    return np.bincount(row[first], false, len(alerts))
