"""Whose meals, doses or signals a file holds, when it has no readings of its own."""

from collections import defaultdict
from dataclasses import dataclass
from pathlib import Path

from bglp.data.identity.names import own_words


@dataclass(frozen=True)
class _SensorFile:
    person: str
    words: frozenset[str]
    owner: int | None


class SensorFiles:
    """The files that hold readings, by where they lie."""

    def __init__(self) -> None:
        self._below: dict[Path, set[_SensorFile]] = defaultdict(set)

    def __bool__(self) -> bool:
        return bool(self._below)

    def add(self, person: str, path: Path, owner: int | None) -> None:
        file = _SensorFile(person, own_words(person), owner)
        for place in (path, *path.parents):
            self._below[place].add(file)

    def whose(self, path: Path, name: str, owner: int | None) -> str | None:
        """Return the one person whom a file's place, name or owner points to."""
        place = next((x for x in (path, *path.parents) if x in self._below), None)
        if place is None:
            return None
        near, said = self._below[place], own_words(name)
        # Names that each have a word which the other lacks, as p1 and p2 do, are two people's.
        agrees = place == path or any(said <= x.words or x.words <= said for x in near)
        shared = frozenset.intersection(*(x.words for x in near))
        named = [x for x in near if x.words > shared and x.words - shared <= said]
        most = max((len(x.words) for x in named), default=0)
        return (
            _only({x.person for x in near} if agrees else set())
            or _only({x.person for x in named if len(x.words) == most})
            or _only({x.person for x in near if owner is not None and x.owner == owner})
        )

    def called(self, person: str, root: Path) -> str | None:
        """Return the one person whose file or id has the words of this id, as 'P01' has of 'p1'."""
        said = own_words(person)
        return _only({x.person for x in self._below.get(root, ()) if said and x.words == said})


def _only(people: set[str]) -> str | None:
    return people.pop() if len(people) == 1 else None
