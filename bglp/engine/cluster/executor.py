"""The driver's side of a run on Ray: what the cluster has room for, and how the workers fare."""

import re
import time
from collections.abc import Callable, Collection, Sequence
from typing import Any, Self

import ray
from ray.cloudpickle import dumps

from bglp.engine.cluster import nodes, versions, worker
from bglp.engine.cluster.coordinator import Coordinator
from bglp.engine.cluster.faults import DIED, OVERRAN
from bglp.engine.cluster.retries import Retries
from bglp.engine.cluster.start import RayOwner
from bglp.engine.contract import Device, Point, Workload
from bglp.engine.options import EngineOptions
from bglp.engine.pace import Pace
from bglp.engine.revisions import Revisions
from bglp.engine.sources import source_files
from bglp.errors import InputError
from bglp.files import is_full_disk
from bglp.utils.terminal import notice, say
from bglp.utils.wording import counted

DEVICES: tuple[Device, ...] = ("cpu", "gpu")
_SECONDS_BETWEEN_CHECKS = 0.5
_SECONDS_BEFORE_NOTICE = 60
_MEASUREMENT = re.compile(r"\d+\.\d+(e[-+]?\d+)?|\d+e[-+]?\d+|0x[0-9a-f]+")


class Executor:
    """A run's hold on Ray, which the jobs and the search share.

    It sends the workload to the cluster, knows how much work fits there, passes on what workers
    report, and decides on retries. It calls `check` often, which may raise to end the run.
    """

    def __init__(
        self,
        workload: Workload,
        revisions: Revisions,
        options: EngineOptions,
        owner: RayOwner,
        check: Callable[[], None],
    ) -> None:
        self.options, self.owner, self._check = options.cluster, owner, check
        self.may_grow = owner != "private"
        nodes.require_resources(self.options, self.may_grow)
        cuda_mismatches = nodes.inspect(self.options, is_local=owner == "private")
        self._coordinator = _start_coordinator(options)
        self.context = worker.WorkerContext(
            coordinator=self._coordinator,
            libraries=versions.installed(),
            modules=tuple(workload.modules),
            sources=ray.put(source_files(workload.modules)),
            prepare=ray.put(dumps(workload.prepare_worker)),
            data=ray.put(workload.data),
            revisions=revisions,
            checkpoint_seconds=options.store.checkpoint_seconds,
            job_minutes=self.options.job_minutes,
        )
        self.running: dict[str, float] = {}
        """For how many seconds each job or trial had run, at the last check."""
        self._retries = Retries(self.options)
        self._plot: Callable[[str, Sequence[Point]], None] = lambda work, points: None
        self.warnings: list[str] = []
        self._noticed: set[str] = set()
        self._checked = self._busy = time.monotonic()
        self._nodes = nodes.alive()
        self.has_gpu = self.options.expects_gpu or self.room("gpu") > 0
        self._announce()
        for mismatch in cuda_mismatches:
            notice(mismatch)

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self._retries.close()
        ray.kill(self._coordinator)

    def room(self, device: Device) -> int:
        """Return how many jobs or trials can run at once on `device`, on the live nodes."""
        total = sum(nodes.room(has, self.options, device) for has in self._nodes.values())
        total = max(total - self._retries.withheld(device), 0)
        return min(total, self.options.workers or total)

    def limit(self, device: Device) -> int:
        """Return how many actors to ask for: more than fit, so that one is next in line.

        A cluster that may grow is asked for twice its room, for its autoscaler to see.
        """
        room = self.room(device)
        limit = room + max(room if self.may_grow else 0, 1)
        return min(limit, self.options.workers or limit)

    def count_fits(self) -> tuple[int, int]:
        """Return how many fits were made, and how many times a stored one was reused."""
        return ray.get(self._coordinator.count_fits.remote())

    def begin_phase(self, plot: Callable[[str, Sequence[Point]], None]) -> None:
        """Start a batch of jobs or a search. `plot` gets each one's name with its new points."""
        self._plot, self._busy = plot, time.monotonic()
        self._retries.forget_work()

    def give_up(self, work: str) -> str | None:
        """Count the death of `work`'s process. Return why the work fails, or None to retry it."""
        fault = ray.get(self._coordinator.take_fault.remote(work))
        self.check(now=True)
        if fault and fault.cause.startswith(OVERRAN):
            return fault.cause
        if not self._retries.allows_another(work, fault):
            return self._retries.cause(work)
        if fault:
            what = f"was replaced after {fault.cause}"
            if fault.cause.startswith(DIED):
                what = "was lost" + fault.cause.removeprefix(DIED)
            self.notice(f"a worker {what}; its work goes to another")
        return None

    def check(
        self, needs: Collection[Device] = (), pace: Pace | None = None, now: bool = False
    ) -> bool:
        """Pass on the workers' news, and end the run if nothing can go on.

        `needs` are the devices that unfinished work asks for. It is cheap to call often, and
        returns whether it has looked.
        """
        if not now and time.monotonic() - self._checked < _SECONDS_BETWEEN_CHECKS:
            return False
        self._check()
        news = ray.get(self._coordinator.news.remote())
        self._checked, self._nodes, self.running = time.monotonic(), nodes.alive(), news.running
        self._retries.poll()
        for work, points in news.points.items():
            self._plot(work, points)
        for message in news.warnings:
            if self.notice(message):
                self.warnings.append(message)
        if news.write_error and is_full_disk(news.write_error):
            raise news.write_error
        if news.write_error:
            cause = news.write_error.strerror
            self.notice(f"some fits cannot be stored, so may be made again: {cause}")
        if news.fatal:
            raise news.fatal
        if pace and not self.options.job_minutes:
            for note in pace.overdue(self.running):
                notice(note)
        self._busy = self._checked if news.was_busy else self._busy
        self._tell_of_waiting(needs)
        return True

    def notice(self, message: str) -> bool:
        """Show a note if it is new, and return whether it is.

        Those that differ only in a measured figure, such as a duality gap, are one.
        """
        if is_new := (kind := _MEASUREMENT.sub("", message)) not in self._noticed:
            self._noticed.add(kind)
            notice(message)
        return is_new

    def _tell_of_waiting(self, needs: Collection[Device]) -> None:
        lacking = [
            device.upper() for device in DEVICES if device in needs and not self.room(device)
        ]
        for name in lacking:
            self.notice(f"no node has a {name} for this run, so work that needs one waits for it")
        if (waited := self._checked - self._busy) > 60 * self.options.wait_minutes:
            cause = f"no node has a {lacking[0]}" if lacking else "the nodes are down or busy"
            raise InputError(
                f"no worker could start for cluster.wait_minutes={self.options.wait_minutes:g}: "
                f"{cause}, and the same command resumes the run"
            )
        if waited > _SECONDS_BEFORE_NOTICE and not lacking:
            self.notice("waiting for a worker: the cluster's nodes are busy or yet to start")

    def _announce(self) -> None:
        where = counted(len(self._nodes), "node") if self.may_grow else "this machine"
        workers = counted(self.room("cpu"), "worker")
        if self.has_gpu:
            workers += f" on CPUs and {self.room('gpu')} on GPUs,"
        say(f"Ray: {workers} on {where}")


def _start_coordinator(options: EngineOptions) -> Any:
    coordinator = ray.remote(Coordinator).options(
        num_cpus=0,
        max_restarts=-1,
        max_task_retries=3,
        max_concurrency=1_000_000,  # each process that has ever worked holds one call open
        **nodes.on_node(ray.get_runtime_context().get_node_id()),
    )
    return coordinator.remote(options.store.folder, options.store.gigabytes)
