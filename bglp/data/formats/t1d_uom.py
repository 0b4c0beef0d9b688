"""The T1D-UOM cohort: one table per person for each of glucose, meals, insulin and activity."""

import re
from pathlib import Path

import pandas as pd

from bglp.data.formats.signals import further_columns, unused_note
from bglp.data.parsing.kinds import RATE, RATE_HOLDS_MIN
from bglp.data.parsing.options import DateOrder
from bglp.data.parsing.times import Times, read_times
from bglp.data.recording import Recording, event_rows
from bglp.data.tables import numbers, read_tables
from bglp.errors import InputError

NAME = "T1D-UOM"
FILE_NAME = re.compile(
    r"(?i)UoM(?P<stream>Glucose|Nutrition|Bolus|Basal|Activity)(?P<person>\d+)\.csv"
)
DATE_ORDER: DateOrder = "dmy"  # the cohort's README says month first, but the files are not
_COLUMNS = {
    "nutrition": ["meal_ts", "carbs_g"],
    "bolus": ["bolus_ts", "bolus_dose"],
    "basal": ["basal_ts", "basal_dose", "insulin_kind"],
    "activity": ["activity_ts", "step_count", "duration_s"],
}


def read_events(path: Path, content: bytes, stream: str, person: str) -> Recording:
    """Read any stream but glucose, which is a plain table."""
    table = max(read_tables(path, content), key=len).rename(columns=str.lower)
    if missing := [name for name in _COLUMNS[stream] if name not in table]:
        raise InputError(f"{path} has no column {missing[0]!r}")
    time, amount = _COLUMNS[stream][:2]
    # A meal with a date alone would be dated at midnight, before it was eaten.
    usable = table[time].str.contains(":", na=False) & numbers(table[amount]).notna()
    repeated = table.duplicated() & usable
    recording = Recording(NAME, events=_events(stream, table[usable & ~repeated]), person=person)
    recording.dropped["event without a time or amount"] = int((~usable).sum())
    recording.dropped["repeated event"] = int(repeated.sum())
    recording.notes += unused_note(further_columns(table.drop(columns=_COLUMNS[stream]), False)[1])
    return recording


def _events(stream: str, rows: pd.DataFrame) -> list[pd.DataFrame]:
    time, amount = _COLUMNS[stream][:2]
    times, amounts = read_times(rows[time], DATE_ORDER), numbers(rows[amount])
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
