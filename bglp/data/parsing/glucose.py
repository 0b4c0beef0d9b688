"""A column of readings: its numbers, its Low and High, and its unit."""

import re

import numpy as np
import pandas as pd

from bglp.data.cohort import MG_DL_PER_MMOL_L
from bglp.data.parsing.options import Unit, setting
from bglp.data.tables import numbers
from bglp.errors import InputError

LOW_MG_DL, HIGH_MG_DL = 40.0, 400.0
_LOW = re.compile(r"lo|low|niedrig|bas|basse|bajo|baja|basso|baixo|laag|låg|lav|低|< ?[\d.,]+")
_HIGH = re.compile(r"hi|high|hoch|haut|haute|élevée?|alto|alta|hoog|hög|høy|høj|高|> ?[\d.,]+")
OUT_OF_RANGE = "out of the sensor's range"
_OUT_OF_RANGE = re.compile(r"(out ?(of|side)|above|below|over|under)[ _-]*range|out_of_range|oor")
_BOUND = re.compile(r"([<>]) ?([0-9]{1,3}(?:[.,][0-9]+)?)")
_UNITS: dict[Unit, str] = {"mg/dL": r"mg[\W_]*dl|мг/дл", "mmol/L": r"mmol(?:[\W_]*l)?|ммоль/л"}
# No one's usual glucose lies between these, in either unit.
_MOST_MMOL_L, _LEAST_MG_DL = 25, 39


def unit_in(text: str) -> Unit | None:
    named = [unit for unit, pattern in _UNITS.items() if re.search(pattern, text.lower())]
    return named[0] if len(named) == 1 else None


def read_glucose(column: pd.Series) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Return a column's numbers as written or NaN, its censoring, and its cells out of range.

    Censoring is -1 for Low, 1 for High, and else 0. A cell is out of range if it is beyond some
    other limit than those of Low and High, so that no number can stand for it.
    """
    if column.dtype.kind in "iuf":
        censored = np.zeros(len(column), np.int8)
        return numbers(column).to_numpy(), censored, censored.astype(bool)
    codes, distinct = column.astype("str").factorize()
    words = [" ".join(cell.lower().split()) for cell in distinct.tolist()]
    ends = [bool(_HIGH.fullmatch(word)) - bool(_LOW.fullmatch(word)) for word in words]
    is_beyond = np.array([*map(_is_out_of_range, words), False])[codes]
    censored = np.array([*ends, 0], np.int8)[codes] * ~is_beyond
    if len(units := {unit_in(word) for word in words} - {None}) == 1:
        column = column.str.replace(f"(?i) *({_UNITS[units.pop() or 'mg/dL']})$", "", regex=True)
    is_word = is_beyond | (censored != 0)
    values = numbers(column.mask(is_word) if is_word.any() else column)
    return values.to_numpy(), censored, is_beyond


def _is_out_of_range(word: str) -> bool:
    """Tell whether a word puts a reading beyond other limits than the usual Low and High.

    Some sensors stop at 55 and at 200 mg/dL.
    """
    if not (match := _BOUND.fullmatch(word)):
        return bool(_OUT_OF_RANGE.fullmatch(word))
    bound = float(match[2].replace(",", "."))
    bound *= MG_DL_PER_MMOL_L if bound < (10 if match[1] == "<" else _LEAST_MG_DL) else 1
    return bound > LOW_MG_DL + 5 if match[1] == "<" else bound < HIGH_MG_DL - 5


def with_units(glucose: pd.Series, units: pd.Series) -> pd.Series:
    """Turn readings that each state their unit into a column whose header states it."""
    unit = units.map({text: unit_in(str(text)) for text in units.dropna().unique()})
    stated = set(unit[glucose.notna()].dropna())
    if len(stated) < 2:
        return glucose.rename(f"{glucose.name} ({stated.pop()})") if stated else glucose
    mg_dl = pd.Series(read_glucose(glucose)[0] * MG_DL_PER_MMOL_L, glucose.index)
    cells = glucose.astype("str").mask((unit == "mmol/L") & mg_dl.notna(), mg_dl.map("{:f}".format))
    return cells.rename(f"{glucose.name} (mg/dL)")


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
