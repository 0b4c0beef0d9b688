"""The further numeric columns of a table, such as a heart rate."""

import re
from collections.abc import Sequence

import numpy as np
import pandas as pd

from bglp.data.cohort import EVENT_KINDS
from bglp.data.formats.columns import words
from bglp.data.tables import numbers
from bglp.data.tables.cells import BLANKS
from bglp.errors import InputError

_ROW_NUMBERS = re.compile(r"unnamed \d+|index|row|x|id|rec id")
# Columns that identify someone or something measure nothing, and must not be kept.
_LABELS = re.compile(
    r"\b(u?id|serial\w*|serie\w*|sn|transmitter\w*|phone|zip|mrn|birth\w*|dob|subject|patient)\b"
)
_NUMBER = re.compile(r"[-+]?(\d{0,20}|\d{1,3}([.,]\d{3})+)[.,]?\d{1,20}([eE][-+]?\d+)?")
_TAKEN = ("patient", "time", "glucose", "censored", "is_test", *EVENT_KINDS)


def further_columns(table: pd.DataFrame, keep: bool) -> tuple[dict[str, pd.Series], list[str]]:
    """Return the numeric columns as signals by snake_case name, and the headers of any not kept."""
    signals: dict[str, pd.Series] = {}
    unused = []
    for header in table.columns:
        if _ROW_NUMBERS.fullmatch(words(header)) or (values := as_numbers(table[header])) is None:
            continue
        if keep and not is_label(header) and values.dtype.kind == "f":
            name = signal_name(header)
            while name in signals:
                name += "_column"
            signals[name] = values
        else:
            unused.append(header)
    return signals, unused


def unused_note(headers: Sequence[str]) -> list[str]:
    return [f"columns not used: {', '.join(map(repr, headers))}"] if headers else []


def is_label(header: str) -> bool:
    return bool(_LABELS.search(words(header)) or _ROW_NUMBERS.fullmatch(words(header)))


def signal_name(header: str) -> str:
    """Return 'heart_rate_bpm' for 'HeartRate (bpm)'."""
    name = words(header).replace(" ", "_") or "signal"
    return f"{name}_column" if name in _TAKEN else name


def as_numbers(column: pd.Series) -> pd.Series | None:
    """Return a column as numbers, or None if it is not numeric.

    A column in which only most cells are numbers is returned as it is.
    """
    if column.dtype.kind == "M" or not (filled := column.notna().to_numpy()).any():
        return None
    if column.dtype.kind not in "iuf":
        sample = column.array[np.flatnonzero(filled)[:200]].tolist()
        cells = [cell for cell in sample if cell.lower() not in BLANKS]
        if sum(map(bool, map(_NUMBER.fullmatch, cells))) <= len(cells) / 2:
            return None
    try:
        values = numbers(column)
    except InputError:
        return column
    return values if values.notna().any() else None
