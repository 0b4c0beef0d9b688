"""Every metric for every patient, system, seed and horizon. docs/metrics.md defines them."""

from collections.abc import Callable, Mapping
from functools import partial

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from bglp.errors import InputError
from bglp.evaluate import cg_ega
from bglp.evaluate.grids import ZONES, clarke_index, dts_index, parkes_index
from bglp.evaluate.lows import tally
from bglp.evaluate.options import Scoring
from bglp.evaluate.panels import KEYS, Panel, Panels
from bglp.evaluate.quantiles import PINBALL, under
from bglp.evaluate.surveillance import NO_RISK_BELOW, RiskTable
from bglp.learners.base import pinball

Metrics = dict[str, np.ndarray]
Measure = Callable[[Panel], Metrics]
"""Gives some metrics for each row of a panel."""

RANGES = {"below_70": "under 70", "in_range": "70 to 180", "above_180": "over 180"}
PERIODS = {"night": "night", "day": "day", "after_meal": "after meals"}
NIGHT_ENDS = 6 * 60
NEED_EVERY_POINT = ("time_gain", "cg_ega", "lows")
"""The families of `measures` that look at consecutive points."""


def measures(scoring: Scoring, risks: RiskTable | None) -> dict[str, Measure]:
    """Return the families of metrics that are computed together, in metrics.csv's order."""
    return {
        "accuracy": _accuracy,
        "mcc": partial(_mcc, scoring=scoring),
        "time_gain": lambda panel: {"time_gain": _time_gain(panel)},
        "grids": partial(_grids, risks=risks),
        "cg_ega": _cg_ega,
        "intervals": _intervals,
        "quantiles": _quantiles,
        "lows": partial(_lows, scoring=scoring),
    }


def score(
    panels: Panels, scoring: Scoring, risks: RiskTable | None, own: Measure | None = None
) -> pd.DataFrame:
    """Return a column for each metric, indexed by `KEYS`. What is undefined is NaN.

    `own` adds the user's metric.
    """
    rows, parts = [], []
    left_out = NEED_EVERY_POINT if scoring.every_min else ()
    every = [one for family, one in measures(scoring, risks).items() if family not in left_out]
    every += [own] if own else []
    for panel in panels.select():
        _refuse_gaps(panel, panels.keys)
        rows.append(panel.rows)
        metrics = {name: values for measure in every for name, values in measure(panel).items()}
        parts.append(np.column_stack(list(metrics.values())))
    index = pd.MultiIndex.from_frame(panels.keys.take(np.concatenate(rows)))
    return pd.DataFrame(np.concatenate(parts), index, list(metrics))


def long_form(scores: pd.DataFrame) -> pd.DataFrame:
    """Return the layout of metrics.csv."""
    wide = scores.reset_index().astype({"patient": "category", "system": "category"})
    long = wide[KEYS].take(np.repeat(np.arange(len(wide)), scores.shape[1])).reset_index(drop=True)
    metric = pd.Categorical.from_codes(
        np.tile(np.arange(scores.shape[1]), len(wide)), scores.columns
    )
    return long.assign(metric=metric, value=scores.to_numpy().ravel())


def ratio(top: ArrayLike, bottom: ArrayLike) -> np.ndarray:
    """Divide, giving NaN where there is nothing to divide by."""
    return np.asarray(top) / np.where(np.asarray(bottom) > 0, bottom, np.nan)


def glucose_penalty(reading: np.ndarray, forecast: np.ndarray) -> np.ndarray:
    """Return gRMSE's weight on each squared error (Del Favero et al. 2012)."""
    # A reading is low or high, never both, so one step in the error serves for the two terms.
    severity = 1.5 * _smooth_step((85 - reading) / 30) + _smooth_step((reading - 155) / 100)
    return 1 + severity * _smooth_step((forecast - reading) / np.where(reading < 85, 10, -20))


def _smooth_step(u: np.ndarray) -> np.ndarray:
    x = np.clip(2 * u - 1, -1, 1)
    return 0.5 + x + x * x * x * (np.abs(x) / 2 - 1)


def _refuse_gaps(panel: Panel, keys: pd.DataFrame) -> None:
    broken = ~np.isfinite(panel.forecast + panel.truth).all(axis=1)
    if broken.any():
        system = keys["system"].iloc[panel.rows[broken.argmax()]]
        raise InputError(f"{system} has NaN or infinite values for patient {panel.patient}")


def _means(name: str, values: np.ndarray, groups: Mapping[str, np.ndarray]) -> Metrics:
    """The mean of each row of values over each group of points."""
    inside = np.array(list(groups.values()), float)
    means = ratio(values @ inside.T, inside.sum(axis=1))
    return {f"{name}_{group}": mean for group, mean in zip(groups, means.T, strict=True)}


def _by_range(name: str, values: np.ndarray, truth: np.ndarray) -> Metrics:
    """The mean of each row of values: overall, and where the reading is in each of `RANGES`."""
    inside = [truth < 70, (truth >= 70) & (truth <= 180), truth > 180]
    by_range = _means(name, values, dict(zip(RANGES, inside, strict=True)))
    return {name: values.mean(axis=1), **by_range}


def _periods(panel: Panel) -> dict[str, np.ndarray]:
    """The points in each of `PERIODS`. Night and day go by the time that a forecast is for."""
    night = (panel.origin + panel.horizon) % 1440 < NIGHT_ENDS
    meals = {} if panel.after_meal is None else {"after_meal": panel.after_meal}
    return {"night": night, "day": ~night, **meals}


def _accuracy(panel: Panel) -> Metrics:
    error = np.abs(panel.forecast - panel.truth)
    squares = error**2
    squared = _by_range("rmse", squares, panel.truth) | _means("rmse", squares, _periods(panel))
    squared["grmse"] = (glucose_penalty(panel.truth, panel.forecast) * squares).mean(axis=1)
    variance = panel.truth.var() if np.ptp(panel.truth) else 0
    metrics = {
        "points": np.full(len(error), len(panel.truth)),
        **{name: np.sqrt(mean) for name, mean in squared.items()},
        "mae": error.mean(axis=1),
        "mape": 100 * (error @ ratio(1, panel.truth)) / len(panel.truth),
        "r2": 1 - ratio(squared["rmse"], variance),
    }
    if panel.smoothed is not None:
        metrics["rmse_smoothed"] = np.sqrt(((panel.forecast - panel.smoothed) ** 2).mean(axis=1))
    return metrics


def _mcc(panel: Panel, scoring: Scoring) -> Metrics:
    above = np.greater_equal if scoring.adverse_above_inclusive else np.greater
    real, called = (
        (glucose < scoring.adverse_below) | above(glucose, scoring.adverse_above)
        for glucose in (panel.truth, panel.forecast)
    )
    both, p, q = (real & called).mean(axis=1), real.mean(), called.mean(axis=1)
    return {"mcc": ratio(both - p * q, np.sqrt(p * (1 - p) * q * (1 - q)))}


def _time_gain(panel: Panel) -> np.ndarray:
    """The horizon less the delay at which the forecast lies closest to the readings."""
    delays = np.append(np.arange(0, panel.horizon, panel.step), panel.horizon)
    wanted = panel.origin[:, None] - delays
    earlier = np.searchsorted(panel.origin, wanted)
    # Every delay is judged on the same points: those with no gap behind them.
    complete = (panel.origin[earlier] == wanted).all(axis=1)
    readings = panel.truth[earlier[complete]]
    if len(readings) < 2 or not np.ptp(readings):
        return np.full(len(panel.forecast), np.nan)
    # The squared distance, less the term that is the same for all delays.
    distance = (readings**2).sum(axis=0) - 2 * panel.forecast[:, complete] @ readings
    # A tie goes to the longer delay.
    return panel.horizon - delays[::-1][distance[:, ::-1].argmin(axis=1)]


def _grids(panel: Panel, risks: RiskTable | None) -> Metrics:
    zones = {
        "clarke": clarke_index(panel.truth, panel.forecast),
        "parkes1": parkes_index(panel.truth, panel.forecast, 1),
        "parkes2": parkes_index(panel.truth, panel.forecast, 2),
        "dts": dts_index(panel.truth, panel.forecast),
    }
    metrics = {
        f"{grid}_{letter}": 100 * (zone == position).mean(axis=1)
        for grid, zone in zones.items()
        for position, letter in enumerate(ZONES.lower())
    }
    if risks is not None:
        risk = risks.risk(panel.truth, panel.forecast)
        metrics["seg_risk"] = risk.mean(axis=1, dtype=float)
        metrics["seg_no_risk"] = 100 * (risk < NO_RISK_BELOW).mean(axis=1)
    return metrics


def _cg_ega(panel: Panel) -> Metrics:
    """Return the CG-EGA metrics.

    A point whose predecessor was not scored has no rate, and is left out.
    """
    truth, forecast = panel.truth, panel.forecast
    rates = np.diff(truth) / panel.step, np.diff(forecast) / panel.step
    verdicts = cg_ega.verdict(truth[1:], forecast[:, 1:], *rates)
    follows, ranges = np.diff(panel.origin) == panel.step, cg_ega.glucose_range(truth[1:])
    groups = {name: follows & (ranges == place) for place, name in enumerate(cg_ega.RANGES)}
    metrics: Metrics = {}
    for place, verdict in enumerate(cg_ega.VERDICTS):
        metrics |= _means(f"cg_ega_{verdict}", 100.0 * (verdicts == place), groups)
    return metrics


def _intervals(panel: Panel) -> Metrics:
    if panel.low is None or panel.high is None:
        return {}
    width = panel.high - panel.low
    inside = (panel.low <= panel.truth) & (panel.truth <= panel.high)
    covered = np.where(np.isnan(width), np.nan, 100.0 * inside)
    return _by_range("coverage", covered, panel.truth) | _by_range("width", width, panel.truth)


def _quantiles(panel: Panel) -> Metrics:
    if not panel.quantiles:
        return {}
    loss = np.mean([pinball(panel.truth, q, level) for level, q in panel.quantiles.items()], (0, 2))
    shares = {
        under(level): np.where(np.isnan(loss), np.nan, 100 * (panel.truth <= q).mean(axis=1))
        for level, q in panel.quantiles.items()
    }
    return {PINBALL: loss, **shares}


def _lows(panel: Panel, scoring: Scoring) -> Metrics:
    metrics: Metrics = {}
    for prefix, level in (("", panel.forecast), ("interval_", panel.low)):
        if level is None:
            continue
        found = tally(panel, level < scoring.low_below, scoring)
        defined = np.where(np.isnan(level).any(axis=1), np.nan, 1)
        metrics |= {
            "lows": np.full(len(level), found.lows),
            "days": np.full(len(level), found.days),
            f"{prefix}lows_caught": defined * 100 * ratio(found.caught, found.lows),
            f"{prefix}lead_time": defined * ratio(found.lead_minutes, found.caught),
            f"{prefix}false_alarms_per_day": defined * found.false_alarms / found.days,
        }
    return metrics
