"""LibreView exports. Translated ones keep the order of the columns."""

from collections.abc import Sequence
from pathlib import Path

import pandas as pd

from bglp.data.formats.columns import column, key, named, owner
from bglp.data.formats.rows import from_columns
from bglp.data.parsing.glucose import unit_in
from bglp.data.reading.options import ReadOptions
from bglp.data.reading.recording import Recording
from bglp.data.tables import numbers

NAME = "LibreView"
_TIME = "devicetimestamp|metertimestamp|geratezeitstempel|time"
_TYPE = "recordtype|aufzeichnungstyp"
_TYPE_WORDS = (
    "typ",
    "tip",
    "soort",
    "тип",
    "τύπος",
    "类型",
    "類型",
    "タイプ",
    "유형",
    "türü",
    "סוג",
    "نوع",
)
_HISTORIC = "(historicglucose|glukosewertverlauf).*"


def matches(header: Sequence[str]) -> bool:
    return all(named(header, x) for x in (_TIME, _TYPE, _HISTORIC)) or _is_translated(header)


def _is_translated(header: Sequence[str]) -> bool:
    return (
        len(header) >= 6
        and any(key(word) in key(header[3]) for word in _TYPE_WORDS)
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
    historic = column(table, _HISTORIC, 4)
    # The Libre Pro, which is never scanned, gives its history as type 1.
    is_history = kind == 0 if (kind == 0).any() else (kind == 1) & historic.notna()
    (recording,) = from_columns(
        NAME,
        options,
        table,
        column(table, _TIME, 2),
        historic.where(is_history),
        amounts=amounts,
        left_out={
            "scan": (kind == 1) & ~is_history,
            "strip test": kind == 2,
            "note or other event": ~kind.isin([0, 1, 2]) & ~has_amount,
        },
        known=[*header[1:6], *named(header, "id|(scan|strip)glucose.*")],
    )
    recording.owner = owner(column(table, "serialnumber", 1 if by_position else None))
    return [recording]
