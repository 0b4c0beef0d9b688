"""JSON records, as an array or as one object a line."""

import json
import re
from collections import Counter
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import pandas as pd

from bglp.data.reading import limits
from bglp.data.reading.content import NotData
from bglp.errors import InputError

_WRAPPERS = ("result", "entries", "treatments", "data", "records")
_DEEPEST = 3


def read_records(path: Path, text: str) -> pd.DataFrame:
    """Return a row for each record. A nested field is named as `nutrition.carbohydrate.net`."""
    records = [dict(_fields(record)) for record in _records(path, text)]
    names = Counter(name for record in records for name in record)
    limits.check_cells(path, len(records) * len(names), limits.PARQUET_CELLS // 2)
    cells = {name: pd.array([record.get(name) for record in records], "str") for name in names}
    table = pd.DataFrame(cells, index=pd.RangeIndex(1, len(records) + 1))
    table.attrs.update(source=str(path), decimal=".", guessed_encoding=None, identifying=True)
    return table


def _records(path: Path, text: str) -> list[dict[str, Any]]:
    decoder, position, documents = json.JSONDecoder(), 0, []
    try:
        while start := re.compile(r"\S").search(text, position):
            document, position = decoder.raw_decode(text, start.start())
            documents.append(document)
    except json.JSONDecodeError as error:
        raise InputError(f"{path}, line {error.lineno}: not valid JSON ({error.msg})") from None
    except (RecursionError, ValueError):
        raise InputError(
            f"{path}: the JSON is nested too deeply, or a number is too long"
        ) from None
    records = []
    for document in documents:
        if isinstance(document, dict):  # an API wraps its arrays; a backup may hold several
            lists = [document.get(name) for name in _WRAPPERS]
            document = [x for part in lists if isinstance(part, list) for x in part] or [document]
        records += document if isinstance(document, list) else [document]
    if not all(isinstance(record, dict) for record in records):
        raise NotData(path, "JSON, but not a list of records")
    return records


def _fields(record: dict[str, Any], prefix: str = "", depth: int = 1) -> Iterator[tuple[str, str]]:
    for name, value in record.items():
        if isinstance(value, dict) and len(value) == 1 and next(iter(value)).startswith("$"):
            (value,) = value.values()  # MongoDB's {"$numberLong": "..."}
        if isinstance(value, dict):
            if depth < _DEEPEST:
                yield from _fields(value, f"{prefix}{name}.", depth + 1)
        elif value is not None and not isinstance(value, list) and (text := _valid(str(value))):
            yield _valid(prefix + name), text


def _valid(text: str) -> str:
    return text.strip() if text.isascii() else text.strip().encode(errors="replace").decode()
