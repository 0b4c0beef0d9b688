"""Whether differencing made a series stationary, by the ADF and KPSS tests."""

import warnings
from collections.abc import Iterator
from typing import Any

import numpy as np

from bglp.data.grid import Timeline
from bglp.prepare.filters import interpolate


def stationarity(timeline: Timeline, patient: str, span: slice) -> Iterator[dict[str, Any]]:
    """Yield the ADF and KPSS tests of one person's series.

    ADF's null is a unit root; that of KPSS is stationarity, with p held to 0.01-0.1.
    """
    from statsmodels.tsa.stattools import adfuller, kpss

    real = timeline.origins(span)
    glucose = interpolate(timeline.glucose[real[0] : real[-1] + 1])
    for name, series in (("glucose", glucose), ("differences", np.diff(glucose))):
        if np.ptp(series) == 0:
            continue
        with warnings.catch_warnings():
            warnings.simplefilter("ignore")  # KPSS warns when p is at the end of its table
            adf_p = adfuller(series, maxlag=min(12, len(series) // 4), autolag=None)[1]
            kpss_p = kpss(series)[1]
        yield {"patient": patient, "series": name, "adf_p": float(adf_p), "kpss_p": float(kpss_p)}
