"""Medtronic CareLink exports: sections for the pump and the sensor, each under the same header."""

from collections.abc import Sequence
from pathlib import Path

import pandas as pd

from bglp.data.formats.columns import column, joined, key, keys, named
from bglp.data.formats.rows import from_columns
from bglp.data.parsing.kinds import RATE
from bglp.data.reading.options import ReadOptions
from bglp.data.reading.recording import Recording
from bglp.data.tables import numbers
from bglp.errors import InputError

NAME = "Medtronic CareLink"
_GLUCOSE = "sensorglucose(mgdl|mmoll)"
_READ = "time|(sensorglucose|bgreading|basalrate|bolus|bwzcarbinput|eventmarker).*"


def matches(header: Sequence[str]) -> bool:
    # Also without the sensor's column: as a plain table, the meter's would be taken for it.
    marks = (_GLUCOSE, "bolusvolumedeliveredu", "bgreading(mgdl|mmoll)", "eventmarker")
    found = sum(bool(named(header, pattern)) for pattern in marks)
    return found >= 2 and all(named(header, pattern) for pattern in ("date", "time"))


def read(table: pd.DataFrame, path: Path, options: ReadOptions) -> list[Recording]:
    date = keys(column(table, "date"))
    is_header = date == "date"
    for number, row in table[is_header].iterrows():
        changed = [(x, cell) for x, cell in row.dropna().items() if key(x) != key(cell)]
        if any(named(pair, _READ) for pair in changed):
            raise InputError(f"{path}, row {number}: this section has other columns")
    is_divider = table.astype("str").apply(lambda cells: cells.str.startswith("-----")).any(axis=1)
    # The automatic insulin of a whole day is given as one total, dated at the day's start.
    is_total = keys(column(table, "bolussource")) == "closedloopautoinsulin"
    rows = table[~is_header & ~is_divider & ~is_total]

    glucose, marker = column(rows, _GLUCOSE), column(rows, "eventmarker")
    amounts = {
        "carbs": numbers(column(rows, "bwzcarbinputgrams")).fillna(_marked(marker, "meal")),
        "bolus": numbers(column(rows, "bolusvolumedeliveredu")).fillna(_marked(marker, "insulin")),
        RATE: numbers(column(rows, "basalrateuh")),
    }
    others = glucose.isna() & pd.concat(amounts, axis=1).isna().all(axis=1)
    is_meter = column(rows, "bgreading(mgdl|mmoll)").notna()
    (recording,) = from_columns(
        NAME,
        options,
        rows,
        joined(column(rows, "date"), column(rows, "time")),
        glucose,
        amounts=amounts,
        left_out={"meter reading": others & is_meter, "other event": others & ~is_meter},
        known=named(rows.columns, "date|time|bgreading.*"),
    )
    recording.dropped["daily insulin total"] = int(is_total.sum())
    return [recording]


def _marked(markers: pd.Series, word: str) -> pd.Series:
    """The amount in 'Meal: 60,00grams'. A marker that is doubled within its cell counts once."""
    amounts = markers.astype("str").str.extract(rf"(?i){word}: *([0-9]+(?:[.,][0-9]+)?)")[0]
    return amounts.str.replace(",", ".").astype(float)
