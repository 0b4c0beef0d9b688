"""Whether an origin has enough recent readings for its interval to be trusted."""

import numpy as np
import pandas as pd

from bglp.data.interval import SENSOR_INTERVALS
from bglp.tasks.forecast.inference.forecaster import Forecaster
from bglp.utils.wording import counted

# Short of these limits, a ridge's 90% interval covered clearly fewer readings, on AZT1D's records
# cut to start afresh or with gaps cut into them.
_LEAST_MIN = 60
_LEAST_WITH_FEATURES_MIN = 12 * 60
_LONG_GAP_MIN = 60
_RECOVERY_MIN = 60
_FEATURES_OF_THE_MOMENT = {"level", "time_of_day"}


def history_needed(forecaster: Forecaster) -> int:
    """Return the minutes of readings from which the system's intervals can be trusted."""
    looks_far = set(forecaster.needs.features) - _FEATURES_OF_THE_MOMENT
    lags = [node.lag_min or 0 for node in forecaster.nodes]
    return max([_LEAST_WITH_FEATURES_MIN if looks_far else _LEAST_MIN, *lags])


def short_history(origins: pd.Series, needed_min: int, interval: int) -> pd.Series:
    """Return what is wrong with the past of each of one person's origins, or else ''."""
    minutes, which = np.unique(
        np.asarray(origins, "datetime64[m]").astype(int), return_inverse=True
    )
    steps = np.diff(minutes, prepend=minutes[0] - interval)
    history = steps.clip(max=max(SENSOR_INTERVALS)).cumsum()
    last_gap = np.maximum.accumulate(np.where(steps > _LONG_GAP_MIN, np.arange(len(steps)), 0))

    faults = np.full(len(minutes), "", object)
    for place in np.flatnonzero((last_gap > 0) & (minutes - minutes[last_gap] < _RECOVERY_MIN)):
        faults[place] = f"history is short after a gap of {_duration(steps[last_gap[place]])}"
    for place in np.flatnonzero(history < needed_min):
        faults[place] = (
            f"history is short ({_duration(history[place])} of readings, "
            f"where the system needs {_duration(needed_min)})"
        )
    return pd.Series(faults[which], origins.index, dtype=str)


def _duration(minutes: int) -> str:
    return counted(minutes, "minute") if minutes < 120 else counted(minutes // 60, "hour")
