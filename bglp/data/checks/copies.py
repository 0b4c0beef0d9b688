"""Readings that one person's file has copied from another's."""

from collections import Counter
from collections.abc import Mapping, Sequence

import numpy as np

from bglp.data.recording import Recording

COPIED = "copy of another person's reading"
_SHORTEST_RUN = 12
_DAY_OF_READINGS = 288
_LONGEST_STEP_MIN = 20
_VALUES = 2**14  # tenths of a mg/dL fit below this
_SAMPLED_ABOVE, _SAMPLED_MINUTES = 200_000, 53
_People = Mapping[str, Sequence[Recording]]


def remove_copies(people: _People) -> None:
    """Remove each copy from the person whom it fits less, and note that in their recordings."""
    if len(people) < 2:
        return
    keys = {name: _sorted_keys(recordings) for name, recordings in people.items()}
    for pair in _suspects(keys):
        one, other = pair
        copy = np.union1d(_runs(keys[one], keys[other]), _runs(keys[other], keys[one]))
        if len(copy) < _SHORTEST_RUN:
            continue
        beside = {name: _readings_beside(keys[name], copy) for name in pair}
        is_blend = max(beside.values()) - min(beside.values()) >= len(copy) / 4
        # Failing that, a file that holds more than the copy is the one that it was added to.
        owner, holder = sorted(pair, key=lambda x: (beside[x] if is_blend else len(keys[x]), x))
        has_own = len(keys[holder]) > len(copy)
        if is_blend or (has_own and len(copy) >= _DAY_OF_READINGS):
            _remove(people[holder], copy)
            keys[holder] = _sorted_keys(people[holder])
            note = f"{len(copy):,} readings are a copy of those of {owner}, and are left out"
        else:
            note = (
                f"{len(copy):,} readings are the same as those of {owner}; if this is one person, "
                "leave one id out with dataset.patients"
            )
        people[holder][0].notes.append(note)


def _keys(recording: Recording) -> np.ndarray:
    """Return a number for each reading's minute and value."""
    tenths = np.rint(10 * recording.readings["glucose"].to_numpy().clip(0, 1000))
    return recording.readings["time"].to_numpy() // 60 * _VALUES + tenths.astype(np.int64)


def _sorted_keys(recordings: Sequence[Recording]) -> np.ndarray:
    keys = np.sort(np.concatenate([_keys(recording) for recording in recordings]), kind="stable")
    return keys[np.diff(keys, prepend=-1) != 0]


def _suspects(keys: Mapping[str, np.ndarray]) -> list[tuple[str, str]]:
    """Find pairs who agree, several times, on a reading and on those 15 and 30 minutes later."""
    is_large = sum(map(len, keys.values())) > _SAMPLED_ABOVE
    marks = []
    for own in keys.values():
        starts = own[own // _VALUES % _SAMPLED_MINUTES == 0] if is_large else own
        minutes, first = np.divmod(starts, _VALUES)
        second, third = (
            own[np.searchsorted(own, (minutes + later) * _VALUES).clip(max=len(own) - 1)] % _VALUES
            for later in (15, 30)
        )
        moves = (first != second) & (second != third)
        marks.append(((starts * _VALUES + second) * _VALUES + third)[moves])  # may wrap around
    everyone = np.concatenate(marks)
    order = np.argsort(everyone, kind="stable")
    owners = np.repeat(np.arange(len(marks)), list(map(len, marks)))[order]
    same = np.flatnonzero(np.diff(everyone[order]) == 0)
    counts, names = Counter(zip(owners[same], owners[same + 1], strict=True)), list(keys)
    return [(names[a], names[b]) for (a, b), n in sorted(counts.items()) if n >= 2 and a != b]


def _runs(own: np.ndarray, other: np.ndarray) -> np.ndarray:
    """Return the long stretches of `own` that `other` also has, except nearly flat ones."""
    edges = np.flatnonzero(np.diff(np.r_[False, np.isin(own, other, assume_unique=True), False]))
    long = [(a, b) for a, b in edges.reshape(-1, 2).tolist() if b - a >= _SHORTEST_RUN]
    runs = [own[a:b] for a, b in long if len(np.unique(own[a:b] % _VALUES)) >= 6]
    return np.concatenate([own[:0], *runs])


def _readings_beside(own: np.ndarray, copy: np.ndarray) -> int:
    """Count a person's other readings that were taken while the copied sensor was running."""
    minutes, copied = own[~np.isin(own, copy)] // _VALUES, copy // _VALUES
    after = np.searchsorted(copied, minutes)
    after = after[(after > 0) & (after < len(copied))]
    return int((copied[after] - copied[after - 1] <= _LONGEST_STEP_MIN).sum())


def _remove(recordings: Sequence[Recording], copy: np.ndarray) -> None:
    for recording in recordings:
        copied = np.isin(_keys(recording), copy)
        recording.readings = recording.readings[~copied]
        recording.dropped[COPIED] += int(copied.sum())
