"""The lists of records in JSON or XML, however deep they lie, each as a table."""

import json
import re
from collections import Counter, defaultdict
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from bglp.data.tables import limits
from bglp.data.tables.content import NotData
from bglp.errors import InputError

Record = dict[str, Any]
# Names that say nothing of the records under them. Lists under these, or under dates, are joined.
_WRAPPERS = ("result", "entries", "treatments", "data", "records")
_ENVELOPE = re.compile(r"^(header|body|meta|metadata)\.")
_DATED = re.compile(r"\d[-/.]\d\d?[-/.]\d|^1\d{9}|^.{8,}\d:\d\d")
# What holds for each record of a list when it is stated beside the list. An 'id' or a name at the
# top of a document may be that of the document.
_OF_A_DOCUMENT = r"(patient|subject|participant)\W?_?id|units?|(utc|time_?zone)_?offset"
_OF_A_RECORD = rf"{_OF_A_DOCUMENT}|(\w+\W?)?id|patient|subject|participant|person|user|\w*name"
_DEEPEST_FIELD = 4
_SAMPLE = 200
_OTHER_BYTES = bytes(set(range(256)) - set(b'"[]{}'))


def parse_json(path: Path, text: bytes) -> list[Any]:
    """Return the documents of a file: there is one, or one on each line."""
    _check_nesting(path, text)
    decoder, decoded, position, documents = json.JSONDecoder(), text.decode(), 0, []
    try:
        while start := re.compile(r"\S").search(decoded, position):
            document, position = decoder.raw_decode(decoded, start.start())
            documents.append(document)
    except json.JSONDecodeError as error:
        raise InputError(f"{path}, line {error.lineno}: not valid JSON ({error.msg})") from None
    except (RecursionError, ValueError):
        raise InputError(f"{path}: not valid JSON, or a number is too long") from None
    return documents


def record_tables(path: Path, documents: list[Any]) -> list[pd.DataFrame]:
    """Return a table for each list. A nested field is named as `nutrition.carbohydrate.net`."""
    records = [x for part in documents for x in (part if isinstance(part, list) else [part])]
    lists = dict(_lists(records, "")) if _are_records(records) else {}
    # One object alone is a setting or a state, such as a closed loop's last decision.
    if not lists or (lists.get("") is records and documents == records[:1]):
        raise NotData(path, "no list of records that have a time")
    tables = []
    for name, own in lists.items():
        rows = [dict(_fields(record)) for record in own]
        names = Counter(field for row in rows for field in row)
        limits.check_cells(path, len(rows) * len(names), limits.PARQUET_CELLS // 2)
        cells = {field: pd.array([row.get(field) for row in rows], "str") for field in names}
        tables.append(pd.DataFrame(cells, index=pd.RangeIndex(1, len(rows) + 1)))
        source = f"{path}, list {name}" if name and len(lists) > 1 else str(path)
        tables[-1].attrs.update(source=source, sheet=name, decimal=".", guessed_encoding=None)
        tables[-1].attrs.update(identifying=True, lists=len(lists))
    return tables


def _check_nesting(path: Path, text: bytes) -> None:
    """Count the brackets outside strings, before any memory is spent on what they hold."""
    text = text.replace(b"\\\\", b"").replace(b'\\"', b"")
    depth = parts = quotes = 0
    for start in range(0, len(text), limits.MEGABYTE):
        block = text[start : start + limits.MEGABYTE].translate(None, _OTHER_BYTES)
        if len(marks := np.frombuffer(block, np.uint8)):
            quoted = quotes + np.cumsum(marks == ord('"'))
            steps = np.isin(marks, list(b"[{")).astype(int) - np.isin(marks, list(b"]}"))
            steps[quoted % 2 == 1] = 0
            depths = depth + np.cumsum(steps)
            depth, parts, quotes = depths[-1], parts + int((steps > 0).sum()), quoted[-1]
            limits.check_nesting(path, depths.max(), parts)


def _lists(records: list[Record], name: str) -> Iterator[tuple[str, list[Record]]]:
    """Yield the records; or, if they are only there to hold lists of others, those lists."""
    sample = records[:_SAMPLE]
    inner = sum(len(rows) for record in sample for _, rows in _nested(record))
    are_dated = any(_DATED.search(text) for x in sample for _, text in _fields(x))
    if inner < (3 * len(sample) if are_dated else 1):
        yield name, records
        return
    found: dict[str, list[Record]] = defaultdict(list)
    for record in records:
        shared = re.compile(_OF_A_RECORD if len(records) > 1 else _OF_A_DOCUMENT, re.IGNORECASE)
        about = {field: text for field, text in _fields(record) if shared.fullmatch(field)}
        for keys, rows in _nested(record):
            is_bare = len(records) == 1 and len(keys) == 1 and keys[0] in _WRAPPERS
            telling = [x for x in keys if x not in _WRAPPERS and not _DATED.search(x)]
            found[_valid(".".join(filter(None, [name, *telling])))] += (
                rows if is_bare else [_under(about, row) for row in rows]
            )
    for inner_name, rows in found.items():
        yield from _lists(rows, inner_name)


def _under(about: Record, row: Record) -> Record:
    """Return a record with the fields of the one that holds it.

    The record's own fields win, except that its own id must not hide whose it is.
    """
    return about | row | ({"id": about["id"]} if "id" in about else {})


def _nested(record: Record, *keys: str) -> Iterator[tuple[tuple[str, ...], list[Record]]]:
    for key, value in record.items():
        if isinstance(value, dict):
            yield from _nested(value, *keys, key)
        elif _are_records(value) and (key in _WRAPPERS or _is_dated(value)):
            yield (*keys, key), value


def _are_records(value: object) -> bool:
    return isinstance(value, list) and bool(value) and all(isinstance(x, dict) for x in value)


def _is_dated(value: object) -> bool:
    if isinstance(value, dict | list):
        return any(map(_is_dated, value.values() if isinstance(value, dict) else value[:_SAMPLE]))
    return bool(_DATED.search(str(value)[:50]))


def _fields(record: Record, prefix: str = "", depth: int = 1) -> Iterator[tuple[str, str]]:
    for name, value in record.items():
        if isinstance(value, dict) and len(value) == 1 and next(iter(value)).startswith("$"):
            (value,) = value.values()  # MongoDB's {"$numberLong": "..."}
        if isinstance(value, dict):
            if depth < _DEEPEST_FIELD:
                yield from _fields(value, _ENVELOPE.sub("", f"{prefix}{name}."), depth + 1)
        elif value is not None and not isinstance(value, list) and (text := _valid(str(value))):
            yield _valid(prefix + name), text


def _valid(text: str) -> str:
    return text.strip() if text.isascii() else text.strip().encode(errors="replace").decode()
