"""Joining files that are evidently one person's."""

from collections.abc import Iterator, Sequence

import numpy as np

from bglp.data.checks.sensor import blend
from bglp.data.parsing.options import setting
from bglp.data.recording import Recording

_PROBE = 24
_BESIDE_MIN = 8
_Series = tuple[np.ndarray, np.ndarray]


def join_overlapping(people: dict[str, list[Recording]], names: list[str]) -> dict[str, str]:
    """Join those of `names` who share readings or an owner, and return whom each has become."""
    joined = {name: name for name in names}
    if len(names) < 2:
        return joined
    series = {name: _series(people[name]) for name in names}
    for pair in [*_sharing_readings(series), *_sharing_an_owner(people, names)]:
        keep, other = sorted(joined[name] for name in pair)
        if keep == other or _disagree(_series(people[keep]), _series(people[other])):
            continue
        people[keep] += people.pop(other)
        people[keep][0].notes.append(
            f"{other} is taken as more of the same person, since the files share readings or an "
            f"owner; set {setting('person_from')} to file to keep them apart"
        )
        joined = {name: keep if into == other else into for name, into in joined.items()}
    return joined


def _series(recordings: Sequence[Recording]) -> _Series:
    """Return a person's readings as minutes and values, in order.

    Seconds are dropped, since one export may keep those that another leaves out.
    """
    minutes = np.concatenate([x.readings["time"].to_numpy() for x in recordings]) // 60
    glucose = np.concatenate([x.readings["glucose"].to_numpy() for x in recordings])
    minutes, first = np.unique(minutes, return_index=True)
    return minutes, glucose[first]


def _compare(series: _Series, minutes: np.ndarray, glucose: np.ndarray) -> _Series:
    """Mark which of these times the series also has, and at which it has the same value."""
    at = np.searchsorted(series[0], minutes).clip(max=len(series[0]) - 1)
    shared = series[0][at] == minutes
    return shared, shared & (np.abs(series[1][at] - glucose) < 1)


def _sharing_readings(series: dict[str, _Series]) -> Iterator[tuple[str, str]]:
    """Yield the pairs of series that overlap: one holds the first readings of the other."""
    names = [name for name, (minutes, _) in series.items() if len(minutes) >= _PROBE]
    minutes, glucose = (np.array([series[x][part][:_PROBE] for x in names]) for part in (0, 1))
    for name in names:
        shared, equal = _compare(series[name], minutes, glucose)
        matches = (equal.sum(axis=1) >= _PROBE // 2) & (equal == shared).all(axis=1)
        for other in np.flatnonzero(matches):
            if np.ptp(glucose[other, equal[other]]) > 0:  # two flat lines prove nothing
                yield name, names[other]


def _sharing_an_owner(
    people: dict[str, list[Recording]], names: list[str]
) -> list[tuple[str, str]]:
    first: dict[int, str] = {}
    owned = [(x.owner, name) for name in names for x in people[name] if x.owner is not None]
    return [(first.setdefault(owner, name), name) for owner, name in owned]


def _count_beside(minutes: np.ndarray, others: np.ndarray) -> int:
    """Count the readings taken while the other series was running, and not in its gaps."""
    starts, ends = (np.searchsorted(others, minutes + x) for x in (-_BESIDE_MIN, _BESIDE_MIN))
    return int(((ends > starts) & (others[0] <= minutes) & (minutes <= others[-1])).sum())


def _disagree(one: _Series, other: _Series) -> bool:
    """Tell whether two series are two people's, whatever name both carry.

    They are if they have different readings at the same time.
    """
    if not len(one[0]) or not len(other[0]):
        return False
    overlap = min(_count_beside(one[0], other[0]), _count_beside(other[0], one[0]))
    if overlap >= _PROBE // 2 and _compare(one, *other)[1].sum() < 0.8 * overlap:
        return True
    # One file may hold a copy of the other's readings among its own.
    return any(blend(60 * minutes, glucose) for minutes, glucose in (one, other))
