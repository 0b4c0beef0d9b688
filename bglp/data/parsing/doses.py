"""Logged events to amounts, each dated no earlier than it was known."""

import numpy as np
import pandas as pd

from bglp.data.cohort import EVENT_KINDS
from bglp.data.parsing.kinds import RATE, TEMPORARY_RATE

STRETCH_S = 300


def amounts_by_kind(events: pd.DataFrame, first: int, last: int) -> dict[str, pd.Series]:
    """Return the amounts of each kind of event.

    Rates and spread doses are cut into five-minute stretches between `first` and `last`.
    """
    events = events.sort_values("time", kind="stable")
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


def _spans(rows: pd.DataFrame) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    starts = rows["time"].to_numpy(float)
    return starts, starts + 60 * rows["minutes"].to_numpy(), rows["amount"].to_numpy()


def _spread_rate(rows: pd.DataFrame) -> tuple[np.ndarray, np.ndarray]:
    """The moments at which the rate changes, and the amount a second from each on."""
    starts, ends, amounts = _spans(rows)
    moments = np.concatenate([starts, ends])
    changes = np.concatenate([amounts, -amounts]) / np.tile(np.maximum(ends - starts, 1e-3), 2)
    order = np.argsort(moments, kind="stable")
    return moments[order], np.cumsum(changes[order])


def _basal_rate(events: pd.DataFrame) -> tuple[np.ndarray, np.ndarray]:
    """A rate holds until its end or the next of its kind; a temporary one overrides the other."""
    layers = [_spans(events[events["kind"] == kind]) for kind in (RATE, TEMPORARY_RATE)]
    moments = np.unique(np.concatenate([edge for layer in layers for edge in layer[:2]]))
    hourly = np.zeros(len(moments))
    for starts, ends, rates in layers:
        if len(starts):
            latest = np.searchsorted(starts, moments, side="right") - 1
            hourly = np.where((latest >= 0) & (moments < ends[latest]), rates[latest], hourly)
    return moments, hourly / 3600


def _cut(ticks: np.ndarray, moments: np.ndarray, rates: np.ndarray) -> pd.Series:
    delivered = np.concatenate([[0], np.cumsum(rates[:-1] * np.diff(moments))])
    return pd.Series(np.diff(np.interp(ticks, moments, delivered)).round(6), index=ticks[1:])
