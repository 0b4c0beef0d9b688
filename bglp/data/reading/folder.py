"""Reading a file, or every file in a folder or archive, into people."""

from collections import Counter, defaultdict
from collections.abc import Callable, Iterable, Iterator, Sequence
from dataclasses import replace
from pathlib import Path

from bglp.data.checks.copies import remove_copies
from bglp.data.formats.detect import read_file
from bglp.data.identity import Grouping, group_by_person
from bglp.data.identity.names import printable
from bglp.data.parsing.options import ReadOptions, setting
from bglp.data.reading.assemble import FilePerson, assemble
from bglp.data.reading.selection import select
from bglp.data.recording import Recording
from bglp.data.tables.content import NotData
from bglp.data.tables.listing import DataFile, list_files
from bglp.errors import InputError

_Result = tuple[tuple[FilePerson, ...], tuple[str, ...]]
_Found = Iterable[tuple[Path, Recording | InputError]]
_LONGEST_MESSAGE = 1000


def read_people(
    path: Path,
    options: ReadOptions,
    patients: Sequence[str] | None = None,
    files: Iterable[DataFile] | None = None,
) -> _Result:
    """Return the people in `path`, or in `files` of it, and notes on how they were read."""
    listed = None if files is None else list(files)

    def read(options: ReadOptions) -> Iterator[tuple[Path, Recording | InputError]]:
        for file in list_files(path) if listed is None else listed:
            yield from ((file.path, found) for found in read_file(file, options))

    return people_of(path, read, options, patients)


def people_of(
    root: Path,
    read: Callable[[ReadOptions], _Found],
    options: ReadOptions,
    patients: Sequence[str] | None = None,
) -> _Result:
    """Turn into people what `read` finds: recordings, and the reasons why a file gives none."""
    grouping, problems, mapped = _grouped(root, read, options.for_person())
    faults = [error for error in problems if not isinstance(error, NotData)]
    passed_over = [error for error in problems if isinstance(error, NotData)] + grouping.passed_over
    if faults and (options.unusable == "error" or not grouping.people):
        raise faults[0]
    if not grouping.people:
        if {str(error.path) for error in passed_over} == {str(root)}:
            raise passed_over[0]
        raise _nothing(f"{root} holds no glucose readings", _passed_over_notes(root, passed_over))
    _check_mapped(options.for_person(), mapped)
    _read_singled_out(root, read, options, grouping)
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


def data_name(people: Sequence[FilePerson], path: Path | None = None) -> str:
    """Return what to call the data in titles. One person's file is often called by their name."""
    stem = "" if path is None else printable(path.resolve().name.partition(".")[0])
    if len(people) > 1 and stem and not any(stem in person.id for person in people):
        return stem
    formats = dict.fromkeys(person.formats[0] for person in people)
    count = "1 person" if len(people) == 1 else f"{len(people)} people"
    return f"{', '.join(formats)} ({count})"


def _grouped(
    root: Path, read: Callable[[ReadOptions], _Found], options: ReadOptions
) -> tuple[Grouping, list[InputError], set[str]]:
    """Return the people, the problems, and the entries of `columns` that were found."""
    results = list(read(options))
    found = [(path, x) for path, x in results if isinstance(x, Recording)]
    problems = [x for _, x in results if isinstance(x, InputError)]
    mapped = {header for _, recording in found for header in recording.mapped}
    return group_by_person(root, found, options.person_from), problems, mapped


def _read_singled_out(
    root: Path, read: Callable[[ReadOptions], _Found], options: ReadOptions, grouping: Grouping
) -> None:
    """Read the files again for the people who have `columns` of their own.

    Who is who is known only after a first reading.
    """
    alike = defaultdict(list)
    for name in options.singled_out():
        alike[str(options.for_person(name).columns)].append(name)
    for names in alike.values():
        own = options.for_person(names[0])
        again, problems, _ = _grouped(root, read, own)
        try:
            chosen = select(again.people, names, again.former_ids, setting("columns"))
        except InputError as error:
            faults = (_left_out(x) for x in problems if not isinstance(x, NotData))
            raise _nothing(str(error), faults) from None
        grouping.people.update({name: again.people[name] for name in chosen})
        mapped = {x for name in chosen for found in again.people[name] for x in found.mapped}
        _check_mapped(own, mapped | set(options.for_person().columns or {}))


def _check_mapped(options: ReadOptions, mapped: set[str]) -> None:
    for header in options.columns or {}:
        if header not in mapped:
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
