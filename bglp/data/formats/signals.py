"""The further numeric columns of a table, such as a heart rate."""

import re

import pandas as pd

from bglp.data.cohort import EVENT_KINDS
from bglp.data.formats.columns import words
from bglp.data.tables import numbers
from bglp.errors import InputError

# Columns that count rows or identify someone measure nothing, and must not be kept.
_LABELS = re.compile(
    r"\b(unnamed|index|row|u?id|serial|seriennummer|transmitter|phone|zip|mrn|birth\w*|dob)\b"
)
_TAKEN = ("patient", "time", "glucose", "censored", "is_test", *EVENT_KINDS)


def further_columns(table: pd.DataFrame) -> dict[str, pd.Series]:
    """Return the columns that hold only numbers, each under a snake_case name."""
    found: dict[str, pd.Series] = {}
    for header in table.columns:
        if not _LABELS.search(words(header)) and (values := as_numbers(table[header])) is not None:
            name = signal_name(header)
            while name in found or name in _TAKEN:
                name += "_column"
            found[name] = values
    return found


def signal_name(header: str) -> str:
    """Return 'heart_rate_bpm' for 'HeartRate (bpm)'."""
    return words(header).replace(" ", "_") or "signal"


def as_numbers(column: pd.Series) -> pd.Series | None:
    """Return a column's numbers, or None if it has none or holds anything else."""
    if column.dtype.kind == "M":
        return None
    try:
        numbers(column.head(200))  # a long column of text is slow to fail
        values = numbers(column)
    except InputError:
        return None
    return values if values.notna().any() else None
