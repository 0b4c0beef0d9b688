"""Values for every slot of a cohort, of which only a bounded part is ever in memory."""

import os
import weakref
from collections.abc import Callable, Hashable
from contextlib import suppress
from dataclasses import dataclass
from functools import cached_property, partial
from itertools import pairwise
from operator import attrgetter
from tempfile import TemporaryFile
from typing import IO

import numpy as np
from cachetools import LRUCache
from numpy.lib.stride_tricks import sliding_window_view

from bglp.data.grid import Rows, Timeline
from bglp.utils.digest import digest

KEPT_BYTES = 200 * 10**6
FILED_BYTES = 2 * 10**9
_SLOTS_IN_A_GROUP = 2**16
_MANY_GROUPS = 16


class Groups:
    """A timeline's people in groups of neighbours, and the arrays last made for them."""

    def __init__(self, timeline: Timeline) -> None:
        _, first = np.unique(timeline.bounds[:-1] // _SLOTS_IN_A_GROUP, return_index=True)
        self.starts = timeline.bounds[first]
        people = list(timeline.people())
        self.people = [people[a:b] for a, b in pairwise([*first, len(people)])]
        self._slots = timeline.bounds[-1]
        self._kept: LRUCache[Hashable, np.ndarray] = LRUCache(KEPT_BYTES, attrgetter("nbytes"))
        self._filed: dict[Hashable, Callable[[], np.ndarray]] = {}

    def keep(
        self, key: Hashable, make: Callable[[], np.ndarray], is_sweep: bool = False
    ) -> np.ndarray:
        """Return the array of this key, which is made again if it was evicted.

        In a sweep over many groups, each would be evicted before its next use unless all fit in
        memory, so they go to a file.
        """
        if (values := self._kept.get(key)) is not None:
            return values
        if key in self._filed:
            return np.asarray(self._filed[key]())
        values = make()
        values.flags.writeable = False
        if is_sweep and 2 * values.nbytes / len(values) * self._slots > self._kept.maxsize:
            self._put_in_file(key, values)
        elif values.nbytes <= self._kept.maxsize:
            self._kept[key] = values
        return values

    @cached_property
    def _file(self) -> IO[bytes]:
        file = TemporaryFile(buffering=0)  # noqa: SIM115
        weakref.finalize(self, file.close)
        return file

    def _put_in_file(self, key: Hashable, values: np.ndarray) -> None:
        with suppress(OSError):  # on a full disk, the values are made again
            start = self._file.seek(0, os.SEEK_END)
            if (
                start + values.nbytes <= FILED_BYTES
                and self._file.write(values.data) == values.nbytes
            ):
                self._filed[key] = partial(
                    np.memmap, self._file, values.dtype, "r", start, values.shape
                )


@dataclass(frozen=True)
class SlotValues:
    """Indexed like an array with a row for each slot, but made only for the people asked about."""

    groups: Groups
    key: Hashable
    of_person: Callable[[slice], np.ndarray]
    """Given a person's slots, returns a row for each."""

    def __getitem__(self, rows: Rows) -> np.ndarray:
        """Return the values at these rows. Each line of a matrix of rows must be one person's."""
        parts = self._by_group(rows)
        gather = partial(self._gather, parts, partial(np.take, axis=0))
        if len(parts) < _MANY_GROUPS:
            return gather()
        # Every member asks for the same rows, whose groups may be too many to keep.
        return self.groups.keep((self.key, digest(rows)), gather)

    def ending_at(self, origins: Rows, steps: int) -> np.ndarray:
        """Return (origins, steps): the values up to and including each origin."""
        return self._gather(self._by_group(origins), partial(ending_at, steps=steps))

    def _by_group(self, rows: Rows) -> list[tuple[int, Rows]]:
        if not rows.size or len(self.groups.starts) == 1:
            return [(0, rows)]
        leading = rows if rows.ndim == 1 else rows[:, 0]
        numbers = np.searchsorted(self.groups.starts, leading, side="right") - 1
        cuts = np.flatnonzero(np.diff(numbers)) + 1
        return list(zip(numbers[np.append(0, cuts)].tolist(), np.split(rows, cuts), strict=True))

    def _gather(
        self, parts: list[tuple[int, Rows]], pick: Callable[[np.ndarray, Rows], np.ndarray]
    ) -> np.ndarray:
        starts, is_sweep = self.groups.starts, len(parts) >= _MANY_GROUPS
        picked = [pick(self._of_group(n, is_sweep), rows - starts[n]) for n, rows in parts]
        return picked[0] if len(picked) == 1 else np.concatenate(picked)

    def _of_group(self, number: int, is_sweep: bool) -> np.ndarray:
        def make() -> np.ndarray:
            values = np.concatenate([self.of_person(own) for own in self.groups.people[number]])
            return np.ascontiguousarray(values)

        return self.groups.keep((self.key, number), make, is_sweep)


def ending_at(series: np.ndarray, origins: Rows, steps: int) -> np.ndarray:
    return sliding_window_view(series, steps)[origins - steps + 1]
