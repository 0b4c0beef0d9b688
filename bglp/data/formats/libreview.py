"""LibreView and Libre's desktop software. In any language they keep their order of columns."""

import re
from collections.abc import Sequence
from pathlib import Path

import pandas as pd

from bglp.data.formats.columns import column, keys, named, owner, words
from bglp.data.formats.common import sensor_numbers
from bglp.data.formats.rows import from_columns
from bglp.data.parsing.glucose import unit_in
from bglp.data.parsing.options import ReadOptions
from bglp.data.recording import Recording
from bglp.data.tables import numbers

NAME = "LibreView"
_TIME = "devicetimestamp|metertimestamp|geratezeitstempel|time"
_TYPE = "recordtype|aufzeichnungstyp"
_HISTORIC = "(historicglucose|glukosewertverlauf).*"
_GRAMS = r"\b(g|gr|gram\w*|\u0433|грамм\w*|グラム|克)\b"
_SAMPLE = 5000


def matches(header: Sequence[str]) -> bool:
    return all(named(header, x) for x in (_TIME, _TYPE, _HISTORIC))


def claims(table: pd.DataFrame, path: Path) -> bool:
    return _type_position(table) is not None


def _type_position(table: pd.DataFrame) -> int | None:
    """Find the record types: 0 has its glucose in the next column, and 1 in the one after."""
    for position in range(1, min(table.shape[1] - 2, 6)):
        kinds, history, scans = (table.iloc[:_SAMPLE, position + x] for x in range(3))
        kinds = keys(kinds).str.extract("^([0-9])0*(?:e0+)?$")[0]  # also as 1.0 or 1e+00
        is_history, is_scan = history.notna(), scans.notna()
        fits = (kinds == "0") & is_history & ~is_scan | (kinds == "1") & is_scan & ~is_history
        if unit_in(str(history.name)) and unit_in(str(history.name)) == unit_in(str(scans.name)):
            fits |= (kinds == "1") & is_history & ~is_scan  # the Libre Pro
        elif kinds[fits].nunique() < 2 or table.shape[1] <= position + 8:
            continue
        if fits.sum() > 0.8 * (is_history | is_scan).sum():
            return position
    return None


def read(table: pd.DataFrame, path: Path, options: ReadOptions) -> list[Recording]:
    header = list(table.columns)
    types = named(header, _TYPE)
    at = header.index(types[0]) if types else _type_position(table) or 3
    # The desktop software numbers its records where LibreView has the serial number.
    is_desktop = at >= 2 and table.iloc[:, at - 2].nunique() > max(1, len(table) / 3)
    after = {} if named(header, "recordtype") else _amount_positions(header[at:], is_desktop)

    def amount(kind: str, pattern: str) -> pd.Series:
        return column(table, pattern, at + after[kind] if kind in after else None)

    kind = numbers(table.iloc[:, at])
    amounts = {
        "bolus": amount("bolus", "rapidactinginsulin(value)?units"),
        "carbs": amount("carbs", "carbohydratesgrams"),
        "basal": amount("basal", "longactinginsulin(value)?units"),
    }
    has_amount = pd.concat(amounts, axis=1).notna().any(axis=1)
    historic = column(table, _HISTORIC, at + 1)
    serial = column(table, "serialnumber", at - 2 if after and at > 2 and not is_desktop else None)
    # The Libre Pro, which is never scanned, gives its history as type 1.
    is_history = kind == 0 if (kind == 0).any() else (kind == 1) & historic.notna()
    (recording,) = from_columns(
        NAME,
        options,
        table,
        column(table, _TIME, at - 1),
        historic.where(is_history),
        amounts=amounts,
        left_out={
            "scan": (kind == 1) & ~is_history,
            "strip test": kind == 2,
            "note or other event": ~kind.isin([0, 1, 2]) & ~has_amount,
        },
        marks={"sensor": sensor_numbers(serial)},
        known=[*header[: at + 3], *named(header, "id|(scan|strip)glucose.*")],
    )
    recording.owner = owner(serial)
    return [recording]


def _amount_positions(header: Sequence[str], is_desktop: bool) -> dict[str, int]:
    """Return where the amounts stand, counted from the record type."""
    if len(header) < 7:
        return {}
    if not is_desktop:
        return {"bolus": 4, "carbs": 6, "basal": 9} if len(header) >= 10 else {}
    # A reader logs grams or portions, whose size is the wearer's own. Some files have both.
    foods = [x for x in (6, 7)[: len(header) - 6] if header[x][:4] == header[6][:4]]
    in_grams = [{"carbs": x} for x in foods if re.search(_GRAMS, words(header[x]))]
    return {"bolus": 4, "basal": foods[-1] + 2, **next(iter(in_grams), {})}
