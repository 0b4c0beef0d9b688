"""Medtronic CareLink exports: sections for the pump and the sensor, each under the same header."""

from collections.abc import Sequence
from pathlib import Path

import pandas as pd

from bglp.data.formats.columns import column, joined, key, keys, named
from bglp.data.formats.rows import from_columns
from bglp.data.parsing.kinds import (
    AUTOMATIC,
    PERCENT,
    RATE,
    RATE_HOLDS_MIN,
    SUSPENSION,
    TEMPORARY_RATE,
)
from bglp.data.parsing.options import ReadOptions
from bglp.data.recording import Recording
from bglp.data.tables import numbers
from bglp.errors import InputError

NAME = "Medtronic CareLink"
_GLUCOSE = "sensorglucose(mgdl|mmoll)"
_READ = "time|(sensorglucose|bgreading|basalrate|bolus|bwzcarbinput|eventmarker).*"
# That the schedule stops in auto mode follows an analysis of the FLAIR trial's pump data
# (github.com/nudgebg/egvinsulin).
_DAILY_TOTALS = (
    "automatic basal insulin is logged only as daily totals, which are not used: basal is the "
    "scheduled rates, which do not run in auto mode"
)


def matches(header: Sequence[str]) -> bool:
    # Also without the sensor's column: as a plain table, the meter's would be taken for it.
    marks = (_GLUCOSE, "bolusvolumedeliveredu", "bgreading.*", "eventmarker", "bolussource")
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
    source = keys(column(table, "bolussource"))
    is_total = source == "closedloopautoinsulin"
    rows = table[~is_header & ~is_divider & ~is_total]

    glucose, marker = column(rows, _GLUCOSE), column(rows, "eventmarker")
    delivered = numbers(column(rows, "bolusvolumedeliveredu"))
    is_automatic = source[rows.index].str.contains("microbolus|autobasal")
    starts_loop = keys(column(rows, "alarm|alert")).str.startswith("automodeactive")
    temporary = numbers(column(rows, "tempbasalamount"))
    is_percent = keys(column(rows, "tempbasaltype")).str.startswith("percent")
    lasting = _minutes(column(rows, "tempbasalduration.*"))
    state = keys(column(rows, "suspend"))
    is_stop = state.str.contains("suspend|plgm|lowsg") & ~state.str.contains("resum|normal")
    amounts = {
        "carbs": numbers(column(rows, "bwzcarbinputgrams")).fillna(_marked(marker, "meal")),
        "bolus": delivered.mask(is_automatic).fillna(_marked(marker, "insulin")),
        AUTOMATIC: delivered.where(is_automatic).mask(starts_loop, 0),
        RATE: numbers(column(rows, "basalrateuh")),
        TEMPORARY_RATE: temporary.mask(is_percent),
        PERCENT: temporary.where(is_percent),
        SUSPENSION: pd.Series(0.0, rows.index).where(state != ""),
    }
    minutes = {TEMPORARY_RATE: lasting, PERCENT: lasting, SUSPENSION: is_stop * RATE_HOLDS_MIN}
    others = glucose.isna() & pd.concat(amounts, axis=1).isna().all(axis=1)
    is_meter = column(rows, "bgreading(mgdl|mmoll)").notna()
    (recording,) = from_columns(
        NAME,
        options,
        rows,
        joined(column(rows, "date"), column(rows, "time")),
        glucose,
        amounts=amounts,
        minutes=minutes,
        left_out={"meter reading": others & is_meter, "other event": others & ~is_meter},
        known=named(rows.columns, "date|time|bgreading.*"),
    )
    recording.dropped["daily insulin total"] = int(is_total.sum())
    recording.notes += [_DAILY_TOTALS] if is_total.any() else []
    return [recording]


def _minutes(durations: pd.Series) -> pd.Series:
    parts = durations.astype("str").str.extract(r"([0-9]{1,2}):([0-9]{2})").astype(float)
    return 60 * parts[0] + parts[1]


def _marked(markers: pd.Series, word: str) -> pd.Series:
    """Return the amounts in markers such as 'Meal: 60,00grams'.

    One doubled in its cell counts once.
    """
    amounts = markers.astype("str").str.extract(rf"(?i){word}: *([0-9]+(?:[.,][0-9]+)?)")[0]
    return amounts.str.replace(",", ".").astype(float)
