"""Glooko exports: a folder of files whose names, unlike their headers, are never translated."""

import re
from pathlib import Path

import pandas as pd

from bglp.data.formats.columns import named
from bglp.data.formats.plain.vocabulary import LONG_ACTING
from bglp.data.formats.rows import from_columns
from bglp.data.parsing.glucose import unit_in
from bglp.data.parsing.kinds import RATE
from bglp.data.parsing.options import ReadOptions
from bglp.data.recording import Recording
from bglp.data.tables import numbers
from bglp.data.tables.content import NotData

NAME = "Glooko"
_FILE_NAME = re.compile(r"(?i)(?P<stream>[a-z_]+)_data_\d+(\.csv)?(\.\w+)?")
_SUBFOLDER = re.compile(r"(?i)(insulin|manual)[ _]data")
_SERIAL = ".*(serial|serie|seriale).*"
# The fewest columns of each file that is read, and where its amounts are.
_STREAMS: dict[str, tuple[int, dict[str, int]]] = {
    "cgm": (3, {}),
    "bolus": (8, {"carbs": 3, "bolus": 5}),
    "basal": (6, {RATE: 4, "basal": 5}),
    "carbs": (2, {"carbs": 1}),
    "cgm_carbs": (2, {"carbs": 1}),
    "food": (6, {"carbs": 2}),
    "manual_insulin": (4, {"bolus": 2}),
}
_NOT_READ = {
    "bg": "finger sticks",
    "insulin": "daily totals of insulin",
    "alarms": "alarms",
    "exercise": "exercise without steps",
    "medication": "medication other than insulin",
    "notes": "notes",
}


def claims(table: pd.DataFrame, path: Path) -> bool:
    """Tell whether a table has the name and the shape of a file in an export."""
    stream, header = _stream(path), list(table.columns)
    if stream == "cgm":  # people also give their own files this name
        return len(header) == 3 and bool(unit_in(header[1]) and named(header[2:], _SERIAL))
    if stream in ("bg", "insulin"):
        return len(header) >= 4 and bool(named(header[-1:], _SERIAL))
    is_timed = bool(named(header[:1], ".*(stamp|stempel|datage|marca|dataeora|tijd|tid|aika).*"))
    return is_timed and (stream in _NOT_READ or len(header) >= _STREAMS.get(stream, (99,))[0])


def read(table: pd.DataFrame, path: Path, options: ReadOptions) -> list[Recording]:
    stream = _stream(path)
    if stream in _NOT_READ:
        raise NotData(table.attrs["source"], _NOT_READ[stream])
    amounts = {kind: table.iloc[:, position] for kind, position in _STREAMS[stream][1].items()}
    minutes = {}
    if stream == "basal":
        rate, minutes[RATE] = numbers(amounts[RATE]), table.iloc[:, 2]
        is_pumped = rate.notna() | (numbers(minutes[RATE]) > 0)
        # What a pump delivered repeats its rate; a stretch without a rate is a suspension.
        amounts = {RATE: rate.fillna(0).where(is_pumped), "basal": amounts["basal"].mask(is_pumped)}
    if stream == "manual_insulin":
        about = table.iloc[:, 1].fillna("") + " " + table.iloc[:, 3].fillna("")
        is_long = about.str.lower().str.contains(LONG_ACTING)
        amounts = {
            "bolus": amounts["bolus"].mask(is_long),
            "basal": amounts["bolus"].where(is_long),
        }
    (recording,) = from_columns(
        NAME,
        options,
        table,
        table.iloc[:, 0],
        table.iloc[:, 1] if stream == "cgm" else None,
        amounts=amounts,
        minutes=minutes,
        known=named(table.columns, _SERIAL),
    )
    recording.export = path.parent.parent if _SUBFOLDER.fullmatch(path.parent.name) else path.parent
    return [recording]


def _stream(path: Path) -> str:
    match = _FILE_NAME.fullmatch(path.name)
    return match["stream"].lower() if match else ""
