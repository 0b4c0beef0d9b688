"""Recordings to people: by the ids inside them, and else by where their files lie."""

from collections import Counter, defaultdict
from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path

from bglp.data.identity.companions import SensorFiles
from bglp.data.identity.names import file_name, folder_name, printable, shortened
from bglp.data.identity.overlap import join_overlapping
from bglp.data.parsing.options import setting
from bglp.data.recording import Recording
from bglp.data.tables.content import NotData

_Found = Sequence[tuple[Path, Recording]]
_NOBODYS = (
    "no readings, and nothing says whose it is: add a column of ids, or give each person a folder "
    f"and set {setting('person_from')} to folder"
)
_BESIDE_A_SENSOR = (
    f"its headers do not say what it holds; to use a column, map it with {setting('columns')}"
)


@dataclass(frozen=True)
class Grouping:
    """The recordings of each person, and those that were passed over."""

    people: dict[str, list[Recording]]
    former_ids: dict[str, str]
    """The id that each longer name, such as a file's whole path, stands for."""
    passed_over: list[NotData]


def group_by_person(root: Path, found: _Found, person_from: str | None) -> Grouping:
    """Give each recording with readings a person, then hand them the meals and doses beside it."""
    sorter = _Sorter(root, found, person_from)
    with_readings = [(path, x) for path, x in found if len(x.readings)]
    for path, recording in with_readings:
        if not recording.is_guess:
            sorter.add(path, recording)
    # A column that only looks like glucose is something else if it lies beside a named one.
    guesses = [(path, x, sorter.whose(path, x)) for path, x in with_readings if x.is_guess]
    for path, recording, beside in guesses:
        if beside is None:
            sorter.add(path, recording)
        else:
            sorter.pass_over(path, recording, _BESIDE_A_SENSOR)
    for path, recording in found:
        if not len(recording.readings):
            sorter.add_companion(path, recording)
    return sorter.result()


class _Sorter:
    def __init__(self, root: Path, found: _Found, person_from: str | None) -> None:
        self._root, self._person_from = root, person_from
        sheets = {(path, x.sheet) for path, x in found if len(x.readings)}
        self._sheet_counts = Counter(path for path, _ in sheets)
        self._people: dict[str, list[Recording]] = defaultdict(list)
        self._sensor_files = SensorFiles()
        self._passed_over: list[NotData] = []
        self._stated_ids: set[str] = set()
        self._sheet_names: set[str] = set()
        self._longer_names: dict[str, set[str]] = defaultdict(set)

    def add(self, path: Path, recording: Recording) -> None:
        name = self._name(path, recording)
        self._people[name].append(recording)
        if self._stated_id(recording) is not None:
            self._stated_ids.add(name)
        elif self._person_from != "folder":
            whole = file_name(self._root, path, recording)
            sheet = f"/{printable(recording.sheet)}" if recording.sheet else ""
            self._longer_names[whole].add(name)
            self._longer_names[whole + sheet].add(name)
            if sheet and name == whole + sheet:
                self._sheet_names.add(name)
        if len(recording.readings):
            self._sensor_files.add(name, path, recording.owner)

    def whose(self, path: Path, recording: Recording) -> str | None:
        """Return the person, among those added so far, to whom a recording belongs."""
        name = self._name(path, recording)
        if name in self._people:
            return name
        if self._stated_id(recording) is not None:
            return self._sensor_files.called(name, self._root)
        return self._sensor_files.whose(path, name, recording.owner)

    def add_companion(self, path: Path, recording: Recording) -> None:
        has_events = any(map(len, recording.events))
        is_empty = not has_events and not any(map(len, recording.signals.values()))
        is_stated = self._stated_id(recording) is not None
        if (is_stated or not is_empty) and (name := self.whose(path, recording)) is not None:
            self._people[name].append(recording)
        elif is_stated and (has_events or is_empty):
            self.add(path, recording)
        else:
            is_lost = has_events and self._sensor_files
            self.pass_over(path, recording, _NOBODYS if is_lost else recording.absence())

    def pass_over(self, path: Path, recording: Recording, reason: str) -> None:
        self._passed_over.append(NotData(recording.source or path, reason))

    def result(self) -> Grouping:
        people, unnamed = self._people, sorted(set(self._people) - self._stated_ids)
        joined = {x: x for x in unnamed} if self._person_from else join_overlapping(people, unnamed)
        short = shortened(sorted(set(joined.values())), self._sheet_names, self._stated_ids)
        people = dict(sorted((short.get(name, name), own) for name, own in people.items()))
        longer = {x: min(names) for x, names in self._longer_names.items() if len(names) == 1}
        former_ids = {
            name: short[joined[meant]]
            for name, meant in (longer | {x: x for x in unnamed}).items()
            if name not in people and meant in joined
        }
        return Grouping(people, former_ids, self._passed_over)

    def _stated_id(self, recording: Recording) -> str | None:
        return None if self._person_from else recording.person

    def _name(self, path: Path, recording: Recording) -> str:
        if (stated := self._stated_id(recording)) is not None:
            return printable(stated)
        if self._person_from == "folder":
            return folder_name(self._root, path.parent).partition("/")[0]
        if recording.export and not self._person_from and path != self._root:
            return folder_name(self._root, recording.export)
        name = file_name(self._root, path, recording)
        has_own_sheet = recording.sheet and self._sheet_counts[path] > 1
        return f"{name}/{printable(str(recording.sheet))}" if has_own_sheet else name
