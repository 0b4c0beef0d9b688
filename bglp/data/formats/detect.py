"""Telling a file's format from its content, or for a few formats from its name."""

import re
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import replace
from pathlib import Path
from types import ModuleType

import numpy as np
import pandas as pd

from bglp.data.formats import (
    androidaps,
    apple_health,
    camaps,
    carelink,
    clarity,
    dexcom,
    glooko,
    libreview,
    nightscout,
    ohio,
    openaps,
    plain,
    shanghai,
    t1d_uom,
    tandem,
    tidepool,
)
from bglp.data.formats.collection import parquet_tables, text_pieces
from bglp.data.formats.columns import named
from bglp.data.formats.common import without_deleted
from bglp.data.formats.plain.people import person_column
from bglp.data.formats.rows import rows_by_person
from bglp.data.parsing.options import ReadOptions, setting
from bglp.data.recording import Recording
from bglp.data.tables import find_tables, limits, table_of_frame
from bglp.data.tables.binary import PARQUET_MARK
from bglp.data.tables.content import NotData, to_utf8
from bglp.data.tables.listing import DataFile
from bglp.data.tables.markup import as_record, parse_xml
from bglp.data.tables.records import parse_json, record_tables
from bglp.errors import InputError

# Each has `read(table, path, options)`. Any other table is plain.
# These are known by their header alone, with `matches(header)`, so it is found below any title:
_BY_HEADER = (clarity, libreview, carelink, shanghai, tandem, tidepool)
# and these by their values or their file's name, with `claims(table, path)`.
_BY_CONTENT = (androidaps, nightscout, openaps, dexcom, libreview, tidepool)
# What is left of an export whose header no longer matches.
_IDENTIFYING = (
    r"device|serialnumber|patientinfo|sourcedeviceid|transmitterid|(bwz|bgreading).*|column\d+"
)
_TIMED = re.compile(rb"(?i)time|date|sgv|eventtype|glucose|\d:\d\d")
_NO_TABLE = "no table with times in it"


def read_file(file: DataFile, options: ReadOptions) -> Iterator[Recording | InputError]:
    """Yield a file's recordings, and for each sheet or table that gives none, the reason.

    The reason is a `NotData` for content of some other kind, and else a fault in it.
    """
    path = file.path
    stream = t1d_uom.FILE_NAME.fullmatch(path.name)
    try:
        if stream and stream["stream"].lower() != "glucose":
            yield t1d_uom.read_events(path, file.read(), stream["stream"].lower(), stream["person"])
            return
        for found in _read_content(file, options):
            if stream and isinstance(found, Recording):
                found.format, found.person = t1d_uom.NAME, stream["person"]
            yield found
    except InputError as error:
        yield error


def read_frame(frame: pd.DataFrame, source: str, options: ReadOptions) -> list[Recording]:
    """Read a DataFrame as a table in a file would be read."""
    return _read_table(table_of_frame(frame, source), Path(source), options)


def _read_content(file: DataFile, options: ReadOptions) -> Iterator[Recording | InputError]:
    def is_header(row: Sequence[str]) -> bool:
        return any(export.matches(row) for export in _BY_HEADER) or plain.matches(row, options)

    path, head = file.path, next(file.blocks(), b"")
    opening = head[:200].translate(None, b"\0\xef\xbb\xbf\xfe\xff \t\r\n")
    is_xml = opening.startswith(b"<") and not opening.startswith(b"<stata_dta>")
    is_called_json = bool(opening) and path.suffix.lower() == ".json"
    if head.startswith(PARQUET_MARK):
        yield from _read_pieces(parquet_tables(file, options), path, options)
        return
    if is_xml and apple_health.matches(head):
        yield from apple_health.read(file.blocks(), path, options)
        return
    if is_xml and re.search(rb"(?i)<(html|ClinicalDocument)\b", head[:2000]):
        raise NotData(path, "a web page or a clinical document")
    if is_xml or is_called_json or opening.startswith((b"{", b"[{", b"[]")):
        text = to_utf8(path, file.read(limits.DOCUMENT_BYTES), options.encoding)[0]
        if not _TIMED.search(text, 0, limits.SEVERAL_TABLES_BYTES):
            raise NotData(path, "JSON or XML, but without records that have a time")
        root = parse_xml(path, text) if is_xml else None
        if root is not None and ohio.matches(root):
            yield ohio.read(root, path, options)
            return
        tables = record_tables(path, parse_json(path, text) if root is None else [as_record(root)])
    elif camaps.matches(head):
        yield from camaps.read(
            to_utf8(path, file.read(), options.encoding)[0].decode(), path, options
        )
        return
    elif pieces := text_pieces(file, head, is_header, options):
        yield from _read_pieces(pieces, path, options)
        return
    else:
        tables = find_tables(path, file.read(), is_header, options.encoding)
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


def _read_pieces(
    pieces: Iterable[pd.DataFrame], path: Path, options: ReadOptions
) -> list[Recording]:
    """Return the recordings in all the pieces of a file.

    All are read before any is returned, so that a fault in one piece leaves out the whole file.
    """
    found = (recording for piece in pieces for recording in _read_table(piece, path, options))
    return [replace(recording, source=str(path)) for recording in found]


def _read_table(table: pd.DataFrame, path: Path, options: ReadOptions) -> list[Recording]:
    if table.empty:
        reason = "a header, but no glucose readings below it" if table.shape[1] else _NO_TABLE
        raise NotData(table.attrs["source"], reason)
    export = _export_of(table, path)
    if export or named(table.columns, _IDENTIFYING):
        table.attrs["identifying"] = True
    kept = without_deleted(nightscout.without_uploaders(table) if export is nightscout else table)
    if kept.empty:
        raise NotData(table.attrs["source"], "every record is marked as deleted")
    recordings = (
        _read_export(export, kept, path, options) if export else plain.read(kept, path, options)
    )
    for recording in recordings[:1]:
        recording.dropped["deleted record"] = len(table) - len(kept)
    return recordings


def _export_of(table: pd.DataFrame, path: Path) -> ModuleType | None:
    if glooko.claims(table, path):
        return glooko
    by_header = (x for x in _BY_HEADER if x.matches(list(table.columns)))
    return next(by_header, None) or next((x for x in _BY_CONTENT if x.claims(table, path)), None)


def _read_export(
    export: ModuleType, table: pd.DataFrame, path: Path, options: ReadOptions
) -> list[Recording]:
    # Researchers stack their participants' exports and add a column of ids.
    person = person_column(table, options, in_export=True, has_readings=export is not glooko)
    if person is None:
        return export.read(table, path, options)
    return [
        replace(recording, person=name)
        for name, rows in rows_by_person(person, np.ones(len(table), bool)).items()
        for recording in export.read(table.iloc[rows].drop(columns=person.name), path, options)
    ]
