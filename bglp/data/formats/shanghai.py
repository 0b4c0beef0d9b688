"""The workbooks of the Shanghai cohorts, one for each visit. Meals are free text, and not read."""

import re
from collections.abc import Sequence
from pathlib import Path

import pandas as pd

from bglp.data.formats.columns import column, named
from bglp.data.formats.rows import from_columns
from bglp.data.parsing.kinds import RATE
from bglp.data.parsing.options import ReadOptions
from bglp.data.recording import Recording

NAME = "Shanghai"
FILE_NAME = re.compile(r"(?P<person>\d{4})_\d+_\d{8}\.\w+")
_GLUCOSE = "cgm(mgdl)?"
# Premixed insulins, such as Novolin 30R or aspart 70/30, are neither kind and are left out.
_DOSE = r"(?i)(?:{}),?\s+([0-9]+(?:\.[0-9]+)?)\s*IU"
_RAPID = _DOSE.format(r"aspart|glulisine|lispro|lin R")
_LONG = _DOSE.format("degludec|detemir|glargine|glarigine")


def matches(header: Sequence[str]) -> bool:
    return all(named(header, pattern) for pattern in ("date", _GLUCOSE, "insulindosesc"))


def read(table: pd.DataFrame, path: Path, options: ReadOptions) -> list[Recording]:
    injected = column(table, "insulindosesc").astype("str")
    rapid, long = (injected.str.extract(pattern)[0].astype(float) for pattern in (_RAPID, _LONG))
    pumped = pd.to_numeric(column(table, "csiibolus.*"), errors="coerce")
    rate = column(table, "csiibasal.*|胰岛素泵基础量.*").astype("str")
    rate = pd.to_numeric(rate.mask(rate.str.contains("suspend"), "0"), errors="coerce")
    (recording,) = from_columns(
        NAME,
        options,
        table,
        column(table, "date"),
        column(table, _GLUCOSE),
        amounts={"bolus": rapid.add(pumped, fill_value=0), "basal": long, RATE: rate},
        known=named(table.columns, "csiibolus.*"),
    )
    unread = injected.str.count("IU").sum() - rapid.count() - long.count()
    recording.dropped["premixed or intravenous insulin"] = int(
        unread + column(table, "insulindoseiv").count()
    )
    if match := FILE_NAME.fullmatch(path.name):
        recording.person = match["person"]
    return [recording]
