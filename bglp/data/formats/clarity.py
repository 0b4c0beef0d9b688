"""Dexcom Clarity exports. Translated ones keep the order of the columns."""

from collections.abc import Sequence
from pathlib import Path

import pandas as pd

from bglp.data.formats.columns import column, key, keys, named, owner
from bglp.data.formats.common import counted_seconds, sensor_numbers
from bglp.data.formats.rows import from_columns
from bglp.data.parsing.glucose import unit_in
from bglp.data.parsing.options import ReadOptions
from bglp.data.recording import Recording
from bglp.errors import InputError

NAME = "Dexcom Clarity"
_TIME, _GLUCOSE = "timestamp.*", "glucose(value)?(mgdl|mmoll)?"
_HALL_ID = r"(1636|2133)(-\d+)+"


def matches(header: Sequence[str]) -> bool:
    english = (_TIME, "eventtype", "eventsubtype|patientinfo", _GLUCOSE)
    return all(named(header, pattern) for pattern in english) or _is_translated(header)


def _is_translated(header: Sequence[str]) -> bool:
    return len(header) >= 10 and key(header[1]).endswith("mmss") and bool(unit_in(header[7]))


def read(table: pd.DataFrame, path: Path, options: ReadOptions) -> list[Recording]:
    translated = _is_translated(list(table.columns))

    def get(pattern: str, position: int) -> pd.Series:
        return column(table, pattern, position if translated else None)

    time, glucose, about = get(_TIME, 1), get(_GLUCOSE, 7), get("patientinfo", 4)
    kind, subtype = keys(get("eventtype", 2)), keys(get("eventsubtype", 3))
    if any(about[kind == part].nunique() > 1 for part in ("firstname", "lastname", "dateofbirth")):
        raise InputError(f"{path} joins several people's exports: give each their own file")
    transmitter_time = counted_seconds(get("transmittertime.*", 12))
    is_reading = kind == "egv"
    if not is_reading.any():  # the word is translated; only readings carry the transmitter's time
        is_reading = (
            transmitter_time.notna() & glucose.notna() & ~kind.str.contains("[ck]alib|talon")
        )
    if not is_reading.any() and (time.notna() & glucose.notna()).sum() > 20:
        raise InputError(f"{path}: no row has the event type EGV, which marks a sensor reading")

    insulin, carbs = get("insulinvalue.*", 8), get("carbvalue.*", 9)
    is_long = subtype.str.contains("long|lang|lent|prolong")
    others = ~is_reading & insulin.isna() & carbs.isna()
    # In the files of Hall et al. this column holds a study id; in any other, a name.
    ids = about[is_reading].astype("str")
    is_hall = len(ids) > 0 and ids.str.fullmatch(_HALL_ID).all()
    recordings = from_columns(
        NAME,
        options,
        table,
        time,
        glucose.where(is_reading | others),
        amounts={"carbs": carbs, "bolus": insulin.mask(is_long), "basal": insulin.where(is_long)},
        left_out={
            "patient, device or alert setting": others & time.isna(),
            "calibration": others & time.notna() & glucose.notna(),
            "other event": others & time.notna() & glucose.isna(),
        },
        person=about.where(is_reading).ffill().bfill() if is_hall else None,
        marks={
            "sequence": transmitter_time,
            "sensor": sensor_numbers(get("transmitterid", 13).fillna(get("sourcedeviceid", 6))),
        },
        known=named(table.columns, ".*(id|info)"),
    )
    for recording in recordings:
        recording.owner = owner(about[time.isna()])
    return recordings
