"""The T1D-UOM cohort: a table a person for each of glucose, meals, insulin and activity."""

import re
from collections import defaultdict
from collections.abc import Iterable, Mapping
from pathlib import Path

import pandas as pd

from bglp.data.options import ReadOptions
from bglp.data.recording import RATE, RATE_HOLDS_MIN, Recording, event_rows, from_columns
from bglp.data.tables import numbers, read_table
from bglp.data.times import Times, read_times
from bglp.errors import InputError

NAME = "T1D-UOM"
_FILE_NAME = re.compile(r"UoM(Glucose|Nutrition|Bolus|Basal|Activity)(\d+)\.csv", re.IGNORECASE)
_COLUMNS = {
    "glucose": ["bg_ts", "value"],
    "nutrition": ["meal_ts", "carbs_g"],
    "bolus": ["bolus_ts", "bolus_dose"],
    "basal": ["basal_ts", "basal_dose", "insulin_kind"],
    "activity": ["activity_ts", "step_count", "duration_s"],
}
# The cohort's README says month first, but the files are not.
_OPTIONS = ReadOptions(unit="mmol/L", date_order="dmy")


def streams_by_person(files: Iterable[Path]) -> dict[str, dict[str, Path]]:
    people: dict[str, dict[str, Path]] = defaultdict(dict)
    for path in files:
        if match := _FILE_NAME.fullmatch(path.name):
            first = people[match[2]].setdefault(match[1].lower(), path)
            if first != path:
                raise InputError(f"{first} and {path} are the same stream: keep only one")
    return {name: streams for name, streams in sorted(people.items()) if "glucose" in streams}


def read(streams: Mapping[str, Path]) -> Recording:
    tables = {stream: _table(path, _COLUMNS[stream]) for stream, path in streams.items()}
    glucose = tables.pop("glucose")
    (recording,) = from_columns(NAME, _OPTIONS, glucose["bg_ts"], glucose["value"])
    for stream, table in tables.items():
        time, amount = _COLUMNS[stream][:2]
        # A meal with a date alone would be dated at midnight, before it was eaten.
        usable = table[time].str.contains(":", na=False) & numbers(table[amount]).notna()
        repeated = table.duplicated() & usable
        recording.dropped["event without a time or amount"] += int((~usable).sum())
        recording.dropped["repeated event"] += int(repeated.sum())
        recording.events += _events(stream, table[usable & ~repeated])
    return recording


def _table(path: Path, columns: list[str]) -> pd.DataFrame:
    table = read_table(path).rename(columns=str.lower)
    if missing := [name for name in columns if name not in table]:
        raise InputError(f"{path} has no column {missing[0]!r}")
    return table


def _events(stream: str, rows: pd.DataFrame) -> list[pd.DataFrame]:
    time, amount = _COLUMNS[stream][:2]
    times, amounts = read_times(rows[time], _OPTIONS.date_order), numbers(rows[amount])
    if stream == "basal":
        kind = rows["insulin_kind"].str.upper()
        return [
            event_rows(RATE, times, amounts.where(kind == "R"), RATE_HOLDS_MIN),
            event_rows("basal", times, amounts.where(kind == "L")),
        ]
    clock = times.clock
    if stream == "activity":  # a row is dated at the start of its stretch
        clock = clock + numbers(rows["duration_s"]).fillna(900).clip(0, 86_400).to_numpy("int64")
    # Two dishes in one minute may have the same grams, and must not pass for a repeat.
    totals = amounts.groupby(clock).sum()
    kind = "carbs" if stream == "nutrition" else stream
    return [event_rows(kind, Times(totals.index.to_numpy(), None, times.order), totals)]
