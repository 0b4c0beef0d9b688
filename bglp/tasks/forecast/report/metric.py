"""A metric as the report names it, orders it and measures a gain in it."""

from dataclasses import dataclass
from typing import Self, TypeVar

import numpy as np
import pandas as pd

from bglp.evaluate.metrics import RANGES
from bglp.tasks.forecast.run_info import MetricInfo

Values = TypeVar("Values", float, pd.Series, pd.DataFrame)

_MG_DL = "mg/dL"
_LABELS_AND_UNITS = {
    "rmse": ("RMSE", _MG_DL),
    **{f"rmse_{key}": (f"RMSE at readings {words}", _MG_DL) for key, words in RANGES.items()},
    "rmse_night": ("RMSE by night", _MG_DL),
    "rmse_day": ("RMSE by day", _MG_DL),
    "rmse_after_meal": ("RMSE after meals", _MG_DL),
    "grmse": ("gRMSE", _MG_DL),
    "mae": ("MAE", _MG_DL),
    "pinball": ("pinball loss", _MG_DL),
    "mape": ("MAPE", "%"),
    "r2": ("r²", ""),
    "mcc": ("MCC", ""),
    "time_gain": ("time gain", "min"),
    "dts_a": ("DTS zone A", "%"),
    "seg_risk": ("surveillance risk", ""),
    "seg_no_risk": ("no risk", "%"),
    "lows_caught": ("share of lows caught", "%"),
    "lead_time": ("lead time", "min"),
    "false_alarms_per_day": ("rate of false alarms", "a day"),
}
_UNDEFINED_WITHOUT_AN_ALERT = ("mcc", "lead_time")


@dataclass(frozen=True)
class Metric:
    """A metric's name, its direction, and how the report words it."""

    name: str = "rmse"
    """Its name in metrics.csv. A metric that has no label, such as the user's, is shown by this."""
    maximise: bool = False

    @classmethod
    def of(cls, info: MetricInfo) -> Self:
        return cls(info.name, info.maximise)

    @property
    def label(self) -> str:
        return _LABELS_AND_UNITS.get(self.name, (self.name, ""))[0]

    @property
    def unit(self) -> str:
        return _LABELS_AND_UNITS.get(self.name, (self.name, ""))[1]

    @property
    def with_unit(self) -> str:
        return f"{self.label} ({self.unit})" if self.unit else self.label

    @property
    def header(self) -> str:
        """`with_unit` as the start of a line. A name from metrics.csv keeps its case."""
        text = self.with_unit
        is_in_words = self.label != self.name and self.label.islower() and self.name != "r2"
        return text[0].upper() + text[1:] if is_in_words else text

    @property
    def style(self) -> str:
        if self.name not in _LABELS_AND_UNITS:
            return "z#.4g"
        return "z.2f" if self.unit else "z.3f"

    @property
    def better(self) -> str:
        return "higher" if self.maximise else "lower"

    @property
    def is_error(self) -> bool:
        """Whether it is a size of error, of which a system can remove a share."""
        return self.unit == _MG_DL or self.name == "mape"

    def loss(self, values: Values) -> Values:
        """Return the values with the sign that makes lower better."""
        return -values if self.maximise else values

    def gain(self, new: pd.Series, old: pd.Series | float) -> pd.Series:
        """Return how much better `new` is: in percent of an error, and else as a difference."""
        if self.is_error:
            return 100 * (1 - new / np.where(old > 0, old, np.nan))
        return self.loss(old - new)

    def comparable(self, values: pd.Series) -> pd.Series:
        """Return values by horizon, system and patient, defined for all systems or for none.

        A system that never alerts must not gain by having no value, so it gets 0, as in a search.
        """
        defined = np.isfinite(values).groupby(["horizon_min", "patient"])
        if self.name in _UNDEFINED_WITHOUT_AN_ALERT:
            return values.fillna(0).where(defined.transform("any"))
        return values.where(defined.transform("all"))


RMSE, PINBALL = Metric(), Metric("pinball")
