"""Tidepool's data model, as JSON, as CSV, or as a workbook with a sheet for each type of record."""

from collections.abc import Sequence
from pathlib import Path

import numpy as np
import pandas as pd

from bglp.data.formats.columns import column, key, keys, named
from bglp.data.formats.rows import from_columns
from bglp.data.parsing.glucose import with_units
from bglp.data.parsing.kinds import RATE
from bglp.data.parsing.options import ReadOptions
from bglp.data.parsing.times import Times, read_times, with_offsets
from bglp.data.recording import Recording
from bglp.data.tables import numbers
from bglp.data.tables.content import NotData

NAME = "Tidepool"
_TIME, _OFFSET = "zulutime|time", "timezoneoffset"
_OWN = f"{_OFFSET}|uploadid|devicetime|zulutime"
_KNOWN = (
    f"{_OWN}|.*(offset|version)|time|value|normal|extended|duration(mins)?|rate|carbinput"
    "|(nutrition)?carbohydrates?net|dosetotal"
)
# The workbook of Tidepool's web export has no column of types, and renames some.
_SHEETS = {"cgm": "cbg", "boluscalculator": "wizard"}
_READ = ("cbg", "bolus", "wizard", "basal", "food", "insulin")
_LONGEST_MIN = 24 * 60


def matches(header: Sequence[str]) -> bool:
    is_typed = all(named(header, pattern) for pattern in ("type", "time", _OWN))
    return is_typed or bool(named(header, "zulutime"))


def claims(table: pd.DataFrame, path: Path) -> bool:
    """Recognise records by their types, where they have none of Tidepool's own fields."""
    is_shaped = all(named(table.columns, name) for name in ("type", "time", "units", "value"))
    return is_shaped and bool((column(table, "type") == "cbg").any())


def read(table: pd.DataFrame, path: Path, options: ReadOptions) -> list[Recording]:
    sheet = key(table.attrs.get("sheet", ""))
    types = keys(column(table, "type")).replace("", _SHEETS.get(sheet, sheet))
    if not types.any() and named(table.columns, "value"):  # the sensor's sheet, saved alone
        types[:] = "cbg"
    is_timed = column(table, _TIME).notna()
    is_read = types.isin(_READ) & is_timed
    if not is_read.any():
        what = "finger sticks" if (types == "smbg").all() else "neither readings nor doses"
        raise NotData(table.attrs["source"], what)
    rows, kind = table[is_read], types[is_read]

    def field(pattern: str, *types: str) -> pd.Series:
        return numbers(column(rows, pattern).where(kind.isin(types)))

    minutes = field("durationmins", "bolus", "basal").fillna(
        _minutes(field("duration", "bolus", "basal"))
    )
    minutes = minutes.clip(0, _LONGEST_MIN)
    is_long = keys(column(rows, "formulationsimpleactingtype")).isin(["long", "intermediate"])
    injected = field("dosetotal", "insulin")
    amounts = {
        "carbs": field("carbinput", "wizard").fillna(_food(rows, kind)),
        "bolus": field("normal", "bolus").fillna(injected.mask(is_long)),
        "basal": injected.where(is_long),
        # A suspension has no rate.
        RATE: field("rate", "basal").fillna(0).where(kind == "basal"),
    }
    times, known = _times(rows, options), named(table.columns, _KNOWN)
    glucose = with_units(field("value", "cbg"), column(rows, "units"))
    recordings = from_columns(
        NAME, options, rows, times, glucose, amounts=amounts, minutes={RATE: minutes}, known=known
    )
    if (extended := field("extended", "bolus")).notna().any():
        unmapped = options.model_copy(update={"columns": None})
        (more,) = from_columns(
            NAME,
            unmapped,
            rows,
            times,
            amounts={"bolus": extended},
            minutes={"bolus": minutes},
            known=rows.columns,
        )
        recordings[0].events += more.events
    dropped = recordings[0].dropped
    dropped["finger stick"] = int((types == "smbg").sum())
    dropped["calibration or other event"] = int((~types.isin([*_READ, "smbg"])).sum())
    dropped["no time"] = int((types.isin(_READ) & ~is_timed).sum())
    dropped["record without an amount"] = dropped.pop("no glucose value") - int(
        (extended.notna() & amounts["bolus"].isna()).sum()
    )
    return recordings


def _times(rows: pd.DataFrame, options: ReadOptions) -> Times:
    """Return the records' times on the local clock.

    `time` is UTC, and the offset is stated beside it or shows in the device's time.
    """
    stated = read_times(column(rows, _TIME), options.date_order)
    minutes = numbers(column(rows, _OFFSET))
    offsets = pd.Series(60 * minutes.where(minutes.abs() <= 14 * 60).to_numpy())
    if offsets.isna().all() and (local := column(rows, "localtime|devicetime")).notna().all():
        ahead = read_times(local, options.date_order).clock - stated.instants
        offsets[:] = np.where(np.abs(ahead) <= 14 * 3600, np.rint(ahead / 900) * 900, np.nan)
    return with_offsets(stated, offsets.to_numpy())


def _minutes(durations: pd.Series) -> pd.Series:
    """Return durations in minutes. The data model has milliseconds, and the web export minutes."""
    return durations / 60_000 if durations.max() > 10 * _LONGEST_MIN else durations


def _food(rows: pd.DataFrame, kind: pd.Series) -> pd.Series:
    """Return the carbs of the food records. In a table, a food's nutrition is one cell of JSON."""
    nested = column(rows, "nutrition").astype("str").str.extract(r"""net['"]?: *([0-9.]+)""")[0]
    flat = column(rows, "(nutrition)?carbohydrates?net")
    return numbers(flat.where(kind == "food")).fillna(pd.to_numeric(nested, errors="coerce"))
