"""The AZT1D cohort: one table for each person, from a Tandem pump and its sensor."""

import re
from collections.abc import Sequence
from pathlib import Path

import pandas as pd

from bglp.data.formats.columns import column, named
from bglp.data.options import ReadOptions
from bglp.data.recording import RATE, Recording, from_columns

NAME = "AZT1D"
FILE_NAME = re.compile(r"(?P<person>Subject \d+)\.csv")
_AMOUNTS = {"carbs": "carbsize", "bolus": "totalbolusinsulindelivered", RATE: "basal"}


def matches(header: Sequence[str]) -> bool:
    return all(named(header, pattern) for pattern in ("eventdatetime", *_AMOUNTS.values()))


def read(table: pd.DataFrame, path: Path, options: ReadOptions) -> list[Recording]:
    (recording,) = from_columns(
        NAME,
        options,
        column(table, "eventdatetime"),
        column(table, "cgm|readingscgmbgm"),
        amounts={kind: column(table, pattern) for kind, pattern in _AMOUNTS.items()},
    )
    if match := FILE_NAME.fullmatch(path.name):
        recording.person = match["person"]
    return [recording]
