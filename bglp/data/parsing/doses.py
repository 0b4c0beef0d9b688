"""Turning logged events into amounts, each dated no earlier than it was known."""

import numpy as np
import pandas as pd

from bglp.data.cohort import EVENT_KINDS
from bglp.data.parsing.kinds import AUTOMATIC, PERCENT, RATE, SUSPENSION, TEMPORARY_RATE

STRETCH_S = 300
_LONGEST_PAUSE_S = 1800  # between the doses of a closed loop that is taken to be still running
# Each overrides those before it.
_BASAL_LAYERS = ([RATE], [TEMPORARY_RATE, PERCENT], [SUSPENSION])


def amounts_by_kind(events: pd.DataFrame, first: int, last: int) -> dict[str, pd.Series]:
    """Return the amounts of each kind of event.

    Rates and spread doses are cut into five-minute stretches between `first` and `last`.
    """
    # A temporary rate is often cancelled in the second in which the next one starts.
    lasts = events["kind"].isin(_BASAL_LAYERS[1]) & (events["minutes"] > 0)
    events = _in_closed_loop(events.iloc[np.lexsort((lasts, events["time"]))])
    ticks = np.arange(first // STRETCH_S, -(-last // STRETCH_S) + 1) * STRETCH_S
    result = {}
    for kind in EVENT_KINDS:
        rows = events[events["kind"] == kind]
        spread = rows["minutes"] > 0
        parts = [rows[~spread].set_index("time")["amount"]]
        if spread.any():
            parts.append(_cut(ticks, *_spread_rate(rows[spread])))
        if kind == "basal" and events["kind"].isin([RATE, TEMPORARY_RATE]).any():
            parts.append(_cut(ticks, *_basal_rate(events)))
        amounts = pd.concat(parts).groupby(level=0).sum()
        if len(amounts := amounts[amounts > 0]):
            times = pd.DatetimeIndex(amounts.index.to_numpy(np.int64).astype("datetime64[s]"))
            result[kind] = pd.Series(amounts.to_numpy(), index=times)
    return result


def _in_closed_loop(events: pd.DataFrame) -> pd.DataFrame:
    """Return the events with a closed loop's automatic doses as basal insulin.

    An automatic dose stops the schedule, until a rate is logged outside the run of doses.
    """
    doses = events[events["kind"] == AUTOMATIC]
    if doses.empty:
        return events
    times, edges = events["time"].to_numpy(), np.r_[-np.inf, doses["time"], np.inf]
    after = np.searchsorted(edges, times)
    is_running = edges[after] - edges[after - 1] <= _LONGEST_PAUSE_S
    is_running |= edges[after] - times <= STRETCH_S
    others = events[(events["kind"] != AUTOMATIC) & ~(is_running & (events["kind"] == RATE))]
    parts = [others, doses.assign(kind="basal"), doses.assign(kind=RATE, amount=0.0)]
    return pd.concat(parts).sort_values("time", kind="stable")


def _spans(rows: pd.DataFrame) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    starts = rows["time"].to_numpy(float)
    return starts, starts + 60 * rows["minutes"].to_numpy(), rows["amount"].to_numpy()


def _spread_rate(rows: pd.DataFrame) -> tuple[np.ndarray, np.ndarray]:
    """Return when the rate of spread doses changes, and the amount a second from then on."""
    starts, ends, amounts = _spans(rows)
    moments = np.concatenate([starts, ends])
    changes = np.concatenate([amounts, -amounts]) / np.tile(np.maximum(ends - starts, 1e-3), 2)
    order = np.argsort(moments, kind="stable")
    return moments[order], np.cumsum(changes[order])


def _basal_rate(events: pd.DataFrame) -> tuple[np.ndarray, np.ndarray]:
    """Return when the basal rate changes, and the units a second from then on.

    A rate holds until its end, or until the next one in its layer.
    """
    layers = [events[events["kind"].isin(kinds)] for kinds in _BASAL_LAYERS]
    moments = np.unique(np.concatenate([edge for rows in layers for edge in _spans(rows)[:2]]))
    hourly = np.zeros(len(moments))
    for rows in filter(len, layers):
        starts, ends, amounts = _spans(rows)
        latest = np.searchsorted(starts, moments, side="right") - 1
        is_percent = (rows["kind"] == PERCENT).to_numpy()[latest]
        rates = amounts[latest] * np.where(is_percent, hourly / 100, 1)
        hourly = np.where((latest >= 0) & (moments < ends[latest]), rates, hourly)
    return moments, hourly / 3600


def _cut(ticks: np.ndarray, moments: np.ndarray, rates: np.ndarray) -> pd.Series:
    delivered = np.concatenate([[0], np.cumsum(rates[:-1] * np.diff(moments))])
    return pd.Series(np.diff(np.interp(ticks, moments, delivered)).round(6), index=ticks[1:])
