"""The one metric by which a run's search chooses, and with which its report leads."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from difflib import get_close_matches
from typing import NamedTuple, Self

import numpy as np

from bglp.errors import InputError
from bglp.evaluate import cg_ega
from bglp.evaluate.metrics import NEED_EVERY_POINT, PERIODS, RANGES, Measure, Metrics, measures
from bglp.evaluate.options import NO_SEG_TABLE, Scoring
from bglp.evaluate.panels import Panel
from bglp.evaluate.quantiles import PINBALL
from bglp.evaluate.surveillance import RiskTable

RMSE = "rmse"
_GRIDS = ("clarke", "parkes1", "parkes2", "dts")
_REFUSED = {
    ("coverage", "width", "interval_"): "intervals are calibrated on the validation data",
    ("under_q",): "it should be neither high nor low; pinball scores the quantiles",
    ("rmse_smoothed",): "it is not measured against the sensor",
    ("points", "lows", "days"): "it is the same for every system",
    ("cg_ega_benign", *(f"{grid}_b" for grid in _GRIDS)): "neither more nor less of it is better",
}


class _Known(NamedTuple):
    family: str
    """Its key in `measures`."""
    maximise: bool


_KNOWN = {
    **dict.fromkeys([RMSE, "grmse", "mae", "mape"], _Known("accuracy", False)),
    **{f"rmse_{part}": _Known("accuracy", False) for part in (*RANGES, *PERIODS)},
    "r2": _Known("accuracy", True),
    "mcc": _Known("mcc", True),
    "time_gain": _Known("time_gain", True),
    **{f"{grid}_{zone}": _Known("grids", zone == "a") for grid in _GRIDS for zone in "acde"},
    "seg_risk": _Known("grids", False),
    "seg_no_risk": _Known("grids", True),
    **{f"cg_ega_{cg_ega.VERDICTS[0]}_{part}": _Known("cg_ega", True) for part in cg_ega.RANGES},
    **{f"cg_ega_{cg_ega.VERDICTS[-1]}_{part}": _Known("cg_ega", False) for part in cg_ega.RANGES},
    PINBALL: _Known("quantiles", False),
    "lows_caught": _Known("lows", True),
    "lead_time": _Known("lows", True),
    "false_alarms_per_day": _Known("lows", False),
}


@dataclass(frozen=True)
class Criterion:
    """The metric that a search follows: one of bglp's, or a function of the user's."""

    name: str = RMSE
    """As in metrics.csv."""
    maximise: bool = False
    function: Callable[[np.ndarray, np.ndarray], float] | None = None
    """The user's function of one person's readings and forecasts at one horizon, if any."""

    @classmethod
    def named(cls, name: str, scoring: Scoring) -> Self:
        """Return one of bglp's metrics, if a search can follow it."""
        if name not in _KNOWN:
            raise InputError(f"search.metric={name}: {_why_not(name)}")
        if name.startswith("seg_") and scoring.risks() is None:
            raise InputError(f"search.metric={name}: {NO_SEG_TABLE}")
        if scoring.every_min and _KNOWN[name].family in NEED_EVERY_POINT:
            raise InputError(
                f"search.metric={name} looks at consecutive readings, and "
                f"scoring.every_min={scoring.every_min} thins them: set it to null"
            )
        return cls(name, _KNOWN[name].maximise)

    @classmethod
    def of_function(cls, name: str, function: Callable[[np.ndarray, np.ndarray], float]) -> Self:
        """Return the user's metric, under a name that none of bglp's has."""
        is_taken = name in _KNOWN or name.startswith(sum(_REFUSED, ()))
        return cls(f"own_{name}" if is_taken else name, False, function)

    @property
    def own(self) -> Measure | None:
        """What `metrics.score` needs in order to add the user's metric."""
        return self._apply_function if self.function else None

    @property
    def needs_every_point(self) -> bool:
        """Whether it looks at consecutive points, and so cannot be measured on thinned ones."""
        return not self.function and _KNOWN[self.name].family in NEED_EVERY_POINT

    def rank(self, value: float) -> float:
        """Return a key by which the best value sorts first, and an undefined one last."""
        return np.inf if np.isnan(value) else -value if self.maximise else value

    def of(self, panel: Panel, scoring: Scoring, risks: RiskTable | None) -> float:
        """Return the value for a panel of one row. NaN means that no forecast would have one."""
        if self.function:
            return float(self._apply_function(panel)[self.name][0])
        with_perfect = replace(panel, forecast=np.vstack([panel.forecast, panel.truth]))
        measured = measures(scoring, risks)[_KNOWN[self.name].family](with_perfect)
        value, perfect = measured.get(self.name, np.full(2, np.nan))[[0, -1]]
        # A forecast that never warns has no MCC and no lead time, and must not gain by that.
        return 0.0 if np.isnan(value) and not np.isnan(perfect) else float(value)

    def _apply_function(self, panel: Panel) -> Metrics:
        assert self.function
        try:
            values = [float(self.function(panel.truth.copy(), y.copy())) for y in panel.forecast]
        except Exception as error:
            raise InputError(
                f"search.metric: {self.name}(y_true, y_pred) must return one number, "
                f"but gave {type(error).__name__}: {error}"
            ) from None
        return {self.name: np.array(values)}


def _why_not(name: str) -> str:
    for starts, reason in _REFUSED.items():
        if name.startswith(starts) and not name.startswith("lows_"):
            return f"a search cannot follow it, since {reason}"
    near = get_close_matches(name.lower(), _KNOWN, 1)
    advice = f"did you mean {near[0]}? " if near else ""
    return f"{advice}Give a metric's name as in metrics.csv, or {{_target_: module.function}}"
