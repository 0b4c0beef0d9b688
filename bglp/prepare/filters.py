"""Filling and smoothing one person's series. The value at a real reading never uses a later one."""

from typing import Annotated

import numpy as np
from numpy.typing import NDArray
from pydantic import Field, PositiveFloat

from bglp.data.grid import Rows
from bglp.utils.settings import Settings

Series = NDArray[np.floating]

SENSOR_RANGE = (40, 400)


def last_real(glucose: Series) -> Rows:
    """Return for each slot the row of the latest reading, or of the first if there is none yet."""
    real = ~np.isnan(glucose)
    return np.maximum.accumulate(np.where(real, np.arange(len(real)), real.argmax()))


def hold(glucose: Series) -> Series:
    return glucose[last_real(glucose)]


def interpolate(glucose: Series) -> Series:
    """Draw straight lines across gaps.

    Inside a gap this looks ahead to the reading that ends it.
    """
    filled, missing = glucose.astype(np.float64), np.isnan(glucose)
    beside = np.append(missing[1:], True) | np.append(True, missing[:-1])
    edges = np.flatnonzero(beside & ~missing)
    filled[missing] = np.interp(np.flatnonzero(missing), edges, glucose[edges])
    return filled


def extrapolate(glucose: Series, most_steps: int) -> Series:
    """Carry on the slope of the last two readings for `most_steps`, within the sensor's range."""
    latest = last_real(glucose)
    previous = latest[np.maximum(latest - 1, 0)]
    slope = (glucose[latest] - glucose[previous]) / np.maximum(latest - previous, 1)
    elapsed = np.clip(np.arange(len(glucose)) - latest, 0, most_steps)
    anchor = glucose[latest]
    low, high = np.minimum(anchor, SENSOR_RANGE[0]), np.maximum(anchor, SENSOR_RANGE[1])
    return np.clip(anchor + slope * elapsed, low, high)


def decay(values: Series, keep: float) -> Series:
    """Return an exponentially weighted mean along the last axis, starting from 0."""
    # As a bidiagonal system, since scipy.signal would take every worker two seconds to import.
    from scipy.linalg.lapack import dtbtrs

    if not values.size:
        return np.zeros(values.shape)
    steps = values.shape[-1]
    band = np.tile([1, -keep], (steps, 1)).T
    series = np.multiply(values, 1 - keep, dtype=float).reshape(-1, steps)
    means, _ = dtbtrs(band, series.T, uplo="L", diag="U", overwrite_b=True)
    return means.T.reshape(values.shape)


class Kalman(Settings):
    """A random walk seen through noise, filtered at its steady-state gain."""

    noise_ratio: PositiveFloat = 0.001
    """Process variance over measurement variance, Q/R."""

    def __call__(self, values: Series) -> Series:
        prior = (self.noise_ratio + np.sqrt(self.noise_ratio**2 + 4 * self.noise_ratio)) / 2
        return values[0] + decay(values - values[0], keep=1 / (prior + 1))


class DoubleExponential(Settings):
    """Holt's level plus trend."""

    alpha: Annotated[float, Field(gt=0, le=1)] = 0.1
    beta: Annotated[float, Field(ge=0, le=1)] = 0.5

    def __call__(self, values: Series) -> Series:
        from scipy.signal import lfilter

        gain = self.alpha * (1 + self.beta)
        feedback = [1, gain - 2, 1 - self.alpha]
        return values[0] + lfilter([gain, -self.alpha], feedback, values - values[0])
