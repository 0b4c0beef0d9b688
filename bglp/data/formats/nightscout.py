"""Nightscout's entries and treatments."""

import re
from collections import Counter
from pathlib import Path

import numpy as np
import pandas as pd

from bglp.data.cohort import MG_DL_PER_MMOL_L
from bglp.data.formats.columns import keys, named
from bglp.data.formats.common import numbered_dishes, sensor_numbers
from bglp.data.formats.rows import from_columns
from bglp.data.parsing.glucose import read_glucose, settle_unit
from bglp.data.parsing.kinds import RATE_HOLDS_MIN, TEMPORARY_RATE
from bglp.data.parsing.options import ReadOptions
from bglp.data.parsing.times import Times, read_times, with_offsets
from bglp.data.recording import Recording, event_rows, reading_rows
from bglp.data.tables import numbers
from bglp.data.tables.content import NotData

NAME = "Nightscout"
LOWEST_READING = 13  # below it, the number is one of Dexcom's error codes
_ISO_WITH_OFFSET = r"\d{4}-\d\d-\d\dT[\d:.]+[-+]\d\d:?\d\d"
_FIELDS = (
    "type", "sgv", "date", "dateString", "utcOffset", "created_at", "eventType",
    "insulin", "carbs", "duration", "rate", "absolute", "temp", "device", "foodType",
    "enteredinsulin", "relative", "splitNow", "splitExt",
)  # fmt: skip
_CHANGES_BASAL = "tempbasal.*|.*(suspend|resume).*"
_STATUS = r"(openaps|loop|pump)\..*"


def person_in(stem: str) -> str:
    """Return what entries and treatments have in common: 'anna' of 'anna_entries_2024'."""
    match = re.fullmatch(r"(?i)(.*?)[-_. ]*(?:entries|treatments)[-_. ]*(.*)", stem)
    if not match:
        return stem
    is_copy_or_date = re.fullmatch(r"\(\d+\)|\d{4}-\d\d.*", match[2])
    return "_".join(filter(None, [match[1], "" if is_copy_or_date else match[2]]))


def claims(table: pd.DataFrame, path: Path) -> bool:
    fields = table.columns if "lists" in table.attrs else ()  # as CSV they are a plain table
    is_status = any(re.fullmatch(_STATUS, field) for field in fields)
    return "sgv" in fields or ("created_at" in fields and ("eventType" in fields or is_status))


def without_uploaders(records: pd.DataFrame) -> pd.DataFrame:
    """Drop the fields that name who uploaded a record, which would pass for whose it is."""
    return records.drop(columns=named(records.columns, "subject|userid"))


def read(records: pd.DataFrame, path: Path, options: ReadOptions) -> list[Recording]:
    if "sgv" not in records and "eventType" not in records:
        raise NotData(path, "the states of devices, which repeat readings and plan doses")
    table = records.reindex(columns=_FIELDS).astype("str")
    is_entry = table["sgv"].notna() & keys(table["type"]).isin(["sgv", ""])
    is_treatment = table[["insulin", "carbs", "rate", "absolute", "relative"]].notna().any(axis=1)
    is_treatment |= keys(table["eventType"]).str.fullmatch(f"{_CHANGES_BASAL}|combobolus")
    is_treatment &= ~is_entry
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
    return [recording]


def _times(rows: pd.DataFrame, options: ReadOptions) -> Times:
    """Return each record's time, from the first field of time that it has.

    Nightscout's times are UTC unless they state an offset.
    """
    instants = pd.Series(np.nan, rows.index)
    offsets = numbers(rows["utcOffset"]) * 60
    offsets = offsets.where(offsets.abs() <= 14 * 3600)
    for name in ("date", "created_at", "dateString"):
        cells = rows[name][instants.isna()].dropna()
        times = read_times(cells, options.date_order)
        instants[cells.index] = times.instants
    for name in ("created_at", "dateString"):
        cells = rows[name][offsets.isna() & rows[name].str.fullmatch(_ISO_WITH_OFFSET)]
        if len(cells):
            offsets[cells.index] = read_times(cells).offset
    return with_offsets(Times(instants.to_numpy(np.int64), None, "epoch"), offsets.to_numpy())


def _add_entries(recording: Recording, rows: pd.DataFrame, options: ReadOptions) -> None:
    values, censored, _ = read_glucose(rows["sgv"])
    # Nightscout keeps mg/dL, and error codes must not pass for mmol/L; only fractions can be that.
    is_whole = not np.nan_to_num(values % 1).any()
    recording.unit = "mg/dL"
    if not is_whole:
        recording.unit = settle_unit(values, None, options.unit, rows.attrs["source"])
    values = values * (MG_DL_PER_MMOL_L if recording.unit == "mmol/L" else 1)
    valid = (values >= LOWEST_READING) | (censored != 0)
    recording.dropped["sensor error code"] = int((~valid).sum())
    recording.readings = reading_rows(_times(rows[valid], options), values[valid], censored[valid])
    recording.readings["sensor"] = sensor_numbers(rows["device"]).to_numpy()[valid]


def _add_treatments(recording: Recording, rows: pd.DataFrame, options: ReadOptions) -> None:
    times, kind = _times(rows, options), keys(rows["eventType"])
    minutes = numbers(rows["duration"]).fillna(0).clip(0, RATE_HOLDS_MIN)
    rates = numbers(rows["absolute"]).fillna(numbers(rows["rate"]).mask(rows["temp"] == "percent"))
    # Any change of basal without a rate of its own ends the temporary rate before it.
    rates = rates.mask(rates.isna() & kind.str.fullmatch(_CHANGES_BASAL), 0)
    lasting = minutes.mask(kind.str.contains("suspend") & (minutes == 0), RATE_HOLDS_MIN)

    entered = numbers(rows["enteredinsulin"])
    hourly = numbers(rows["relative"]).fillna(entered * numbers(rows["splitExt"]) * 0.6 / minutes)
    hourly = hourly.where(rates.isna() & (minutes > 0))
    at_once = numbers(rows["insulin"]).fillna(entered * numbers(rows["splitNow"]) / 100)
    is_spread = kind.str.contains("combo|extended|square") & hourly.isna()
    # A pump runs one extended bolus at a time, and one of no length cancels it.
    starts = np.unique(times.instants[kind == "combobolus"])
    following = np.r_[starts, np.inf][np.searchsorted(starts, times.instants, side="right")]
    ran = np.minimum(minutes, (following - times.instants) / 60)
    meals = event_rows("carbs", times, numbers(rows["carbs"]))
    recording.events += [
        numbered_dishes(meals, rows.iloc[meals.index]),
        event_rows("bolus", times, at_once, minutes.where(is_spread, 0)),
        event_rows("bolus", times, hourly * ran / 60, ran),
        event_rows(TEMPORARY_RATE, times, rates, lasting),
    ]
