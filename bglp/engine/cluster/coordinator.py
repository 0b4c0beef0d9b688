"""The actor beside the driver, which serves the fits and hears how the workers are getting on."""

import asyncio
from collections.abc import Sequence
from dataclasses import dataclass, field
from pathlib import Path

import ray

from bglp.engine.cluster.faults import Fault, Place
from bglp.engine.contract import Point
from bglp.engine.fits.server import FitServer


@dataclass
class News:
    """What has happened since the driver last asked."""

    warnings: list[str] = field(default_factory=list)
    faults: list[Fault] = field(default_factory=list)
    points: dict[str, list[Point]] = field(default_factory=dict)
    """By the work that plotted them."""
    fatal: Exception | None = None
    """An error that is no trial's fault, and that no retry can mend."""
    was_busy: bool = False


class Coordinator(FitServer):
    def __init__(self, folder: Path, gigabytes: float) -> None:
        super().__init__(folder, gigabytes)
        self._news = News()
        self._working: dict[str, tuple[str, Place]] = {}
        self._watches: dict[str, asyncio.Task] = {}

    @ray.method(max_task_retries=0)  # or Ray would report its end, with the run's, as a failure
    async def never(self) -> None:
        """A reference dies with its owner, so a worker's call to this will tell of its death."""
        await asyncio.Event().wait()

    async def begin(
        self, worker: str, lifetime: Sequence[ray.ObjectRef], work: str, place: Place
    ) -> None:
        """`lifetime` is the worker's call to `never`, in a list lest Ray wait for it."""
        self._working[worker] = work, place
        if worker not in self._watches:
            self._watches[worker] = asyncio.create_task(self._watch(worker, lifetime[0]))

    async def plot(self, worker: str, points: Sequence[Point]) -> None:
        if worker in self._working:
            self._news.points.setdefault(self._working[worker][0], []).extend(points)

    async def end(
        self, worker: str, warnings: Sequence[str], fault: Fault | None, fatal: Exception | None
    ) -> None:
        self._working.pop(worker, None)
        self._news.was_busy = True
        self._news.warnings += warnings
        self._news.fatal = self._news.fatal or fatal
        if fault:
            self._news.faults.append(fault)

    async def news(self) -> tuple[News, OSError | None]:
        """Also returns the latest error in writing a fit."""
        news, self._news = self._news, News()
        news.was_busy |= bool(self._working)
        return news, self.write_error

    async def count_fits(self) -> tuple[int, int]:
        return self.made, self.reused

    async def _watch(self, worker: str, lifetime: ray.ObjectRef) -> None:
        try:
            await lifetime
        except ray.exceptions.ObjectLostError:
            if worker in self._working:
                self._news.faults.append(Fault(*self._working.pop(worker), cause=None))
            await self.abandon(worker)
