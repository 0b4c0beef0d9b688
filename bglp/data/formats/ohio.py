"""The XML of the OhioT1DM cohort: a training and a testing file for each person."""

from pathlib import Path
from xml.etree.ElementTree import Element

import numpy as np
import pandas as pd

from bglp.data.formats.rows import from_columns
from bglp.data.parsing.kinds import RATE, TEMPORARY_RATE
from bglp.data.parsing.options import ReadOptions
from bglp.data.parsing.times import read_times
from bglp.data.recording import Recording, event_rows
from bglp.data.tables import numbers
from bglp.data.tables.markup import local_name

NAME = "OhioT1DM"
_BASAL_HOLDS_MIN = 365 * 24 * 60  # only changes are logged
# Section, kind of event, and the attribute with the amount. A bolus's carbs repeat a meal's.
_EVENTS = (
    ("meal", "carbs", "carbs"),
    ("bolus", "bolus", "dose"),
    ("basal", RATE, "value"),
    ("temp_basal", TEMPORARY_RATE, "value"),
    ("basis_steps", "activity", "value"),
    ("acceleration", "activity", "value"),
)


def matches(root: Element) -> bool:
    section = root.find("{*}glucose_level")
    return section is not None and all("ts" in event.attrib for event in section[:1])


def read(root: Element, path: Path, options: ReadOptions) -> Recording:
    options = options.model_copy(update={"date_order": options.date_order or "dmy"})
    glucose = _section(root, "glucose_level", path)
    (recording,) = from_columns(NAME, options, glucose, glucose["ts"], glucose["value"])
    recording.person = root.get("id", "").strip() or None
    recording.readings["is_test"] = "testing" in path.name.lower() or (
        path.parent.name.lower() == "test" and "training" not in path.name.lower()
    )
    recording.dropped["finger stick"] = len(root.findall("{*}finger_stick/{*}event"))
    for section, kind, attribute in _EVENTS:
        rows = _section(root, section, path)
        begin, amounts = rows["ts"].fillna(rows["ts_begin"]), numbers(rows[attribute])
        usable = begin.notna() & amounts.notna()
        recording.dropped["event without a time or amount"] += int((~usable).sum())
        times = read_times(begin[usable], options.date_order)
        ends = read_times(rows["ts_end"].fillna(begin)[usable], options.date_order)
        minutes = _BASAL_HOLDS_MIN if kind == RATE else np.maximum(ends.clock - times.clock, 0) / 60
        recording.events.append(event_rows(kind, times, amounts[usable], minutes))
    read = {"glucose_level", "finger_stick", *(section for section, *_ in _EVENTS)}
    if unused := [name for x in root if len(x) and (name := local_name(x.tag)) not in read]:
        recording.notes.append(f"sections not used: {', '.join(unused)}")
    return recording


def _section(root: Element, name: str, path: Path) -> pd.DataFrame:
    events = root.findall(f"{{*}}{name}/{{*}}event")
    cells = {
        attribute: [event.get(attribute, "").strip() or None for event in events]
        for attribute in ("ts", "ts_begin", "ts_end", "value", "carbs", "dose")
    }
    rows = pd.DataFrame(cells, index=pd.RangeIndex(1, len(events) + 1), dtype="str")
    rows.attrs.update(source=f"{path}, section {name}", decimal=".")
    return rows
