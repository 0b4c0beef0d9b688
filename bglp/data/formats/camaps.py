"""The text of Cambridge's closed loop, CamAPS: a section under a starred title for each stream."""

import re
from collections.abc import Iterator
from pathlib import Path

import pandas as pd

from bglp.data.formats.columns import key
from bglp.data.formats.rows import from_columns
from bglp.data.parsing.glucose import unit_in
from bglp.data.parsing.kinds import RATE
from bglp.data.parsing.options import ReadOptions
from bglp.data.recording import Recording
from bglp.data.tables.content import NotData
from bglp.errors import InputError

NAME = "CamAPS"
_SECTIONS = {
    "glucoseconcentration": "glucose",
    "meal": "carbs",
    "enteralbolusmeal": "carbs",
    "insulinbolus": "bolus",
    "insulininfusion": RATE,
}
_MARK = re.compile(rb"(?i)(Glucose_concentration|Insulin_(infusion|bolus))\s*\*{5,}\s+Time\s")
_TITLE = re.compile(r"(\w[\w ()]{0,60}?)\s*\*{5}")
# A time, an amount, and then a letter or the minutes that it lasts.
_ROW = re.compile(
    r"(?P<time>\S+\s+\d+:[\d:]+(?: ?[AaPp][Mm])?)\s+(?P<value>\S+)(?:\s+(?P<minutes>[0-9]+)\b)?"
)


def matches(opening: bytes) -> bool:
    opening = opening.replace(b"\0", b"")
    return b"*****" in opening and bool(_MARK.search(opening))


def read(text: str, path: Path, options: ReadOptions) -> Iterator[Recording | NotData]:
    sections: list[tuple[str, dict[int, str]]] = []
    for number, line in enumerate(map(str.strip, text.splitlines()), start=1):
        if starred := _TITLE.match(line):
            sections.append((starred[1], {}))
        elif line and sections:
            sections[-1][1][number] = line
    for title, lines in sections:
        source = f"{path}, section {title}"
        if kind := _SECTIONS.get(key(title)):
            yield _read_section(source, kind, lines, options)
        elif any(line[0].isdigit() for line in lines.values()):
            yield NotData(source, "neither sensor readings, meals nor doses")


def _read_section(source: str, kind: str, lines: dict[int, str], options: ReadOptions) -> Recording:
    header = " ".join(line for line in lines.values() if not line[0].isdigit()).lower()
    rows = {number: _ROW.match(line) for number, line in lines.items() if line[0].isdigit()}
    if faulty := [number for number, match in rows.items() if not match]:
        raise InputError(f"{source}, row {faulty[0]}: not a time and a number, set apart by spaces")
    cells = [match.groups() for match in rows.values() if match]
    table = pd.DataFrame(cells, list(rows), list(_ROW.groupindex), dtype="str")
    table.attrs.update(source=source, decimal=".", identifying=True)
    stated = "dmy" if "dd/mm" in header else "mdy" if "mm/dd" in header else None
    values = table["value"].rename(unit_in(header) or "value")
    (recording,) = from_columns(
        NAME,
        options.model_copy(update={"date_order": options.date_order or stated}),
        table,
        table["time"],
        values if kind == "glucose" else None,
        amounts={} if kind == "glucose" else {kind: values},
        minutes={"bolus": table["minutes"]},
        known=table.columns,
    )
    return recording
