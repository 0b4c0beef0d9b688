"""What foretells the size of an error hours ahead, when the last few readings no longer do."""

from collections.abc import Iterator

import numpy as np

from bglp.data.grid import DAY_MIN
from bglp.prepare.features import PersonSeries, on_earlier_days
from bglp.prepare.filters import Series

_WEEK_MIN = 7 * DAY_MIN
_TYPICAL_DEVIATION = 40
"""The typical distance of a reading from its person's mean, in mg/dL."""
_PRIOR_WEEKS = 0.01
"""The weight of the typical deviation, in weeks of readings.

With more, the first days of someone who is not typical would look like someone else's.
"""


def variability(person: PersonSeries) -> Iterator[Series]:
    """Yield how widely this person's glucose ranges, and how much it usually moves hours from now.

    That is on earlier days, at the times that lie two and four hours on. The first hours of a
    record are taken for typical ones.
    """
    deviation = np.abs(person.glucose - person.mean(person.glucose, _WEEK_MIN))
    weeks = person.decayed(~np.isnan(deviation) * 1.0, _WEEK_MIN)
    own = weeks * person.mean(deviation, _WEEK_MIN)
    yield np.log((own + _PRIOR_WEEKS * _TYPICAL_DEVIATION) / (weeks + _PRIOR_WEEKS))

    hourly = np.abs(person.glucose - person.ago(person.glucose, 60))
    mean = person.mean(hourly, _WEEK_MIN)
    usual = on_earlier_days(person, hourly - mean, blur_min=40, days=20)
    for minutes in (120, 240):
        yield usual(minutes) / (mean + 1)
