"""Signs that forecasts made elsewhere are in other units, at other times, or on easy points."""

from collections.abc import Iterator

import numpy as np
import pandas as pd

from bglp.data.cohort import MG_DL_PER_MMOL_L
from bglp.tasks.forecast.report.stored import POINT
from bglp.utils.wording import counted, listed

# Time zones reach 14 hours, and a day is lost where dates are counted from 1 in place of 0.
_FURTHEST_SHIFT_MIN = 26 * 60
_FEWEST_PAIRS, _MOST_ORIGINS = 30, 300
_CLOSE_FIT = 0.2
_HARDER = 1.2


def wrong_unit(rows: pd.DataFrame, points: pd.DataFrame) -> Iterator[str]:
    """Name the systems whose usual forecast is nowhere near the usual reading."""
    reading = points["y_true"].median()
    for system, forecast in rows.groupby("system", sort=False)["y_pred"].median().items():
        if not reading / 2 < forecast < reading * 2:
            is_mmol = reading / 2 < forecast * MG_DL_PER_MMOL_L < reading * 2
            advice = "if it is in mmol/L, pass --unit mmol/L"
            if not is_mmol:
                advice = "it should be a level in mg/dL, neither scaled nor a change"
            yield (
                f"The unit of {system} looks wrong: its median is {forecast:.3g} and that of the "
                f"readings {reading:.0f} mg/dL; {advice}."
            )


def shifted_times(rows: pd.DataFrame, points: pd.DataFrame, interval: int) -> Iterator[str]:
    """Name the systems whose origins or forecasts belong to some other time."""
    shortest = rows.groupby("system")["horizon_min"].transform("min") == rows["horizon_min"]
    rows = rows[shortest & (rows["seed"] == rows.groupby("system")["seed"].transform("min"))]
    reach = _FURTHEST_SHIFT_MIN // interval
    lags = interval * np.arange(-reach, reach + 1)
    readings = dict(iter(points.groupby("patient", observed=True)))
    found: dict[str, list[int]] = {}
    for (patient, horizon), own in rows.groupby(["patient", "horizon_min"]):
        if patient in readings:
            ours = readings[patient]
            shifts = _by_values(own, ours, lags, int(horizon))
            shifts |= _by_origins(own, ours.loc[ours["horizon_min"] == horizon, "origin"])
            for system, shift in shifts.items():
                found.setdefault(system, []).append(shift)
    alike: dict[tuple[int, int], list[str]] = {}
    for system, each in found.items():
        alike.setdefault((sorted(each)[len(each) // 2], len(each)), []).append(system)
    for (shift, patients), systems in alike.items():
        yield (
            f"The times of {listed(systems)} look shifted: for {counted(patients, 'patient')}, "
            f"origin seems about {abs(shift)} minutes too {'early' if shift > 0 else 'late'}. It "
            "should be the time of the last input, on the run's clock."
        )


def _by_origins(rows: pd.DataFrame, origins: pd.Series) -> dict[str, int]:
    """Return the minutes by which to shift each system's origins to match the run's exactly.

    `rows` and `origins` are one patient's.
    """
    ours, shifts = np.sort(_minutes(origins)), {}
    for system, theirs in rows.groupby("system", sort=False)["origin"]:
        if len(theirs) == len(ours) >= _FEWEST_PAIRS:
            gaps = ours - np.sort(_minutes(theirs))
            if gaps[0] and not np.ptp(gaps):
                shifts[str(system)] = int(gaps[0])
    return shifts


def _by_values(
    rows: pd.DataFrame, points: pd.DataFrame, lags: np.ndarray, horizon: int
) -> dict[str, int]:
    """For one patient, the minutes to add to a system's origins to make it follow the readings.

    A forecast resembles most a reading between its origin and its target. A table's own `y_true`
    resembles that at the target, which shows a shift of even one step.
    """
    wide = rows.pivot(
        index="origin", columns="system", values=list(rows.filter(["y_true", "y_pred"]))
    )
    times, first = np.unique(_minutes(points["origin"]) + points["horizon_min"], return_index=True)
    origins = _minutes(wide.index)
    wide = wide[(origins >= times[0] - lags[-1]) & (origins <= times[-1] - lags[0])]
    wide = wide.iloc[:: len(wide) // _MOST_ORIGINS + 1]
    wanted = _minutes(wide.index)[:, None] + lags
    at = np.searchsorted(times, wanted).clip(max=len(times) - 1)
    readings = np.where(times[at] == wanted, points["y_true"].to_numpy(float)[first][at], np.nan)
    shifts: dict[str, int] = {}
    misfits = _misfit(wide.to_numpy(float), readings)
    for (column, system), misfit, pairs in zip(wide.columns, *misfits, strict=True):
        earliest = lags[lags <= horizon][-1] if column == "y_true" else 0
        expected = misfit[(lags >= earliest) & (lags <= horizon)].min()
        # A close fit on a few pairs may be chance.
        proven = np.where(pairs >= max(_FEWEST_PAIRS, pairs.max() / 2), misfit, 1)
        if proven.min() < min(expected / 2 - 1e-6, _CLOSE_FIT):
            shifts.setdefault(system, int(lags[proven.argmin()] - earliest))
    return shifts


def _misfit(series: np.ndarray, readings: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Return one less the squared correlation of each column of `series` with each of `readings`.

    Two columns are judged on the rows that both have, whose number is returned too.
    """
    has_x, has_y = ((~np.isnan(values)).astype(float) for values in (series.T, readings))
    x, y = np.nan_to_num(series.T), np.nan_to_num(readings)
    n, sum_x, sum_y = has_x @ has_y, x @ has_y, has_x @ y
    covariance = n * (x @ y) - sum_x * sum_y
    spread_x, spread_y = n * (x**2 @ has_y) - sum_x**2, n * (has_x @ y**2) - sum_y**2
    usable = (n > 2) & (covariance > 0) & (np.minimum(spread_x, spread_y) > 1e-6 * n**2)
    return 1 - np.divide(covariance**2, spread_x * spread_y, np.zeros(n.shape), where=usable), n


def _minutes(times: pd.Series | pd.Index) -> np.ndarray:
    return times.to_numpy("datetime64[m]").astype(np.int64)


def hard_points_lacking(path: str, persistence: pd.DataFrame, kept: pd.DataFrame) -> Iterator[str]:
    """Say if persistence does much worse on the points that a table lacks than on the rest."""
    rows = persistence[persistence["horizon_min"] == kept["horizon_min"].min()]
    rows = rows[rows["patient"].isin(kept["patient"].unique())].drop_duplicates(POINT)
    is_kept = (rows.merge(kept[POINT], "left", indicator=True)["_merge"] == "both").to_numpy()
    squares = ((rows["y_pred"] - rows["y_true"]) ** 2).to_numpy()
    if (~is_kept).sum() >= max(_FEWEST_PAIRS, len(rows) / 100):
        lacking, rest = np.sqrt(squares[~is_kept].mean()), np.sqrt(squares[is_kept].mean())
        if lacking > _HARDER * rest:
            yield (
                f"The points that {path} lacks are harder than the rest: persistence's RMSE is "
                f"{lacking:.1f} on them and {rest:.1f} mg/dL elsewhere, so every figure is lower "
                "than on all points."
            )
