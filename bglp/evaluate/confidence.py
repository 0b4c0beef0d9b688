"""The 95% confidence interval of a mean, for few and skewed values."""

import numpy as np
from scipy import stats


def mean_interval(values: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Return the ends of the interval for the mean of each column, which needs three rows.

    This is Student's interval, lengthened on the side of the longer tail by the first
    Cornish-Fisher term. The other side is not shortened to match, as a skew estimated from a few
    values is too often of the wrong sign.
    """
    n, mean, sd = len(values), values.mean(axis=0), values.std(axis=0, ddof=1)
    standardised = (values - mean) / np.where(sd > 0, sd, 1)
    skew = n / ((n - 1) * (n - 2)) * (standardised**3).sum(axis=0)
    t = stats.t.ppf(0.975, n - 1)
    extra = skew * (2 * t**2 + 1) / (6 * np.sqrt(n))
    error = sd / np.sqrt(n)
    return mean - error * (t - np.minimum(extra, 0)), mean + error * (t + np.maximum(extra, 0))
