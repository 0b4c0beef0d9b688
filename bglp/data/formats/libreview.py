"""LibreView exports. Translated ones keep the order of the columns."""

from collections.abc import Sequence
from pathlib import Path

import pandas as pd

from bglp.data.formats.columns import column, key, named, owner
from bglp.data.glucose import unit_in
from bglp.data.options import ReadOptions
from bglp.data.recording import Recording, from_columns
from bglp.data.tables import numbers

NAME = "LibreView"
_TIME = "devicetimestamp|metertimestamp|geratezeitstempel|time"
_TYPE = "recordtype|aufzeichnungstyp"
_HISTORIC = "(historicglucose|glukosewertverlauf).*"


def matches(header: Sequence[str]) -> bool:
    return all(named(header, x) for x in (_TIME, _TYPE, _HISTORIC)) or _is_translated(header)


def _is_translated(header: Sequence[str]) -> bool:
    return (
        len(header) >= 6
        and any(word in key(header[3]) for word in ("typ", "tip", "soort", "тип", "类型"))
        and unit_in(header[4]) is not None
        and unit_in(header[4]) == unit_in(header[5])
    )


def read(table: pd.DataFrame, path: Path, options: ReadOptions) -> list[Recording]:
    header = list(table.columns)
    by_position = len(header) == 19 and not named(header, "recordtype") and _is_translated(header)

    def amount(pattern: str, position: int) -> pd.Series:
        return column(table, pattern, position if by_position else None)

    kind = numbers(column(table, _TYPE, 3))
    amounts = {
        "bolus": amount("rapidactinginsulin(value)?units", 7),
        "carbs": amount("carbohydratesgrams", 9),
        "basal": amount("longactinginsulin(value)?units", 12),
    }
    has_amount = pd.concat(amounts, axis=1).notna().any(axis=1)
    (recording,) = from_columns(
        NAME,
        options,
        column(table, _TIME, 2),
        column(table, _HISTORIC, 4).where(kind == 0),
        amounts=amounts,
        left_out={
            "scan": kind == 1,
            "strip test": kind == 2,
            "note or other event": ~kind.isin([0, 1, 2]) & ~has_amount,
        },
    )
    recording.owner = owner(column(table, "serialnumber", 1 if by_position else None))
    return [recording]
