"""The history of a pump, as OpenAPS keeps it: a record for each thing that the pump did."""

from pathlib import Path

import pandas as pd

from bglp.data.formats.columns import column, keys, named
from bglp.data.formats.rows import from_columns
from bglp.data.parsing.kinds import PERCENT, RATE, RATE_HOLDS_MIN, SUSPENSION, TEMPORARY_RATE
from bglp.data.parsing.options import ReadOptions
from bglp.data.recording import Recording
from bglp.data.tables import numbers

NAME = "OpenAPS"
_TYPES = ("Bolus", "BolusWizard", "TempBasal", "BasalProfileStart", "JournalEntryMealMarker")


def claims(table: pd.DataFrame, path: Path) -> bool:
    return "_type" in table and "timestamp" in table and bool(table["_type"].isin(_TYPES).any())


def read(table: pd.DataFrame, path: Path, options: ReadOptions) -> list[Recording]:
    kind, time = table["_type"], table["timestamp"]

    def field(pattern: str, *types: str) -> pd.Series:
        return numbers(column(table, pattern).where(kind.isin(types)))

    rate, is_percent = field("rate", "TempBasal"), keys(column(table, "temp")) == "percent"
    # How long a temporary rate lasts is a record of its own, with the same time.
    lasting = field("durationmin", "TempBasalDuration").groupby(time).transform("max")
    amounts = {
        "carbs": field("carbinput", "BolusWizard", "JournalEntryMealMarker"),
        "bolus": field("amount", "Bolus"),
        RATE: field("rate", "BasalProfileStart"),
        TEMPORARY_RATE: rate.mask(is_percent),
        PERCENT: rate.where(is_percent),
        SUSPENSION: pd.Series(0.0, table.index).where(kind.isin(["PumpSuspend", "PumpResume"])),
    }
    minutes = {"bolus": field("duration", "Bolus"), TEMPORARY_RATE: lasting, PERCENT: lasting}
    minutes[SUSPENSION] = (kind == "PumpSuspend") * RATE_HOLDS_MIN
    others = pd.concat(amounts, axis=1).isna().all(axis=1) & (kind != "TempBasalDuration")
    return from_columns(
        NAME,
        options,
        table,
        time,
        amounts=amounts,
        minutes=minutes,
        left_out={"meter reading or other event": others},
        known=named(table.columns, "durationmin|date"),
    )
