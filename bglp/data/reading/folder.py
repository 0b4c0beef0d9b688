"""Reading a file, or every file in a folder or archive, into people."""

from collections import Counter, defaultdict
from collections.abc import Iterable, Sequence
from dataclasses import replace
from pathlib import Path

from bglp.data.checks.copies import remove_copies
from bglp.data.formats.detect import read_file
from bglp.data.identity import group_by_person
from bglp.data.reading.assemble import FilePerson, assemble
from bglp.data.reading.content import NotData
from bglp.data.reading.options import ReadOptions, setting
from bglp.data.reading.recording import Recording
from bglp.data.reading.selection import select
from bglp.data.tables.listing import File, list_files
from bglp.errors import InputError

_Result = tuple[tuple[FilePerson, ...], tuple[str, ...]]
_LONGEST_MESSAGE = 1000


def read_people(
    path: Path,
    options: ReadOptions,
    patients: Sequence[str] | None = None,
    files: Iterable[File] | None = None,
) -> _Result:
    """Return the people in `path`, or in `files` of it, and notes on how they were read."""
    found: list[tuple[Path, Recording]] = []
    problems: list[InputError] = []
    for file in list_files(path) if files is None else files:
        try:
            results = list(read_file(file.path, file.read(), options))
        except InputError as error:
            results = [error]
        found += [(file.path, x) for x in results if isinstance(x, Recording)]
        problems += [x for x in results if isinstance(x, InputError)]
    return people_of(path, found, options, patients, problems)


def people_of(
    root: Path,
    found: Sequence[tuple[Path, Recording]],
    options: ReadOptions,
    patients: Sequence[str] | None = None,
    problems: Sequence[InputError] = (),
) -> _Result:
    """Turn recordings into people. `problems` are the reasons why other files gave none."""
    grouping = group_by_person(root, found, options.person_from)
    faults = [error for error in problems if not isinstance(error, NotData)]
    passed_over = [error for error in problems if isinstance(error, NotData)] + grouping.passed_over
    if faults and (options.unusable == "error" or not grouping.people):
        raise faults[0]
    if not grouping.people:
        if {str(error.path) for error in passed_over} == {str(root)}:
            raise passed_over[0]
        raise _nothing(f"{root} holds no glucose readings", _passed_over_notes(root, passed_over))
    _check_mapped(options, [recording for _, recording in found])
    remove_copies(grouping.people)
    try:
        chosen = select(grouping.people, patients, grouping.former_ids)
    except InputError as error:  # the person may be in a file that could not be read
        raise _nothing(str(error), map(_left_out, faults)) from None

    people, noted = [], defaultdict(list)
    for name in chosen:
        recordings = grouping.people[name]
        try:
            person = assemble(name, recordings, options)
        except InputError as error:
            faults.append(error)
            continue
        if person is None:
            noted[_why_empty(recordings)].append(name)
            continue
        former = tuple(x for x, current in grouping.former_ids.items() if current == name)
        people.append(replace(person, former_ids=former))
        for note in person.notes:
            noted[note].append(name)
    if faults and (options.unusable == "error" or not people):
        raise faults[0]
    skipped = _passed_over_notes(root, passed_over)
    if not people:
        dropped = sum((x.dropped for name in chosen for x in grouping.people[name]), Counter[str]())
        counts = [f"{reason}: {count:,}" for reason, count in dropped.items()]
        lacks = {x.lack: None for name in chosen for x in grouping.people[name] if x.lack}
        raise _nothing(f"{root} holds no usable glucose readings", [*counts, *lacks, *skipped])
    if options.unusable == "error" and (empty := set(chosen) - {x.id for x in people}):
        raise InputError(f"{min(empty)}: {_why_empty(grouping.people[min(empty)], verdict='')}")
    notes = [f"{_some(names)}: {note}" for note, names in noted.items()]
    return tuple(people), (*map(_left_out, faults), *skipped, *notes)


def _check_mapped(options: ReadOptions, recordings: Sequence[Recording]) -> None:
    for header in options.columns or {}:
        if not any(header in recording.mapped for recording in recordings):
            raise InputError(
                f"{setting('columns')}: no table that was read has a column {header!r}"
            )


def _why_empty(recordings: Sequence[Recording], verdict: str = ", so left out") -> str:
    dropped = sum((recording.dropped for recording in recordings), Counter[str]())
    causes = [reason for reason, _ in dropped.most_common(1)]
    return f"no glucose readings{verdict}" + "".join(f" (most rows: {x})" for x in causes)


def _left_out(fault: InputError) -> str:
    return f"left out as unusable: {fault}"


def _passed_over_notes(root: Path, passed_over: Iterable[NotData]) -> list[str]:
    names = defaultdict(list)
    for error in passed_over:
        below = str(error.path).removeprefix(f"{root}/")
        name = below.replace(str(root), root.name, 1) if below == str(error.path) else below
        names[error.reason].append(name if name.isprintable() else ascii(name))
    return [f"passed over {', '.join(dict.fromkeys(own))}: {why}" for why, own in names.items()]


def _nothing(problem: str, details: Iterable[str]) -> InputError:
    return InputError("; ".join([problem, *details])[:_LONGEST_MESSAGE])


def _some(names: list[str]) -> str:
    return ", ".join(names[:5]) + (f" and {len(names) - 5} more" if len(names) > 5 else "")
