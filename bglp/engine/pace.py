"""Estimating the time left for a batch of jobs or trials, and noticing one that hangs."""

from collections import Counter, defaultdict, deque
from collections.abc import Mapping
from dataclasses import dataclass

from bglp.engine.progress import clock

_FEWEST_TO_COMPARE = 3
_TIMES_LONGER = 5
_LEAST_SECONDS_TO_NAME = 60
_LOOKS_REMEMBERED = 20


@dataclass(frozen=True)
class Load:
    """What is known of a job's or a trial's cost before it runs."""

    kind: str
    """Work of one kind takes time in proportion to its size."""
    size: float = 1
    pool: str = ""
    """Work of one pool takes turns on the same workers."""


class Pace:
    """Learns from the jobs or trials that have ended how long the others will take.

    Each is known by its name, such as "job 3 of Fitting". A `running` argument gives, by name, the
    seconds for which each has run so far.
    """

    def __init__(self, unfinished: Mapping[str, Load]) -> None:
        self._unfinished = dict(unfinished)
        self._ended: dict[str, list[tuple[float, float]]] = defaultdict(list)
        self._workers: deque[Counter[str]] = deque(maxlen=_LOOKS_REMEMBERED)
        self._named: set[str] = set()

    def end(self, work: str, seconds: float | None) -> None:
        """Note that work has ended. Give no seconds if they are untypical, as for a stored fit."""
        load = self._unfinished.pop(work)
        if seconds is not None and load.size > 0:
            self._ended[load.kind].append((seconds, load.size))

    def seconds_left(self, running: Mapping[str, float]) -> float | None:
        """Estimate the time left. None until each kind has been timed, or if all left is late."""
        loads = self._unfinished
        self._workers.append(Counter(loads[work].pool for work in running if work in loads))
        if not {load.kind for load in loads.values()} <= self._ended.keys():
            return None
        rates = {
            kind: sum(seconds for seconds, _ in ended) / sum(size for _, size in ended)
            for kind, ended in self._ended.items()
        }
        pools: dict[str, list[float]] = defaultdict(list)
        for work, load in loads.items():
            pools[load.pool].append(max(rates[load.kind] * load.size - running.get(work, 0), 0))
        ends = [
            max(*left, sum(left) / max(1, *(look[pool] for look in self._workers)))
            for pool, left in pools.items()
        ]
        return max(ends, default=0) or None

    def overdue(self, running: Mapping[str, float]) -> list[str]:
        """Return a note, once for each, on work that has run far longer than any of its kind."""
        notes = []
        for work, seconds in running.items():
            if seconds < _LEAST_SECONDS_TO_NAME or work in self._named:
                continue
            load = self._unfinished.get(work)
            if load and len(ended := self._ended.get(load.kind, ())) >= _FEWEST_TO_COMPARE:
                longest = max(took * max(load.size / size, 1) for took, size in ended)
                if seconds > _TIMES_LONGER * longest:
                    self._named.add(work)
                    notes.append(
                        f"{work} has run for {clock(seconds)}, and others like it took at most "
                        f"{clock(longest)}: if it hangs, cluster.job_minutes ends such work"
                    )
        return notes


def what_runs(running: Mapping[str, float]) -> str:
    """Say how many jobs or trials are running, and which has run the longest."""
    if not running:
        return "none running"
    work = max(running, key=running.__getitem__)
    return f"{len(running)} running, {work} for {clock(running[work])}"
