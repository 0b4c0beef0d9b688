"""Telling a file's format from its content, or for Glooko and T1D-UOM from its name."""

from collections.abc import Iterator, Sequence
from dataclasses import replace
from pathlib import Path

import numpy as np
import pandas as pd

from bglp.data.formats import (
    carelink,
    clarity,
    glooko,
    libreview,
    nightscout,
    ohio,
    plain,
    shanghai,
    t1d_uom,
    tandem,
    tidepool,
)
from bglp.data.formats.columns import named
from bglp.data.formats.plain.people import person_column
from bglp.data.formats.rows import rows_by_person
from bglp.data.reading import limits
from bglp.data.reading.content import NotData, to_utf8
from bglp.data.reading.options import ReadOptions, setting
from bglp.data.reading.recording import Recording
from bglp.data.tables import find_tables, table_of_frame
from bglp.data.tables.records import read_records
from bglp.errors import InputError

# Each has `matches(header)` and `read(table, path, options)`. Any other table is plain.
_EXPORTS = (clarity, libreview, carelink, shanghai, tandem, tidepool)
# What is left of an export whose header no longer matches.
_IDENTIFYING = (
    r"device|serialnumber|patientinfo|sourcedeviceid|transmitterid|(bwz|bgreading).*|column\d+"
)
_NO_TABLE = "no table with times in it"


def read_file(path: Path, content: bytes, options: ReadOptions) -> Iterator[Recording | InputError]:
    """Yield a file's recordings, and for each sheet or table that gives none, the reason.

    The reason is a `NotData` for content of some other kind, and else a fault in it.
    """
    stream = t1d_uom.FILE_NAME.fullmatch(path.name)
    try:
        if stream and stream["stream"].lower() != "glucose":
            yield t1d_uom.read_events(path, content, stream["stream"].lower(), stream["person"])
            return
        for found in _read_content(path, content, options):
            if stream and isinstance(found, Recording):
                found.format, found.person = t1d_uom.NAME, stream["person"]
            yield found
    except InputError as error:
        yield error


def read_frame(frame: pd.DataFrame, source: str, options: ReadOptions) -> list[Recording]:
    """Read a DataFrame as a table in a file would be read."""
    return _read_table(table_of_frame(frame, source), Path(source), options)


def _read_content(
    path: Path, content: bytes, options: ReadOptions
) -> Iterator[Recording | InputError]:
    def is_header(row: Sequence[str]) -> bool:
        return any(export.matches(row) for export in _EXPORTS) or plain.matches(row, options)

    opening = content[:200].translate(None, b"\0\xef\xbb\xbf\xfe\xff \t\r\n")
    is_called_json = bool(opening) and path.suffix.lower() == ".json"
    if is_called_json or opening.startswith((b"<", b"{", b"[{", b"[]")):
        limits.check_size(path, len(content), limits.DOCUMENT_BYTES)
        text = to_utf8(path, content, options.encoding)[0].decode().strip()
        yield from _read_document(text, path, options)
        return
    tables = find_tables(path, content, is_header, options.encoding)
    if not tables:
        raise NotData(path, _NO_TABLE)
    for table in tables:
        try:
            recordings = _read_table(table, path, options)
        except InputError as error:
            yield error
            continue
        for recording in recordings:
            recording.source = table.attrs["source"]
            recording.sheet = table.attrs.get("sheet") if len(tables) > 1 else None
            guess = table.attrs["guessed_encoding"]
            if guess and not (recording.person or "").isascii():
                recording.notes.append(f"the id is read as {guess}; else set {setting('encoding')}")
            yield recording


def _read_document(text: str, path: Path, options: ReadOptions) -> list[Recording]:
    if text.startswith("<"):
        return [ohio.read(text, path, options)]
    if not any(word in text.lower() for word in ("time", "date", "sgv", "eventtype")):
        raise NotData(path, "JSON, but without records that have a time")
    table = read_records(path, text)
    if nightscout.matches(list(table.columns)):
        return [nightscout.read(table, options)]
    return _read_table(table, path, options)


def _read_table(table: pd.DataFrame, path: Path, options: ReadOptions) -> list[Recording]:
    if table.empty:
        reason = "a header, but no glucose readings below it" if table.shape[1] else _NO_TABLE
        raise NotData(table.attrs["source"], reason)
    export = next((x for x in _EXPORTS if x.matches(list(table.columns))), None)
    if glooko.claims(table, path):
        export = glooko
    elif export is None and tidepool.holds_records(table):
        export = tidepool
    if export or named(table.columns, _IDENTIFYING):
        table.attrs["identifying"] = True
    if export is None:
        return plain.read(table, path, options)
    # Researchers stack their participants' exports and add a column of ids.
    person = person_column(table, options, in_export=True, has_readings=export is not glooko)
    if person is None:
        return export.read(table, path, options)
    return [
        replace(recording, person=name)
        for name, rows in rows_by_person(person, np.ones(len(table), bool)).items()
        for recording in export.read(table.iloc[rows].drop(columns=person.name), path, options)
    ]
