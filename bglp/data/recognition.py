"""Recognising a person by their readings, whatever their id, without keeping the readings.

A mark is the hash of 12 readings one stride apart, rounded to 0.1 mmol/L, with the time of the
first. One of each stride is kept for every 3 hours of a record. To look a person up, every such run
of their readings is hashed, so a part of a record is found, also thinned, in other units or at
other dates.
"""

import base64
import zlib
from collections.abc import Iterable
from dataclasses import dataclass
from typing import Self

import numpy as np
import pandas as pd
from numpy.typing import NDArray
from pydantic import NaiveDatetime, field_validator

from bglp.data.cohort import MG_DL_PER_MMOL_L, Person
from bglp.data.grid import Rows, nearest_slot, sound_readings
from bglp.data.interval import usual_interval
from bglp.utils.digest import digest
from bglp.utils.settings import Settings

# Stored marks depend on the first three.
_RUN_LENGTH = 12
_STRIDES_MIN = (15, 30, 60)
_MULTIPLIER = np.uint64(0x9E3779B97F4A7C15)
_SPACING_MIN = 3 * 60
_FEWEST_LEVELS = 5
"""The fewest distinct values in a run that is marked: a flatter one could be anyone's."""
_UNIT_FACTORS = (MG_DL_PER_MMOL_L, 18.0)
_SAME_TIME_MIN = 8
"""A time moves by up to this much when it is put on a grid."""


class Known(Settings):
    """Someone whom a model has learned from."""

    id: str
    marks: str
    """The marks of the person's readings, packed as text."""
    fingerprint: str = ""
    """A digest of the person's whole record."""
    learned_until: NaiveDatetime | None = None
    """The end of what was learned from. None if the person may never be scored."""

    @classmethod
    def of(cls, person: Person, learned_until: pd.Timestamp | None = None) -> Self:
        return cls(
            id=person.id,
            marks=_pack(np.hstack([_marks(person, stride) for stride in _STRIDES_MIN])),
            fingerprint=fingerprint(person),
            learned_until=learned_until,
        )

    @field_validator("marks")
    @classmethod
    def _can_be_unpacked(cls, marks: str) -> str:
        try:
            _unpack(marks)
        except (ValueError, zlib.error):
            raise ValueError("is damaged") from None
        return marks


@dataclass(frozen=True)
class Match:
    """A known person whose readings were found in the record that was looked up."""

    known: Known
    shift: pd.Timedelta
    """How much later the same readings are dated now: the largest shift, if there are several."""
    is_whole: bool = False
    """Whether it is the very same record, with no reading more or less."""


class Recogniser:
    """Looks people up among those who are known."""

    def __init__(self, known: Iterable[Known]) -> None:
        self._known = tuple(known)
        unpacked = [_unpack(someone.marks) for someone in self._known]
        hashes, minutes = np.hstack([np.empty((2, 0), np.int64), *unpacked])
        owners = np.repeat(np.arange(len(unpacked)), [marks.shape[1] for marks in unpacked])
        self._marks = pd.DataFrame({"hash": hashes, "then": minutes, "owner": owners})
        # Release 0.2.0 kept only the first stride, and so at most one mark for each 3 hours.
        blocks = (marks[1] // _SPACING_MIN for marks in unpacked)
        is_complete = all(len(own) < 4 or (np.diff(own) <= 0).any() for own in blocks)
        self._strides = _STRIDES_MIN if is_complete else _STRIDES_MIN[:1]

    def can_recognise(self, person: Person) -> bool:
        """Tell whether the person's readings are frequent enough to be found among the marks."""
        interval = usual_interval(person.readings["time"])
        return interval < 5 or any(stride % interval == 0 for stride in self._strides)

    def matches(self, person: Person) -> list[Match]:
        """Return everyone whose readings the person shares, the closest match first."""
        if not self._known:
            return []
        seen = pd.concat(
            pd.DataFrame({"hash": _hashes(_levels(runs, factor)), "now": minutes})
            for minutes, runs in (_runs(person, stride) for stride in _STRIDES_MIN)
            for factor in _UNIT_FACTORS
        )
        hits = seen.merge(self._marks, on="hash").drop_duplicates()
        shifts = {
            owner: agreed
            for owner, own in hits.groupby("owner")
            if len(agreed := _agreed_shifts(own))
        }
        whole = {fingerprint(person), fingerprint(person, 15)}
        same = [Match(k, pd.Timedelta(0), True) for k in self._known if k.fingerprint in whole]
        return same + [
            Match(self._known[owner], pd.Timedelta(minutes=shifts[owner].max()))
            for owner in sorted(shifts, key=lambda owner: -len(shifts[owner]))
            if self._known[owner].fingerprint not in whole
        ]


def fingerprint(person: Person, interval: int = 5) -> str:
    """Return a digest of a whole record, the one that a run.json of format 1 holds."""
    readings = sound_readings(person)
    slots, which = np.unique(nearest_slot(readings["time"], interval), return_inverse=True)
    means = np.bincount(which, readings["glucose"]) / np.bincount(which)
    return digest(slots * interval, means.astype(np.float32))


def _agreed_shifts(hits: pd.DataFrame) -> Rows:
    """Return the shifts in time at which the matching marks prove that readings are shared.

    One mark at its own time is proof. At another time it may be chance, so it takes two.
    """
    shift = (hits["now"] - hits["then"]).to_numpy()
    shift, then = np.where(np.abs(shift) <= _SAME_TIME_MIN, 0, shift), hits["then"].to_numpy()
    order = np.argsort(shift)
    shift, then = shift[order], then[order]
    seconded = (np.diff(shift) <= _SAME_TIME_MIN) & (np.diff(then) != 0)
    return shift[(shift == 0) | np.append(seconded, False) | np.append(False, seconded)]


def _runs(person: Person, stride: int) -> tuple[Rows, NDArray[np.float64]]:
    """The minute of each reading that starts a run, and the run's readings in a row."""
    readings = sound_readings(person)
    minutes = np.asarray(readings["time"], "datetime64[s]").astype(np.int64) / 60
    wanted = minutes + stride
    nearest = np.searchsorted((minutes[:-1] + minutes[1:]) / 2, wanted)
    is_near = np.abs(minutes[nearest] - wanted) <= _STRIDES_MIN[0] / 2
    # A broken run ends up at the extra place, and stays there.
    following = np.append(np.where(is_near, nearest, len(minutes)), len(minutes))
    places = [np.arange(len(minutes))]
    while len(places) < _RUN_LENGTH:
        places.append(following[places[-1]])
    whole = np.column_stack(places)[places[-1] < len(minutes)]
    return minutes[whole[:, 0]].astype(np.int64), readings["glucose"].to_numpy(float)[whole]


def _marks(person: Person, stride: int) -> Rows:
    minutes, runs = _runs(person, stride)
    levels, otherwise = (_levels(runs, factor) for factor in _UNIT_FACTORS)
    variety = 1 + (np.diff(np.sort(levels)) > 0).sum(axis=1)
    block = minutes // _SPACING_MIN
    survives_conversion = (levels == otherwise).all(axis=1)
    # A thinned copy of a 5-minute record has only some of its runs, so marks take turns.
    is_in_turn = (minutes // 5 - block) % (stride // 5) == 0
    order = np.lexsort((-variety, ~survives_conversion, ~is_in_turn, block))
    order = order[variety[order] >= _FEWEST_LEVELS]
    chosen = order[np.unique(block[order], return_index=True)[1]]
    return np.array([_hashes(levels[chosen]), minutes[chosen]])


def _levels(runs: NDArray[np.float64], factor: float) -> Rows:
    return np.rint(runs * 10 / factor).astype(np.int64)


def _hashes(levels: Rows) -> Rows:
    """Return a hash of each run: 32 bits, fewer than a run holds, so that it cannot be reversed."""
    state = np.zeros(len(levels), np.uint64)
    for column in levels.T.astype(np.uint64):
        state = (state ^ (state >> np.uint64(29)) ^ column) * _MULTIPLIER
    return (state >> np.uint64(32)).astype(np.uint32).view(np.int32).astype(np.int64)


def _pack(marks: Rows) -> str:
    hashes, minutes = marks
    columns = np.array([hashes, np.diff(minutes, prepend=0)]).astype("<i4")
    return base64.b64encode(zlib.compress(columns.tobytes())).decode()


def _unpack(marks: str) -> Rows:
    """Return packed marks as a row of hashes, and a row of their minutes since 1970."""
    hashes, steps = np.frombuffer(zlib.decompress(base64.b64decode(marks)), "<i4").reshape(2, -1)
    return np.array([hashes, steps.cumsum()], np.int64)
