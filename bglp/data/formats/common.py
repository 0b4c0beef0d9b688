"""Columns that mean the same in any format: offsets, devices, foods, and marks of deletion."""

from contextlib import suppress

import numpy as np
import pandas as pd

from bglp.data.formats.columns import best, column, key, keys, named
from bglp.data.parsing.options import ReadOptions
from bglp.data.parsing.times import Times, read_offsets, read_times, with_offsets
from bglp.errors import InputError

OFFSET = r"((utc|gmt|tz|time|(time)?zone)offset|timezone|tz)(in)?(h(ou)?rs?|h|min\w*|s|sec\w*|ms)?"
_SENSOR = (
    "(transmitter|sensor)(id|serial(number)?|sn)",
    "(source)?device(id|serial(number)?)|serial(number)?",
    "device(name)?|sourcename|sourcesensor|sensor",
)
_SECONDS_COUNTED = "transmitter(time|ticks).*"
_STEADY_TIME = "(glucose)?(internal|system)time"
_FOOD = (
    "(logged|searched|hk)?(food|meal|dish|item|product)s?(name|items?|type|description)?|name|nom"
    "|nombre|description|notes?|comments?|lebensmittel|aliment[eo]?|(total)?(protein|fat|calorie).*"
)
# A header, and the cell that says that the record no longer counts.
_DELETED = {
    "isvalid": "false|0|00|.*isvalidfalse.*",
    "(is)?delet(ed|ion)": "true|1|10|yes",
    "(event|record)?status": "deleted|enteredinerror",
}


def without_deleted(table: pd.DataFrame) -> pd.DataFrame:
    """Leave out the records that their user deleted, and any that a later one withdraws."""
    marks = [
        keys(table[name]).str.fullmatch(cell)
        for header, cell in _DELETED.items()
        for name in named(table.columns, header)
    ]
    if not marks or not (deleted := np.any(marks, axis=0)).any():
        return table
    ids = column(table, "eventid")
    return table[~deleted & ~ids.isin(ids[deleted].dropna())]


def on_local_clock(times: Times, header: str, offsets: pd.Series, options: ReadOptions) -> Times:
    """Apply a column of UTC offsets to times in UTC, or to local times that state none."""
    is_utc = "utc" in key(header) if times.offset is None else not times.offset.any()
    if not is_utc and (times.offset is not None or options.timezone):
        return times
    seconds = read_offsets(offsets)
    return times if np.isnan(seconds).all() else with_offsets(times, seconds, is_local=not is_utc)


def device_marks(table: pd.DataFrame, options: ReadOptions) -> dict[str, pd.Series]:
    """Return which `sensor` took each reading, and the `sequence` of seconds on its own clock."""
    marks = {}
    if names := best(
        [x for x in named(table.columns, "|".join(_SENSOR)) if _is_id(table[x])], _SENSOR
    ):
        marks["sensor"] = sensor_numbers(table[names[0]])
    if (counted := column(table, _SECONDS_COUNTED + "(?<!unit)")).name:
        marks["sequence"] = counted_seconds(counted)
    elif (steady := column(table, _STEADY_TIME)).name:
        with suppress(InputError):
            seconds = read_times(cells := steady.dropna(), options.date_order).instants
            marks["sequence"] = pd.Series(seconds, cells.index, float).reindex(table.index)
    return marks


def counted_seconds(cells: pd.Series) -> pd.Series:
    """Return a column of counted seconds as numbers, with NaN for any other cell.

    The counts are whole, so a mark before three digits is a thousands mark.
    """
    if cells.dtype.kind not in "iuf":
        cells = cells.astype("str").str.replace(r"[^0-9eE+-]([0-9]{3})\b", r"\1", regex=True)
    seconds = pd.to_numeric(cells, errors="coerce").astype(float)
    return seconds.where(np.isfinite(seconds))


def sensor_numbers(ids: pd.Series) -> pd.Series:
    """Return a number for each device, the same in every file, so that no serial number is kept."""
    codes, names = ids.factorize()
    return pd.Series(
        np.array([*(hash(str(x)) for x in names), -1])[codes], ids.index, name=ids.name
    )


def numbered_dishes(meals: pd.DataFrame, table: pd.DataFrame) -> pd.DataFrame:
    """Number the different foods that share a time and an amount. `table` has the meals' rows."""
    if meals.empty or not (names := named(table.columns, _FOOD)):
        return meals
    foods = pd.Series(table[names].groupby(names, dropna=False).ngroup().to_numpy(), meals.index)
    ranks = foods.groupby([meals["time"], meals["amount"]]).rank(method="dense")
    return meals.assign(dish=ranks.astype(int) - 1)


def _is_id(cells: pd.Series) -> bool:
    """Tell whether a column holds a few repeated ids: one called 'sensor' may be a measurement."""
    sample = cells.dropna().head(1000)
    return 0 < sample.nunique() <= max(2, len(sample) / 4)
