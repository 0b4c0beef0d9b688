"""Forecasters of a history, as a user writes them."""

import numpy as np
from pydantic import PrivateAttr
from scipy.stats import norm
from statsmodels.tsa.arima.model import ARIMA

from bglp.learners import FromHistory

ASKED = []
"""Every history that `Drift` has been given."""


class Drift(FromHistory):
    """Carries on a share of the change since the reading before the last."""

    share: float = 0.5

    def forecast(self, history, steps):
        ASKED.append(history)
        before, last = history.dropna().iloc[-2:]
        return last + self.share * (last - before) * np.arange(1, steps + 1)


class Arima(FromHistory):
    """Its coefficients are given, since fitting them would take the tests too long."""

    history_days: float = 0.125

    def _ahead(self, history, steps):
        return (
            ARIMA(history, order=(1, 1, 0)).filter([0.6, 9.0], cov_type="none").get_forecast(steps)
        )

    def forecast(self, history, steps):
        return self._ahead(history, steps).predicted_mean

    def forecast_quantiles(self, history, steps, quantiles):
        ahead = self._ahead(history, steps)
        mean, sd = (np.asarray(x)[:, None] for x in (ahead.predicted_mean, ahead.se_mean))
        return norm.ppf(quantiles, mean, sd)


class Remembering(FromHistory):
    """Tries to keep the latest reading that it has ever seen."""

    fewest_readings: int = 1
    _seen: list = PrivateAttr(default_factory=list)

    def forecast(self, history, steps):
        self._seen.append((history.index[-1], history.dropna().iloc[-1]))
        return np.full(steps, max(self._seen)[1])


class Faulty(FromHistory):
    fault: str

    def forecast(self, history, steps):
        if self.fault == "raises":
            raise KeyError("season")
        return np.full(steps, history.to_numpy().mean()) if self.fault == "gaps" else [100]
