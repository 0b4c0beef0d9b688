"""The actor beside the driver, which serves the fits and hears how the workers are getting on."""

import asyncio
import time
from collections.abc import Sequence
from contextlib import suppress
from dataclasses import dataclass, field
from pathlib import Path

import ray

from bglp.engine.cluster import nodes
from bglp.engine.cluster.faults import DIED, Fault, NodeDevice, cause_of_death
from bglp.engine.contract import Point
from bglp.engine.fits.server import FitServer

_SECONDS_TO_FIND_A_CAUSE = 30


@dataclass(frozen=True)
class Attempt:
    """A job, or a step of a trial, that a worker has begun."""

    work: str
    place: NodeDevice
    seconds_before: float
    """What the trial's earlier steps took."""
    dump: str
    """A file on the worker's node, to which it writes its stack if it crashes or overruns."""


@dataclass
class News:
    """What the workers have reported since the driver last asked."""

    warnings: list[str] = field(default_factory=list)
    points: dict[str, list[Point]] = field(default_factory=dict)
    """By the work that plotted them."""
    running: dict[str, float] = field(default_factory=dict)
    """For how many seconds each piece of work has run."""
    was_busy: bool = False
    fatal: Exception | None = None
    """An error that is no trial's fault, and that no retry can mend."""
    write_error: OSError | None = None


class Coordinator(FitServer):
    """The one actor of a run that all its workers talk to, on the driver's node.

    A worker calls `begin` and `end` around each attempt, and the driver polls `news`. If a worker
    dies, its claims on fits are released and the cause is kept for `take_fault`.
    """

    def __init__(self, folder: Path, gigabytes: float) -> None:
        super().__init__(folder, gigabytes)
        self._news = News()
        self._working: dict[str, tuple[Attempt, float]] = {}
        self._watches: dict[str, asyncio.Task] = {}
        self._faults: dict[str, Fault] = {}

    @ray.method(max_task_retries=0)  # or Ray would report its end, with the run's, as a failure
    async def never(self) -> None:
        """Never return. A worker's call to this is lost when it dies, which shows its death."""
        await asyncio.Event().wait()

    async def begin(self, worker: str, lifetime: Sequence[ray.ObjectRef], attempt: Attempt) -> None:
        """Note an attempt. `lifetime` holds the worker's call to `never`: Ray awaits no list."""
        self._working[worker] = attempt, time.monotonic() - attempt.seconds_before
        if worker not in self._watches:
            self._watches[worker] = asyncio.create_task(self._watch(worker, lifetime[0]))

    async def plot(self, work: str, points: Sequence[Point]) -> None:
        self._news.points.setdefault(work, []).extend(points)

    async def end(
        self, worker: str, warnings: Sequence[str], cause: str | None, fatal: Exception | None
    ) -> None:
        """Note an attempt's end, and its `cause` if that was a fault of the machine."""
        self._news.was_busy = True
        self._news.warnings += warnings
        self._news.fatal = self._news.fatal or fatal
        attempt, _ = self._working.pop(worker, (None, 0))
        if attempt and cause:
            self._faults[attempt.work] = Fault(attempt.place, cause)

    async def news(self) -> News:
        news, self._news = self._news, News()
        now = time.monotonic()
        news.running = {attempt.work: now - began for attempt, began in self._working.values()}
        news.was_busy |= bool(self._working)
        news.write_error = self.write_error
        return news

    async def take_fault(self, work: str) -> Fault | None:
        """Return why the work's process ended, or None if it did so before the work began."""
        for worker, (attempt, _) in list(self._working.items()):
            if attempt.work == work:
                await asyncio.wait([self._watches[worker]], timeout=_SECONDS_TO_FIND_A_CAUSE)
        return self._faults.pop(work, None)

    async def count_fits(self) -> tuple[int, int]:
        return self.made, self.reused

    async def _watch(self, worker: str, lifetime: ray.ObjectRef) -> None:
        """Wait for a worker to die, then release its claims and find out why it died."""
        with suppress(ray.exceptions.ObjectLostError):
            await lifetime
        await self.abandon(worker)
        if worker in self._working:
            attempt, _ = self._working[worker]
            read = ray.remote(num_cpus=0, **nodes.on_node(attempt.place.node_id))(_take_text)
            try:
                cause = cause_of_death(await read.remote(attempt.dump))
            except ray.exceptions.RayError:
                cause = f"{DIED} with its node"
            self._faults[attempt.work] = Fault(attempt.place, cause)
            del self._working[worker]


def _take_text(file: str) -> str:
    text = ""
    with suppress(OSError):
        text = Path(file).read_text(errors="replace")
        Path(file).unlink()
    return text
