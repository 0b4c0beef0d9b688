"""Which column of a plain table holds the sensor's readings, and which of its rows."""

import re
from collections.abc import Iterable, Sequence

import numpy as np
import pandas as pd

from bglp.data.checks.sensor import looks_like_glucose
from bglp.data.cohort import MG_DL_PER_MMOL_L
from bglp.data.formats.columns import column, key, keys, named, only, words
from bglp.data.formats.plain import vocabulary
from bglp.data.formats.signals import is_label
from bglp.data.parsing.glucose import read_glucose, unit_in, with_units
from bglp.data.tables.cells import BLANKS
from bglp.errors import InputError

_SAMPLE = 2000


def named_glucose(table: pd.DataFrame, header: Sequence[str]) -> tuple[pd.Series, int] | None:
    """Return the column whose header best names a sensor's readings, and that header's rank."""
    ranks = {name: rank for name in header if (rank := vocabulary.glucose_rank(name)) is not None}
    if len(ranks) > 1:
        # A flag or a device's name is no glucose, and finger sticks are far fewer than readings.
        sound = {name: rank for name, rank in ranks.items() if _has_glucose_level(table[name])}
        counts = {x: table[x].count() for x in sound if sound[x] <= vocabulary.WORD_RANK}
        most = max(counts.values(), default=0)
        ranks = {x: rank for x, rank in sound.items() if 5 * counts.get(x, most) >= most} or ranks
    if not ranks:
        return None
    rank = min(ranks.values())
    names = [name for name in ranks if ranks[name] == rank]
    return only(table, _in_one_unit(table, names), "glucose_column"), rank


def guessed_glucose(table: pd.DataFrame, header: Sequence[str]) -> list[str]:
    """Return the columns whose values could be a sensor's, unless their headers say otherwise."""
    return [
        name
        for name in header
        if not (is_label(name) and not name.startswith("Unnamed"))
        and not (vocabulary.is_other_quantity(name) or vocabulary.is_meter(name))
        and not vocabulary.amount_use(name)
        and looks_like_glucose(_sample(table[name]))
    ]


def with_unit(table: pd.DataFrame, glucose: pd.Series) -> pd.Series:
    """Add to the column's name the unit that a column of units gives for it."""
    stated = column(table, vocabulary.UNIT_COLUMN)
    return (
        with_units(glucose, stated) if stated.name and not unit_in(str(glucose.name)) else glucose
    )


def other_rows(table: pd.DataFrame, glucose: pd.Series) -> pd.Series:
    """Mark the rows that a column of kinds, sources or units sets apart from the sensor's."""
    is_read = glucose.notna()
    others = pd.Series(False, table.index)
    rows = np.flatnonzero(is_read)
    sample = table.iloc[rows[:: len(rows) // _SAMPLE + 1]]
    for name in table.columns.drop(glucose.name):
        if table[name].dtype.kind in "iufM":
            continue
        labels = sample[name].dropna().unique()
        if named([name], vocabulary.ROW_KIND) and len(labels) <= 50:
            kinds = keys(table[name])
            others |= kinds.str.fullmatch(vocabulary.METER_ROW)
            is_sensor = kinds.str.fullmatch(vocabulary.SENSOR_ROW)
            if is_sensor.any() and named([name], ".*(type|kind)"):
                others |= ~is_sensor & ~kinds.isin(["", "low", "high"])
            if any(vocabulary.glucose_rank(x) in (0, 1) for x in labels):
                others |= table[name].isin(list(filter(vocabulary.is_other_quantity, labels)))
        if named([name], vocabulary.UNIT_COLUMN) and any(map(unit_in, labels)):
            others |= table[name].isin([x for x in table[name].dropna().unique() if _is_other(x)])
        # A remark on a few rows does not say where their readings are from.
        elif sample[name].isin(_saying(labels[:200], vocabulary.FROM_SENSOR)).mean() > 0.3:
            others |= table[name].isin(
                _saying(table[name].dropna().unique(), vocabulary.FROM_METER)
            )
        elif said := [x for x in labels[:200] if re.fullmatch(vocabulary.SURELY_METER, key(x))]:
            others |= table[name].isin(said)
    return others & is_read


def _saying(labels: Iterable[str], pattern: str) -> list[str]:
    return [label for label in labels if re.fullmatch(pattern, words(label))]


def _is_other(unit: str) -> bool:
    return (
        not unit_in(unit)
        and not unit.lower().startswith(("mg", "mm"))
        and unit.lower() not in BLANKS
    )


def _sample(cells: pd.Series) -> np.ndarray:
    try:
        return (
            read_glucose(cells.dropna().head(_SAMPLE))[0]
            if cells.dtype.kind != "M"
            else np.empty(0)
        )
    except InputError:
        return np.empty(0)


def _has_glucose_level(cells: pd.Series) -> bool:
    """Tell whether a column's median could be glucose, in either unit.

    Faulty cells are ignored: one must lead to a message, not to the choice of another column.
    """
    text = cells.dropna().head(_SAMPLE).astype("str")
    values = pd.to_numeric(text.str.extract(r"^([0-9]+)(?:[.,][0-9]*)?(?: ?m.*)?$")[0]).dropna()
    values = values[values > 0]
    return len(values) > 0 and 2 <= values.median() <= 600


def _in_one_unit(table: pd.DataFrame, names: list[str]) -> list[str]:
    """Return the names, or only the one in mg/dL if two give the same readings in both units."""
    by_unit = {unit_in(name): name for name in names}
    if len(names) == 2 and set(by_unit) == {"mg/dL", "mmol/L"}:
        mg_dl, mmol_l = (read_glucose(table[by_unit[unit]])[0] for unit in ("mg/dL", "mmol/L"))
        if np.allclose(mg_dl, mmol_l * MG_DL_PER_MMOL_L, rtol=0, atol=2, equal_nan=True):
            return [by_unit["mg/dL"]]
    return names
