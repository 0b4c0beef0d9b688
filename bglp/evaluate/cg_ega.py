"""Continuous glucose error grid analysis (Kovatchev et al. 2004), by dotXem/CG-EGA's rules.

Glucose is in mg/dL and its rates in mg/dL a minute. Many rows of forecasts may share one row of
readings. Zones that lead to the same verdict everywhere are not told apart.
"""

import numpy as np

from bglp.evaluate.grids import ON_THE_LINE

VERDICTS = ("accurate", "benign", "erroneous")
RANGES = {"hypo": "70 or under", "eu": "over 70 to 180", "hyper": "over 180"}


def glucose_range(reading: np.ndarray) -> np.ndarray:
    """Return the position in `RANGES` of each reading."""
    return np.digitize(reading, (70, 180), right=True)


def verdict(
    reading: np.ndarray, forecast: np.ndarray, reading_rate: np.ndarray, forecast_rate: np.ndarray
) -> np.ndarray:
    """Return the position in `VERDICTS` of each forecast."""
    r, q, hypo = reading_rate, forecast_rate, reading <= 70
    rate_a_or_b = (
        _between(q, r - 2, r + 2)
        | _between(q, np.minimum(r / 2, 2 * r), np.maximum(r / 2, 2 * r))
        | (_at_least(r, 1) & _at_least(q, 1))
        | (_at_least(-r, 1) & _at_least(-q, 1))
    )
    rate_c, rate_d = _between(r, -1, 1), _between(q, -1, 1)
    # In a low, a rate that is too high hides a fall, and one that is too low errs on the safe side.
    benign_rate = rate_c | (hypo & (q < r)) | (~hypo & rate_d)
    acceptable = _acceptable_point(reading, forecast, r)
    return np.int8(2) - (acceptable & rate_a_or_b) - (acceptable & (rate_a_or_b | benign_rate))


def _acceptable_point(g: np.ndarray, f: np.ndarray, rate: np.ndarray) -> np.ndarray:
    """Mark the forecasts in point zone A during a low, and in A or B elsewhere.

    The zones widen as glucose moves faster.
    """
    slack = np.select([_at_least(np.abs(rate), 2), _at_least(np.abs(rate), 1)], [20, 10], 0)
    floor = np.select([g <= 70, g <= 180, g <= 240], [-np.inf, 1.4 * g - 182, 70], 180)
    ceiling = np.where(g <= 70, np.maximum(70, 1.2 * g), 180 + 22 / 17 * (g - 70))
    return _between(f, floor - slack, ceiling + slack)


def _at_least(values: np.ndarray, limit: np.ndarray | float) -> np.ndarray:
    return values >= limit - ON_THE_LINE


def _between(values: np.ndarray, low: np.ndarray | float, high: np.ndarray | float) -> np.ndarray:
    return _at_least(values, low) & (values <= high + ON_THE_LINE)
