"""Reading a file, or every file in a folder, into people."""

import os
from collections import Counter, defaultdict
from collections.abc import Iterable, Mapping, Sequence
from pathlib import Path

from bglp.data.assemble import FilePerson, assemble
from bglp.data.content import NotData
from bglp.data.formats.detect import read_file
from bglp.data.identity import group_by_person
from bglp.data.options import ReadOptions
from bglp.data.recording import Recording
from bglp.data.selection import select
from bglp.errors import InputError

_DATA_SUFFIXES = {"", ".csv", ".tsv", ".tab", ".txt", ".dat", ".gz", ".json", ".jsonl", ".ndjson"}
_DATA_SUFFIXES |= {".xml", ".xls", ".xlsx", ".xlsm", ".parquet", ".pq"}
_Result = tuple[tuple[FilePerson, ...], tuple[str, ...]]


def list_files(path: Path) -> list[Path]:
    """Every file below `path`, but not hidden ones or the lock files of spreadsheets."""
    if not path.exists():
        raise InputError(f"{path} does not exist")
    if not path.is_dir():
        return [path]

    def is_shown(name: str) -> bool:
        return not name.startswith((".", "~$", "__MACOSX"))

    def refuse(error: OSError) -> None:
        raise InputError(f"{error.filename}: {error.strerror}")

    files, visited = [], set()
    for folder, folders, names in os.walk(path, onerror=refuse, followlinks=True):
        visited.add(Path(folder).resolve())
        folders[:] = [
            x for x in folders if is_shown(x) and Path(folder, x).resolve() not in visited
        ]
        files += [Path(folder, name) for name in names if is_shown(name)]
    return sorted(files)


def read_people(
    path: Path,
    options: ReadOptions,
    patients: Sequence[str] | None = None,
    files: Iterable[Path] | None = None,
) -> _Result:
    """The people in `path`, or in `files` of it, and notes on how they were read."""
    found: list[tuple[Path, Recording]] = []
    passed_over = defaultdict(list)
    for file in list_files(path) if files is None else files:
        try:
            if file != path and not (file.is_file() and file.suffix.lower() in _DATA_SUFFIXES):
                raise NotData(file, "not a kind of file that holds readings")
            found += [(file, recording) for recording in read_file(file, options)]
        except NotData as error:
            if file == path:
                raise
            passed_over[error.reason].append(_shown(file.relative_to(path)))
    skipped = [f"passed over {', '.join(names)}: {why}" for why, names in passed_over.items()]
    if not found:
        raise InputError("; ".join([f"{path} holds no glucose readings", *skipped])[:1000])
    recordings = group_by_person(path, found, options.person_from)
    people, notes = assemble_people(path, recordings, patients, options)
    return people, (*skipped, *notes)


def assemble_people(
    path: Path | str,
    recordings: Mapping[str, Sequence[Recording]],
    patients: Sequence[str] | None,
    options: ReadOptions,
) -> _Result:
    people, noted = [], defaultdict(list)
    for name in select(recordings, patients):
        person = assemble(name, recordings[name], options)
        if person:
            people.append(person)
        for note in person.notes if person else ["no glucose readings, so left out"]:
            noted[note].append(name)
    if not people:
        dropped = sum((x.dropped for own in recordings.values() for x in own), Counter[str]())
        counts = [f"{reason}: {count:,}" for reason, count in dropped.items()]
        raise InputError("; ".join([f"{path} holds no usable glucose readings", *counts]))
    return tuple(people), tuple(f"{_some(names)}: {note}" for note, names in noted.items())


def _some(names: list[str]) -> str:
    return ", ".join(names[:5]) + (f" and {len(names) - 5} more" if len(names) > 5 else "")


def _shown(path: Path) -> str:
    return str(path) if str(path).isprintable() else ascii(str(path))
