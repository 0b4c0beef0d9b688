"""Apple Health's export.xml. It runs to gigabytes, so it is streamed, and few records are kept."""

import codecs
import re
from collections import Counter
from collections.abc import Iterator
from itertools import chain
from pathlib import Path
from xml.parsers import expat

import pandas as pd

from bglp.data.checks.sensor import is_regular
from bglp.data.formats.rows import from_columns
from bglp.data.parsing.glucose import with_units
from bglp.data.parsing.options import ReadOptions
from bglp.data.parsing.times import read_times
from bglp.data.recording import Recording
from bglp.data.tables import limits, numbers
from bglp.data.tables.content import unicode_form
from bglp.data.tables.markup import entities_refused
from bglp.errors import InputError

NAME = "Apple Health"
_TYPES = {
    "HKQuantityTypeIdentifierBloodGlucose": "glucose",
    "HKQuantityTypeIdentifierDietaryCarbohydrates": "carbs",
    "HKQuantityTypeIdentifierInsulinDelivery": "insulin",
    "HKQuantityTypeIdentifierStepCount": "activity",
    "HKQuantityTypeIdentifierHeartRate": "heart_rate",
}
_ATTRIBUTES = ("type", "sourceName", "unit", "startDate", "endDate", "value")
_METADATA = ("HKInsulinDeliveryReason", "HKWasUserEntered", "HKFoodType")
_REASONS = {"basal": "(?i)1|.*basal", "bolus": "(?i)2|.*bolus"}
_AT_ONCE_MIN = 5
_BATCH, _LONGEST_TAG = 50_000, 16 * limits.MEGABYTE
_ROOT = re.compile(r"<HealthData[\s>]")


def matches(opening: bytes) -> bool:
    return bool(_ROOT.search(_decoder(opening).decode(opening)))


def read(blocks: Iterator[bytes], path: Path, options: ReadOptions) -> list[Recording]:
    records = _Records(path)
    table = records.parse(blocks)
    table.attrs.update(source=str(path), decimal=".", identifying=True)
    kinds = table["type"].map(_TYPES)
    table, kinds = (x[table["startDate"].notna()] for x in (table, kinds))
    recording = _readings(table[kinds == "glucose"], options)
    rows, kinds = (x[kinds != "glucose"] for x in (table, kinds))

    values, end = numbers(rows["value"]), rows["endDate"].fillna(rows["startDate"])
    minutes = (read_times(end).instants - read_times(rows["startDate"]).instants) / 60
    is_spread = (kinds == "insulin") & (minutes > _AT_ONCE_MIN)
    reason = rows["HKInsulinDeliveryReason"]
    amounts = {kind: values.where(reason.str.fullmatch(x)) for kind, x in _REASONS.items()}
    amounts["carbs"] = values.where(kinds == "carbs")
    # A phone and a watch count the same steps.
    steps = values.where(kinds == "activity")
    totals = steps.groupby(rows["sourceName"]).transform("sum")
    amounts["activity"] = steps.mask(totals < totals.max())
    (events,) = from_columns(
        NAME,
        options,
        rows[["value", "HKFoodType"]].assign(heart_rate=values.where(kinds == "heart_rate")),
        rows["startDate"].where(is_spread | (kinds == "carbs"), end),
        amounts=amounts,
        minutes=dict.fromkeys(_REASONS, is_spread * minutes),
        left_out={
            "insulin that is neither basal nor bolus": (kinds == "insulin") & reason.isna(),
            "steps from a second device": steps.notna() & amounts["activity"].isna(),
        },
        known=["value", "HKFoodType"],
        keep_signals=True,
    )
    recording.events, recording.signals = events.events, events.signals
    recording.dropped += events.dropped + records.left_out
    return [recording]


def _readings(rows: pd.DataFrame, options: ReadOptions) -> Recording:
    """Return the sensor's readings, without finger sticks.

    Meters and sensors write the same type of record. Their apps differ in how often they do.
    """
    is_meter = rows["HKWasUserEntered"] == "1"
    seconds = pd.Series(read_times(rows["startDate"]).instants, rows.index)[~is_meter]
    for _, own in seconds.groupby(rows["sourceName"], dropna=False):
        in_doubt = len(own) < len(seconds) / 2
        is_meter[own.index] = not is_regular(own.to_numpy(), in_doubt)
    (recording,) = from_columns(
        NAME,
        options,
        rows,
        rows["startDate"],
        with_units(rows["value"], rows["unit"]),
        left_out={"finger stick": is_meter},
        known=rows.columns,
    )
    return recording


class _Records:
    """Collects the wanted records. One inside another element repeats one that stands alone."""

    def __init__(self, path: Path) -> None:
        self.left_out = Counter[str]()
        self._path, self._depth, self._is_kept = path, 0, False
        self._rows: list[list[str | None]] = []
        self._tables: list[pd.DataFrame] = []
        self._parser = expat.ParserCreate()
        self._parser.StartElementHandler, self._parser.EndElementHandler = self._start, self._end

    def parse(self, blocks: Iterator[bytes]) -> pd.DataFrame:
        first = next(blocks)
        decoder, fed = _decoder(first), 0
        # What precedes the root is skipped: some versions of iOS write it wrongly, and without it
        # there can be no entities.
        opening = decoder.decode(first)
        prologue = _ROOT.split(opening, maxsplit=1)[0]
        if "<!ENTITY" in prologue:
            raise entities_refused(self._path)
        opening = "\n" * prologue.count("\n") + opening[len(prologue) :]
        try:
            for text in chain([opening], map(decoder.decode, blocks)):
                self._parser.Parse(block := text.replace("\v", " ").encode())  # some apps write it
                fed += len(block)
                limits.check_size(
                    f"a tag of {self._path}", fed - self._parser.CurrentByteIndex, _LONGEST_TAG
                )
            self._parser.Parse(b"", True)
        except expat.ExpatError as error:
            raise InputError(f"{self._path} is not valid XML: {error}") from None
        self._store()
        return pd.concat(self._tables, ignore_index=True).rename(lambda number: number + 1)

    def _start(self, tag: str, attributes: dict[str, str]) -> None:
        self._depth += 1
        if self._depth == 2:
            self._is_kept = tag == "Record" and attributes.get("type") in _TYPES
            if self._is_kept:
                if len(self._rows) == _BATCH:
                    self._store()
                self._rows.append([attributes.get(x) or None for x in (*_ATTRIBUTES, *_METADATA)])
            elif tag == "Record":
                self.left_out["record of another type"] += 1
        elif self._depth > limits.DOCUMENT_DEPTH:
            limits.check_nesting(self._path, self._depth, 0)
        elif self._is_kept and (name := attributes.get("key")) in _METADATA:
            self._rows[-1][len(_ATTRIBUTES) + _METADATA.index(name)] = attributes.get("value")

    def _end(self, tag: str) -> None:
        self._depth -= 1

    def _store(self) -> None:
        """Move the collected rows into a table, which takes less memory than Python's strings."""
        self._tables.append(
            pd.DataFrame(self._rows, columns=[*_ATTRIBUTES, *_METADATA], dtype="str")
        )
        self._rows = []
        limits.check_nesting(self._path, 0, sum(map(len, self._tables)))


def _decoder(opening: bytes) -> codecs.IncrementalDecoder:
    return codecs.getincrementaldecoder(unicode_form(opening) or "utf-8")("replace")
