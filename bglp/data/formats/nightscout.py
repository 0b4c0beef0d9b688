"""Nightscout's entries and treatments."""

import re
from collections import Counter
from collections.abc import Sequence

import numpy as np
import pandas as pd

from bglp.data.cohort import MG_DL_PER_MMOL_L
from bglp.data.formats.columns import keys
from bglp.data.formats.rows import from_columns
from bglp.data.parsing.glucose import read_glucose, settle_unit
from bglp.data.parsing.kinds import TEMPORARY_RATE
from bglp.data.parsing.times import Times, read_times
from bglp.data.reading.options import ReadOptions
from bglp.data.reading.recording import Recording, event_rows, reading_rows
from bglp.data.tables import numbers

NAME = "Nightscout"
LOWEST_READING = 13  # below it, the number is one of Dexcom's error codes
_ISO_WITH_OFFSET = r"\d{4}-\d\d-\d\dT[\d:.]+[-+]\d\d:?\d\d"
_FIELDS = (
    "type", "sgv", "date", "dateString", "utcOffset", "created_at", "eventType",
    "insulin", "carbs", "duration", "rate", "absolute",
)  # fmt: skip


def person_in(stem: str) -> str:
    """Return what entries and treatments have in common: 'anna' of 'anna_entries_2024'."""
    match = re.fullmatch(r"(?i)(.*?)[-_. ]*(?:entries|treatments)[-_. ]*(.*)", stem)
    if not match:
        return stem
    is_copy_or_date = re.fullmatch(r"\(\d+\)|\d{4}-\d\d.*", match[2])
    return "_".join(filter(None, [match[1], "" if is_copy_or_date else match[2]]))


def matches(fields: Sequence[str]) -> bool:
    return "sgv" in fields or ("eventType" in fields and "created_at" in fields)


def read(records: pd.DataFrame, options: ReadOptions) -> Recording:
    table = records.reindex(columns=_FIELDS).astype("str")
    is_entry = table["sgv"].notna() & keys(table["type"]).isin(["sgv", ""])
    is_treatment = ~is_entry & table[["insulin", "carbs", "rate", "absolute"]].notna().any(axis=1)
    is_timed = table[["date", "dateString", "created_at"]].notna().any(axis=1)
    timed = records[is_timed]
    # This reads the fields that the `columns` setting maps, and names the others.
    times = _times(table[is_timed], options)
    (recording,) = from_columns(NAME, options, timed, times, known=[*_FIELDS, "mbg", "mills"])
    recording.dropped = Counter(
        {
            "meter reading, calibration or other event": int((~is_entry & ~is_treatment).sum()),
            "no time": int(((is_entry | is_treatment) & ~is_timed).sum()),
        }
    )
    _add_entries(recording, table[is_entry & is_timed], options)
    _add_treatments(recording, table[is_treatment & is_timed], options)
    return recording


def _times(rows: pd.DataFrame, options: ReadOptions) -> Times:
    """From the first field that each record has. Nightscout's times are UTC unless they say."""
    instants = pd.Series(np.nan, rows.index)
    offsets = numbers(rows["utcOffset"]) * 60
    offsets = offsets.where(offsets.abs() <= 14 * 3600)
    for name in ("date", "created_at", "dateString"):
        cells = rows[name][instants.isna()].dropna()
        times = read_times(cells, options.date_order)
        instants[cells.index] = times.clock - (0 if times.offset is None else times.offset)
    for name in ("created_at", "dateString"):
        cells = rows[name][offsets.isna() & rows[name].str.fullmatch(_ISO_WITH_OFFSET)]
        if len(cells):
            offsets[cells.index] = read_times(cells).offset
    # Only some uploaders state the offset: the others' records take their neighbour's.
    offsets = offsets[instants.sort_values().index].ffill().bfill().fillna(0)
    offset = offsets[rows.index].to_numpy(np.int64)
    return Times(instants.to_numpy(np.int64) + offset, offset, "epoch")


def _add_entries(recording: Recording, rows: pd.DataFrame, options: ReadOptions) -> None:
    values, censored = read_glucose(rows["sgv"])
    # Nightscout keeps mg/dL, and error codes must not pass for mmol/L; only fractions can be that.
    is_whole = not np.nan_to_num(values % 1).any()
    recording.unit = "mg/dL"
    if not is_whole:
        recording.unit = settle_unit(values, None, options.unit, rows.attrs["source"])
    values = values * (MG_DL_PER_MMOL_L if recording.unit == "mmol/L" else 1)
    valid = (values >= LOWEST_READING) | (censored != 0)
    recording.dropped["sensor error code"] = int((~valid).sum())
    recording.readings = reading_rows(_times(rows[valid], options), values[valid], censored[valid])


def _add_treatments(recording: Recording, rows: pd.DataFrame, options: ReadOptions) -> None:
    times = _times(rows, options)
    minutes = numbers(rows["duration"]).fillna(0).clip(0, 24 * 60)
    rates = numbers(rows["absolute"]).fillna(numbers(rows["rate"]))
    is_extended = rows["eventType"].str.contains("combo|extended|square", case=False, na=False)
    recording.events += [
        event_rows("carbs", times, numbers(rows["carbs"])),
        event_rows("bolus", times, numbers(rows["insulin"]), minutes.where(is_extended, 0)),
        event_rows(TEMPORARY_RATE, times, rates, minutes),
    ]
    if rates.notna().any():
        recording.notes.append("basal is the temporary rates only: the schedule is in no export")
