"""A column of readings: its numbers, its Low and High, and its unit."""

import re

import numpy as np
import pandas as pd

from bglp.data.reading.options import Unit, setting
from bglp.data.tables import numbers
from bglp.errors import InputError

LOW_MG_DL, HIGH_MG_DL = 40.0, 400.0
_LOW = re.compile(r"lo|low|niedrig|bas|basse|bajo|baja|basso|baixo|laag|låg|lav|低|< ?[\d.,]+")
_HIGH = re.compile(r"hi|high|hoch|haut|haute|élevée?|alto|alta|hoog|hög|høy|høj|高|> ?[\d.,]+")
_UNITS: dict[Unit, str] = {"mg/dL": r"mg[\W_]*dl|мг/дл", "mmol/L": r"mmol(?:[\W_]*l)?|ммоль/л"}
# No one's usual glucose lies between these, in either unit.
_MOST_MMOL_L, _LEAST_MG_DL = 25, 39


def unit_in(text: str) -> Unit | None:
    named = [unit for unit, pattern in _UNITS.items() if re.search(pattern, text.lower())]
    return named[0] if len(named) == 1 else None


def read_glucose(column: pd.Series) -> tuple[np.ndarray, np.ndarray]:
    """Return the numbers as written, or NaN; and -1 for Low, 1 for High, else 0."""
    if column.dtype.kind in "iuf":
        return numbers(column).to_numpy(), np.zeros(len(column), np.int8)
    codes, distinct = column.astype("str").factorize()
    words = [cell.lower() for cell in distinct.tolist()]
    ends = [bool(_HIGH.fullmatch(word)) - bool(_LOW.fullmatch(word)) for word in words]
    censored = np.array([*ends, 0], np.int8)[codes]
    if len(units := {unit_in(word) for word in words} - {None}) == 1:
        column = column.str.replace(f"(?i) *({_UNITS[units.pop() or 'mg/dL']})$", "", regex=True)
    return numbers(column.mask(censored != 0) if any(ends) else column).to_numpy(), censored


def settle_unit(values: np.ndarray, stated: Unit | None, chosen: Unit | None, source: str) -> Unit:
    """Return the unit of a column of readings.

    The setting decides, then the header, then the values; the values can overrule neither.
    """
    unit = chosen or stated
    values = values[values > 0]
    if not len(values):
        return unit or "mg/dL"
    usual = np.median(values)
    as_mmol = np.mean((values >= 2) & (values < _MOST_MMOL_L))
    if min(as_mmol, np.mean(values > _LEAST_MG_DL)) > 0.1 and len(values) >= 20:
        raise InputError(f"{source}: the readings mix mg/dL and mmol/L; give each its own file")
    if unit is None and 2 <= usual < _MOST_MMOL_L:
        return "mmol/L"
    if unit is None and _LEAST_MG_DL <= usual <= 600:
        return "mg/dL"
    if unit and (2 <= usual <= 35 if unit == "mmol/L" else _MOST_MMOL_L <= usual <= 600):
        return unit
    cause = f"cannot be {unit}" if unit else "is not clearly mg/dL or mmol/L"
    raise InputError(f"{source}: the usual reading, {usual:g}, {cause}; set {setting('unit')}")
