"""Dexcom's API and Dexcom Studio, which give each record the device's time and a steady one."""

from pathlib import Path

import pandas as pd

from bglp.data.checks.sensor import is_regular
from bglp.data.formats.columns import best, column, key, keys, matching, named
from bglp.data.formats.rows import from_columns
from bglp.data.parsing.options import ReadOptions
from bglp.data.recording import Recording
from bglp.data.tables.content import NotData

API, STUDIO = "Dexcom API", "Dexcom Studio"
_METER = "finger sticks"


def claims(table: pd.DataFrame, path: Path) -> bool:
    layouts = (
        ("glucoseinternaltime", "glucosedisplaytime", "glucosevalue"),
        ("(internal|system)time", "displaytime", "value|eventdescription"),
    )
    return any(all(named(table.columns, name) for name in layout) for layout in layouts)


def read(table: pd.DataFrame, path: Path, options: ReadOptions) -> list[Recording]:
    name = API if named(table.columns, "systemtime") else STUDIO
    # Studio's text has its lists side by side: the cells of a row have nothing to do together.
    is_side_by_side = bool(named(table.columns, "glucosevalue"))
    has_events = column(table, "eventtype").notna().any()
    recordings = _events(name, table, options) if has_events else []
    if has_events and not is_side_by_side:
        return recordings
    about = key(table.attrs.get("sheet") or path.stem)
    if ("meter" in about or "calibration" in about) and not is_side_by_side:
        raise NotData(table.attrs["source"], _METER)
    # Where there are both, `value` is smoothed after the event.
    glucose = column(table, "realtimevalue").fillna(column(table, "(glucose)?value"))
    glucose = next((table[x] for x in matching(table.columns, options.glucose_column)), glucose)
    status = keys(column(table, "status"))
    glucose = glucose.astype("str").mask(status.isin(["low", "high"]), status).rename("value")
    time = column(table, "(glucose)?displaytime")
    known = named(table.columns, ".*value|(meter|event).*")
    (readings,) = from_columns(name, options, table, time, glucose, known=known, keep_signals=True)
    if not is_regular(readings.readings["time"].to_numpy()):
        raise NotData(table.attrs["source"], _METER)
    readings.dropped["finger stick"] = int(column(table, "metervalue").count())
    return [readings, *recordings]


def _events(name: str, table: pd.DataFrame, options: ReadOptions) -> list[Recording]:
    rows = table[column(table, "eventtype").notna()]
    kind = keys(column(rows, "eventtype"))
    # Studio has the amount only in words, as 'Insulin 4.50 units'.
    described = column(rows, "eventdescription").astype("str").str.extract(r"([0-9][0-9.,]*)")[0]
    amount = column(rows, "value").fillna(described)
    is_long = keys(column(rows, "eventsubtype")).str.startswith("long")
    is_insulin = kind.str.startswith("insulin")
    amounts = {
        "carbs": amount.where(kind.str.startswith("carbs")),
        "bolus": amount.where(is_insulin & ~is_long),
        "basal": amount.where(is_insulin & is_long),
    }
    others = {"other event": pd.concat(amounts, axis=1).isna().all(axis=1)}
    time = rows[best(list(rows.columns), ("eventtime", ".*displaytime"))[-1]]
    return from_columns(
        name, options, rows, time, amounts=amounts, left_out=others, known=rows.columns
    )
