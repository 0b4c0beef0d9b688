"""How often a sensor reads."""

import numpy as np
from numpy.typing import ArrayLike

SENSOR_INTERVALS = (5, 15)


def usual_interval(times: ArrayLike) -> int:
    """Return the commonest step between readings in whole minutes, or 5 if there is no step.

    Steps are weighted by their length, up to 15 minutes, so that scans between the readings of a
    15-minute sensor do not outvote it; and a step within a minute of 5 or 15 counts as that.
    """
    seconds = np.sort(np.asarray(times, dtype="datetime64[s]").astype(np.int64))
    steps = np.diff(seconds)
    minutes = np.maximum(np.rint(steps[steps > 0] / 60), 1).astype(np.int64)
    if not len(minutes):
        return SENSOR_INTERVALS[0]
    for interval in SENSOR_INTERVALS:
        minutes[np.abs(minutes - interval) <= 1] = interval
    distinct, counts = np.unique(minutes, return_counts=True)
    return int(distinct[np.argmax(counts * np.minimum(distinct, SENSOR_INTERVALS[-1]))])
