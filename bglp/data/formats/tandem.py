"""Tandem exports: Source has a file for each kind of row, t:connect has them below each other."""

from collections.abc import Sequence
from pathlib import Path

import pandas as pd

from bglp.data.formats.columns import column, keys, named, owner
from bglp.data.formats.rows import from_columns
from bglp.data.parsing.kinds import RATE
from bglp.data.parsing.options import ReadOptions
from bglp.data.recording import Recording
from bglp.data.tables import numbers
from bglp.data.tables.content import NotData

NAME = "Tandem"
_TIME, _COMPLETED = "eventdatetime", "completiondatetime"
_GLUCOSE = "(readings(cgmbgm)?|bg)(mgdl|mmoll)?"
_BASAL = {"basal": "commandedbasaldose.*", RATE: "basalrate"}
_KNOWN = "serialnumber|.*id"


def matches(header: Sequence[str]) -> bool:
    layouts = (
        (_COMPLETED, "insulindelivered", "carbsize"),
        (_TIME, "devicetype", "serialnumber"),
        (_TIME, "type", "iob|basalrate"),
    )
    return any(all(named(header, pattern) for pattern in layout) for layout in layouts)


def read(table: pd.DataFrame, path: Path, options: ReadOptions) -> list[Recording]:
    known = named(table.columns, _KNOWN)
    if named(table.columns, _COMPLETED):
        recordings = _boluses(table, options, known)
    else:
        glucose = column(table, _GLUCOSE)
        is_sensor = keys(column(table, "description")) == "egv"
        amounts = {kind: column(table, x) for kind, x in _BASAL.items() if named(table.columns, x)}
        if not (is_sensor.any() or amounts or options.columns):
            what = "finger sticks" if glucose.name else "neither readings nor doses"
            raise NotData(table.attrs["source"], what)
        recordings = from_columns(
            NAME,
            options,
            table,
            column(table, _TIME),
            glucose if glucose.name else None,
            amounts=amounts,
            left_out={"finger stick": ~is_sensor & glucose.notna()},
            known=known,
        )
    for recording in recordings:
        recording.owner = owner(column(table, "serialnumber"))
    return recordings


def _boluses(table: pd.DataFrame, options: ReadOptions, known: list[str]) -> list[Recording]:
    """Return the recordings in a table of boluses.

    The extended part of a bolus ("bolex") has its own amount, start and end.
    """
    start, extended = column(table, "bolexstartdatetime"), column(table, "bolexinsulindelivered")
    amounts = {"carbs": column(table, "carbsize"), "bolus": column(table, "insulindelivered")}
    time = column(table, _COMPLETED).fillna(start)
    known = [*known, str(extended.name), *named(table.columns, "duration(mins)?")]
    recordings = from_columns(NAME, options, table, time, amounts=amounts, known=known)
    if (is_extended := numbers(extended) > 0).any():
        rows = table[is_extended]
        recordings += from_columns(
            NAME,
            options.model_copy(update={"columns": None}),
            rows,
            start.fillna(time)[is_extended],
            amounts={"bolus": extended[is_extended]},
            minutes={"bolus": column(rows, "duration(mins)?")},
            known=rows.columns,
        )
    return recordings
