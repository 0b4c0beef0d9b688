"""`p_low`: its alerts beside a threshold on the sensor, and whether its chances come true."""

from collections.abc import Sequence

import numpy as np
import pandas as pd

from bglp.evaluate.alerts import margin_rule, trade_off
from bglp.evaluate.options import Scoring
from bglp.evaluate.panels import Panel

SENSOR_MARGINS = tuple(range(-20, 71))
CHANCES = (0.9, 0.8, 0.7, 0.6, 0.5, 0.4, 0.3, 0.2, 0.15, 0.1, 0.07, 0.05, 0.03, 0.02, 0.01)
_BIN_EDGES = (0.01, 0.03, 0.1, 0.2, 0.35, 0.5, 0.7, 0.9)


def against_the_sensor(
    panels: Sequence[Panel], sensor: pd.DataFrame, scoring: Scoring
) -> pd.DataFrame:
    """Return the figures of `low_alert`, then the row of `sensor` that has as many false alarms.

    Where no threshold of that `sensor_curve` has just this rate, the sensor is allowed the next
    higher one, so that the comparison never favours `p_low`.
    """
    alert = trade_off(panels, _alert_rule, [np.nan], scoring)
    rates = sensor["false_alarms_per_day"]
    enough = rates[rates >= min(alert["false_alarms_per_day"].item(), rates.max())]
    matched = sensor.loc[[enough.index[enough == enough.min()].max()]]
    return pd.concat([alert, matched]).rename_axis("threshold").reset_index()


def sensor_curve(persistence: Sequence[Panel], scoring: Scoring) -> pd.DataFrame:
    """Return what alerting under each threshold, in mg/dL, catches and costs."""
    curve = trade_off(persistence, margin_rule, SENSOR_MARGINS, scoring)
    return curve.set_axis(curve.index + scoring.low_below)


def chance_curve(panels: Sequence[Panel], scoring: Scoring) -> pd.DataFrame:
    """Return what alerting at each of `CHANCES` catches and costs."""
    return trade_off(panels, _chance_rule, CHANCES, scoring)


def reliability(panels: Sequence[Panel], scoring: Scoring) -> pd.DataFrame:
    """Return each band of `p_low`: its points, their mean chance and the share that came true."""
    points = pd.concat([_outcomes(panel, scoring.low_below) for panel in panels])
    bands = points.groupby(np.digitize(points["chance"], _BIN_EDGES))
    return bands.agg(points=("low", "size"), chance=("chance", "mean"), observed=("low", "mean"))


def _outcomes(panel: Panel, limit: float) -> pd.DataFrame:
    """Return each origin's chance and whether a low followed, if its whole horizon has readings."""
    assert panel.p_low is not None
    times = panel.origin + panel.horizon
    first, end = np.searchsorted(times, panel.origin, side="right"), np.arange(len(times)) + 1
    lows_before = np.append(0, np.cumsum(panel.truth < limit))
    points = pd.DataFrame({"chance": panel.p_low, "low": lows_before[end] > lows_before[first]})
    return points[(end - first >= panel.horizon // panel.step) & ~np.isnan(panel.p_low)]


def _alert_rule(panel: Panel, _: float) -> np.ndarray:
    assert panel.low_alert is not None
    return np.where(panel.low_alert, -np.inf, np.inf)[None]


def _chance_rule(panel: Panel, chance: float) -> np.ndarray:
    assert panel.p_low is not None
    return np.where(panel.p_low >= chance, -np.inf, np.inf)[None]
