"""Telling a file's format from its content, or for T1D-UOM its name."""

from collections.abc import Sequence
from dataclasses import replace
from pathlib import Path

import numpy as np
import pandas as pd

from bglp.data import limits
from bglp.data.content import NotData, read_bytes, to_utf8
from bglp.data.formats import (
    azt1d,
    carelink,
    clarity,
    libreview,
    nightscout,
    ohio,
    plain,
    shanghai,
    t1d_uom,
)
from bglp.data.formats.columns import named
from bglp.data.options import ReadOptions, setting
from bglp.data.recording import Recording, rows_by_person
from bglp.data.tables import read_tables, table_of_frame

# Each has `matches(header)` and `read(table, path, options)`. Any other table is plain.
_EXPORTS = (clarity, libreview, carelink, shanghai, azt1d)
# What is left of an export whose header no longer matches.
_IDENTIFYING = "device|serialnumber|patientinfo|sourcedeviceid|transmitterid|(bwz|bgreading).*"


def read_file(path: Path, options: ReadOptions) -> list[Recording]:
    """Raises `NotData` for a file of no known format, and `InputError` for a faulty one."""
    if stream := t1d_uom.FILE_NAME.fullmatch(path.name):
        if stream["stream"].lower() != "glucose":
            return [t1d_uom.read_events(path, stream["stream"].lower(), stream["person"])]
        return [
            replace(x, format=t1d_uom.NAME, person=stream["person"])
            for x in _read_content(path, options)
        ]
    return _read_content(path, options)


def read_frame(frame: pd.DataFrame, source: str, options: ReadOptions) -> list[Recording]:
    """Read a DataFrame as a table in a file would be read."""
    table = table_of_frame(frame, source)
    if not _is_header(list(table.columns), options):
        raise NotData(source, plain.what_is_missing(options))
    return _read_table(table, Path(source), options)


def _is_header(row: Sequence[str], options: ReadOptions) -> bool:
    return any(export.matches(row) for export in _EXPORTS) or plain.matches(row, options)


def _read_content(path: Path, options: ReadOptions) -> list[Recording]:
    content = read_bytes(path)
    opening = content[:200].translate(None, b"\0\xef\xbb\xbf\xfe\xff \t\r\n")
    is_called_json = bool(opening) and path.suffix.lower() == ".json"
    if is_called_json or opening.startswith((b"<", b"{", b"[{", b"[]")):
        limits.check_size(path, len(content), limits.DOCUMENT_BYTES)
        text = to_utf8(path, content, options.encoding)[0].decode().strip()
        return [(ohio if opening.startswith(b"<") else nightscout).read(text, path, options)]

    tables = read_tables(path, content, lambda row: _is_header(row, options), options.encoding)
    if not tables:
        raise NotData(path, plain.what_is_missing(options))
    recordings = []
    for table in tables:
        for recording in _read_table(table, path, options):
            if len(tables) > 1:
                recording.readings.attrs["sheet"] = table.attrs["sheet"]
            guess = table.attrs["guessed_encoding"]
            if guess and not (recording.person or "").isascii():
                recording.notes.append(f"the id is read as {guess}; else set {setting('encoding')}")
            recordings.append(recording)
    if not any(
        len(recording.readings) or any(map(len, recording.events)) for recording in recordings
    ):
        raise NotData(path, "a header, but no glucose readings with a time")
    return recordings


def _read_table(table: pd.DataFrame, path: Path, options: ReadOptions) -> list[Recording]:
    if table.empty:
        return []
    export = next((x for x in _EXPORTS if x.matches(list(table.columns))), None)
    table.attrs["identifying"] = bool(export or named(table.columns, _IDENTIFYING))
    if export is None:
        return plain.read(table, options)
    # Researchers stack their participants' exports and add a column of ids.
    person = plain.person_column(table, options, in_export=True)
    if person is None:
        return export.read(table, path, options)
    return [
        replace(recording, person=name)
        for name, rows in rows_by_person(person, np.ones(len(table), bool)).items()
        for recording in export.read(table.iloc[rows].drop(columns=person.name), path, options)
    ]
