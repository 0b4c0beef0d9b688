"""Small cohorts made by hand, and simulated ones as tables."""

import numpy as np
import pandas as pd

from bglp.data.cohort import Cohort, Person
from bglp.data.grid import to_grid
from bglp.data.simulator import simulate

START = pd.Timestamp("2024-03-01")


def at(minutes):
    return START + pd.to_timedelta(np.asarray(minutes, float), unit="min")


def person(glucose, minutes=None, id="a", censored=0, **events):
    """NaN is a missing reading. Events are given as {minute: amount}."""
    minutes = 5 * np.arange(len(glucose)) if minutes is None else minutes
    readings = pd.DataFrame({"time": at(minutes), "glucose": glucose, "censored": censored})
    logged = {kind: pd.Series(list(e.values()), at(list(e))) for kind, e in events.items()}
    return Person(id, readings.astype({"glucose": float}).dropna(), logged)


def timeline(*people, interval=5):
    return to_grid(Cohort("made", people), interval)


def wandering(seed, length, missing=0.1):
    """A random walk with gaps, which starts and ends with a reading."""
    random = np.random.default_rng(seed)
    glucose = (140 + np.cumsum(random.normal(0, 3, length))).clip(45, 390)
    for start in random.integers(1, length - 12, int(missing * length / 5)):
        glucose[start : start + random.integers(1, 10)] = np.nan
    return glucose


def simulated_table(ids, days):
    """Columns patient, time, glucose, carbs and bolus. Everyone ends at the same moment."""
    tables = []
    for name, someone in zip(ids, simulate(range(1, len(ids) + 1), days, 5, 0), strict=True):
        columns = {"glucose": someone.readings.set_index("time")["glucose"]}
        columns |= {kind: someone.events[kind] for kind in ("carbs", "bolus")}
        table = pd.DataFrame({k: v.groupby(level=0).sum().round(1) for k, v in columns.items()})
        table.index += START + pd.Timedelta(days=days) - table["glucose"].last_valid_index()
        tables.append(table.rename_axis("time").reset_index().assign(patient=name))
    return pd.concat(tables, ignore_index=True)[["patient", "time", "glucose", "carbs", "bolus"]]
