"""Forecasters that take a person's history of readings, and are not trained."""

from abc import abstractmethod
from collections.abc import Sequence
from typing import Annotated, Self

import pandas as pd
from numpy.typing import ArrayLike
from pydantic import Field, PositiveInt, field_validator

from bglp.learners.base import MEDIAN, Fitted, Floats, Inputs, Learner, Preference, Problem, State

Days = Annotated[float, Field(ge=1 / 24, le=366)]


class FromHistory(Learner):
    """A forecaster of one series, such as an ARIMA. Give it fields as settings, and `forecast`.

    bglp cuts each history at its origin, and hands it to a new copy of the forecaster, so that
    nothing kept from a later origin can reach an earlier one. The same history must give the same
    forecast, since one forecast serves every seed and fold.
    """

    history_days: Days = 3
    """How far back a history reaches, where the record is that long."""
    fewest_readings: PositiveInt = 12
    """With fewer readings in a history, `forecast` is not called, and the last reading is used."""
    quantiles: tuple[float, ...] = ()
    """The run's levels, which bglp sets if the class has `forecast_quantiles`."""

    @abstractmethod
    def forecast(self, history: pd.Series, steps: int) -> ArrayLike:
        """Return glucose in mg/dL at each of the `steps` slots after the end of `history`.

        `history` holds the sensor's readings in mg/dL, with NaN where there was none. Its index
        is regular times, from a reading up to the origin.
        """

    def forecast_quantiles(
        self, history: pd.Series, steps: int, quantiles: Sequence[float]
    ) -> ArrayLike:
        """Return (steps, quantiles). Where this is left out, bglp calibrates quantiles itself.

        A run with quantiles calls it in place of `forecast`, and takes the median as the forecast.
        """
        raise NotImplementedError

    def with_quantiles(self, quantiles: tuple[float, ...]) -> Self:
        if type(self).forecast_quantiles is FromHistory.forecast_quantiles:
            return self
        return self.model_copy(update={"quantiles": quantiles})

    @field_validator("quantiles")
    @classmethod
    def _are_a_runs(cls, levels: tuple[float, ...]) -> tuple[float, ...]:
        if levels and (MEDIAN not in levels or list(levels) != sorted(set(levels))):
            raise ValueError("leave this out, and set the run's own quantiles")
        return levels

    @property
    def own_quantiles(self) -> tuple[float, ...]:
        return self.quantiles

    @property
    def preferred_device(self) -> Preference:
        return "cpu"

    def fit(self, problems: Sequence[Problem], device: str) -> list[Fitted]:
        return [Fitted({}) for _ in problems]

    def predict(self, state: State, inputs: Inputs, device: str) -> Floats:
        raise TypeError(f"{type(self).__name__} takes a history, and not windows: call forecast")
