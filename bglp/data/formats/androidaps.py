"""What AndroidAPS uploads to Open Humans: an archive a day, with a file for each kind of record."""

import re
from pathlib import Path

import pandas as pd

from bglp.data.formats.columns import column, key, keys, named
from bglp.data.formats.rows import from_columns
from bglp.data.parsing.kinds import PERCENT, TEMPORARY_RATE
from bglp.data.parsing.options import ReadOptions
from bglp.data.recording import Recording
from bglp.data.tables import numbers
from bglp.data.tables.content import NotData

NAME = "AndroidAPS"
# Each file's fields by what they hold, as version 3 and as version 2 of the app name them.
_STREAMS = {
    "glucosevalues": {"glucose": "value"},
    "bgreadings": {"glucose": "value"},
    "boluses": {"bolus": "amount"},
    "extendedboluses": {"bolus": "amount|insulin"},
    "carbs": {"carbs": "amount"},
    "treatments": {"bolus": "insulin", "carbs": "carbs"},
    "temporarybasals": {TEMPORARY_RATE: "rate|absoluterate", PERCENT: "rate|percentrate"},
}
_NOT_READ = (
    "aps(data|results)|boluscalculatorresults|(careportal|therapy)events|totaldailydoses"
    "|(effective)?profileswitches|temp(orary)?targets|runningmodes|offlineevents"
)
_KNOWN = "duration.*|.*(id|version|rate|created|serial.*)"
_UPLOAD = re.compile(r"upload-num.*-appid(?P<app>\w{1,8}).*")


def claims(table: pd.DataFrame, path: Path) -> bool:
    """Tell whether a table has the name and the fields of a file in an upload."""
    is_own = named(table.columns, "isvalid|isdeletion") and "eventType" not in table
    is_known = _stream(path) in _STREAMS and is_own and named(table.columns, "timestamp|date")
    return "lists" in table.attrs and bool(is_known or re.fullmatch(_NOT_READ, _stream(path)))


def read(table: pd.DataFrame, path: Path, options: ReadOptions) -> list[Recording]:
    if _stream(path) not in _STREAMS:
        raise NotData(path, "settings, plans or totals, and not what was measured or given")
    # An edited record leaves its earlier version behind, with a reference to the present one.
    is_earlier = column(table, "referenceid").notna()
    is_priming = keys(column(table, "type")).isin(["priming", "fakeextended"])
    rows = table[~is_earlier & ~is_priming]
    amounts = {kind: column(rows, x) for kind, x in _STREAMS[_stream(path)].items()}
    if PERCENT in amounts:
        is_percent = keys(column(rows, "isabsolute")) == "false"
        amounts[PERCENT] = amounts[PERCENT].where(is_percent)
        amounts[TEMPORARY_RATE] = amounts[TEMPORARY_RATE].mask(is_percent)
    if (is_long := keys(column(rows, "isbasalinsulin")) == "true").any() and "bolus" in amounts:
        amounts |= {
            "basal": amounts["bolus"].where(is_long),
            "bolus": amounts["bolus"].mask(is_long),
        }
    lasting = numbers(column(rows, "duration")) / 60_000
    lasting = lasting.fillna(numbers(column(rows, "durationinminutes")))
    (recording,) = from_columns(
        NAME,
        options,
        rows,
        column(rows, "timestamp|date"),
        amounts.pop("glucose", None),
        amounts=amounts,
        minutes=dict.fromkeys(amounts, lasting),
        known=named(rows.columns, _KNOWN),
    )
    recording.dropped["earlier version of a record"] = int(is_earlier.sum())
    recording.dropped["priming, or a bolus repeated as a rate"] = int(
        (is_priming & ~is_earlier).sum()
    )
    recording.export = _export(path.parent)
    return [recording]


def _stream(path: Path) -> str:
    return key(path.name.partition(".")[0])


def _export(folder: Path) -> Path:
    """Return the folder that holds all the uploads of this folder's person.

    Uploads are one person's if one app made them, or if Open Humans put them together.
    """
    if not (upload := _UPLOAD.fullmatch(folder.name)):
        return folder
    is_members = folder.parent.name.startswith("direct-sharing")
    return folder.parent if is_members else folder.parent / upload["app"]
