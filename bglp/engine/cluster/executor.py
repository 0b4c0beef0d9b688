"""The driver's side of a run on Ray: it submits the jobs, and watches over them and the trials."""

import re
import time
from collections import Counter, deque
from collections.abc import Callable, Sequence
from functools import partial
from itertools import count
from pickle import loads
from typing import Any, Self

import ray
from ray.cloudpickle import dumps

from bglp.engine.cluster import nodes, versions, worker
from bglp.engine.cluster.coordinator import Coordinator
from bglp.engine.cluster.faults import ATTEMPTS
from bglp.engine.cluster.retries import Retries
from bglp.engine.cluster.start import Origin
from bglp.engine.contract import Device, Job, Point, Result, Worker, Workload
from bglp.engine.options import EngineOptions
from bglp.engine.revisions import Revisions
from bglp.engine.sources import source_files
from bglp.errors import InputError
from bglp.files import is_full_disk
from bglp.utils.terminal import notice, say
from bglp.utils.wording import counted

DEVICES: tuple[Device, ...] = ("cpu", "gpu")
_LOST = (
    ray.exceptions.WorkerCrashedError,
    ray.exceptions.NodeDiedError,
    ray.exceptions.LocalRayletDiedError,
    ray.exceptions.OutOfMemoryError,
    ray.exceptions.ObjectLostError,
)
_MOST_SUBMITTED = 1000
_SECONDS_BETWEEN_CHECKS = 0.5
_SECONDS_BEFORE_NOTICE = 60
_MEASUREMENT = re.compile(r"\d+\.\d+(e[-+]?\d+)?|\d+e[-+]?\d+|0x[0-9a-f]+")


class Executor:
    """`check` is called often, and may raise to end the run."""

    def __init__(
        self,
        workload: Workload,
        revisions: Revisions,
        options: EngineOptions,
        origin: Origin,
        check: Callable[[], None],
    ) -> None:
        self.options, self.origin, self._check = options.cluster, origin, check
        self.may_grow = origin != "private"
        nodes.require_resources(self.options, self.may_grow)
        if origin != "private":
            nodes.require_libraries()
        self._coordinator = _start_coordinator(options)
        sources, data = ray.put(source_files(workload.modules)), ray.put(workload.data)
        self.context = worker.Context(
            self._coordinator,
            versions.installed(),
            tuple(workload.modules),
            sources,
            data,
            options.store.checkpoint_seconds,
            revisions,
            ray.put(dumps(workload.prepare_worker)),
        )
        self.retries = Retries(self.options)
        # Without max_calls=0, each job on a GPU would get a new process and import PyTorch again.
        task = ray.remote(max_calls=0, max_retries=ATTEMPTS - 1, runtime_env=nodes.RUNTIME_ENV)
        self._run_job = task(worker.run_job)
        self._numbers = count()
        self.plotters: dict[str, Callable[[Sequence[Point]], None]] = {}
        self._warnings: dict[str, str] = {}
        self._noticed: set[str] = set()
        self._checked = self._busy = time.monotonic()
        self._nodes = nodes.alive()
        self.has_gpu = self.options.expects_gpu or self.room("gpu") > 0
        self._announce()

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self.retries.close()
        ray.kill(self._coordinator)

    @property
    def warnings(self) -> list[str]:
        return list(self._warnings.values())

    def room(self, device: Device) -> int:
        """Return how many jobs or trials can run at once on `device`, on the live nodes."""
        total = sum(nodes.room(has, self.options, device) for has in self._nodes.values())
        total = max(total - self.retries.withheld(device), 0)
        return min(total, self.options.workers or total)

    def count_fits(self) -> tuple[int, int]:
        """Return how many were made, and how many times one was reused."""
        return ray.get(self._coordinator.count_fits.remote())

    def map(
        self,
        function: Callable[[Worker, Job], Result],
        jobs: Sequence[Job],
        devices: Sequence[Device],
        advance: Callable[[], None],
        plotted: Callable[[int, Sequence[Point]], None],
    ) -> list[Result]:
        """Submit the jobs as Ray tasks. Those that wait for room are what an autoscaler sees."""
        packed = ray.put(dumps(function))
        names = [f"job {next(self._numbers)}" for _ in jobs]
        self.plotters = {name: partial(plotted, n) for n, name in enumerate(names)}
        waiting = {d: deque(n for n, own in enumerate(devices) if own == d) for d in DEVICES}
        submitted: dict[ray.ObjectRef, int] = {}
        load: Counter[Device] = Counter()
        results: dict[int, Result] = {}
        self.expect_work()
        try:
            while len(results) < len(jobs):
                for device, queue in waiting.items():
                    while queue and load[device] < (self.options.workers or _MOST_SUBMITTED):
                        n = queue.popleft()
                        task = self._run_job.options(**nodes.remote_options(self.options, device))
                        submitted[task.remote(self.context, names[n], packed, dumps(jobs[n]))] = n
                        load[device] += 1
                self.check()
                for answer in ray.wait(list(submitted), timeout=_SECONDS_BETWEEN_CHECKS)[0]:
                    n = submitted.pop(answer)
                    load[devices[n]] -= 1
                    try:
                        results[n] = loads(nodes.fetch(answer))
                    except _LOST:
                        if not self.another_round(names[n]):
                            raise InputError(self._job_failure(names[n])) from None
                        waiting[devices[n]].appendleft(n)
                    except Exception:
                        self.check(now=True)  # its warnings may explain it
                        raise
                    else:
                        advance()
        finally:
            for answer in submitted:
                ray.cancel(answer, force=True)
        self.check(now=True)
        return [results[n] for n in range(len(jobs))]

    def another_round(self, work: str) -> bool:
        """Return whether to submit again the work that Ray has given up on."""
        self.check(now=True)
        return self.retries.another_round(work)

    def expect_work(self) -> None:
        """Start the clock that `cluster.wait_minutes` limits."""
        self._busy = time.monotonic()

    def check(self, now: bool = False) -> None:
        """Pass on the workers' news, and end the run if nothing can go on. Cheap to call often."""
        if not now and time.monotonic() - self._checked < _SECONDS_BETWEEN_CHECKS:
            return
        self._check()
        news, write_error = ray.get(self._coordinator.news.remote())
        self._checked, self._nodes = time.monotonic(), nodes.alive()
        for message in news.warnings:
            # Warnings that differ only in a measured figure, such as a duality gap, are one.
            if (kind := _MEASUREMENT.sub("", message)) not in self._warnings:
                self._warnings[kind] = message
                notice(message)
        for work in news.points.keys() & self.plotters.keys():
            self.plotters[work](news.points[work])
        for fault in news.faults:
            self.retries.add(fault)
            lost = f"was replaced after {fault.cause}" if fault.cause else "was lost"
            self._notice(f"a worker {lost}; its work goes to another")
        self.retries.poll()
        if write_error and is_full_disk(write_error):
            raise write_error
        if write_error:
            self._notice(
                f"some fits cannot be stored, so may be made again: {write_error.strerror}"
            )
        if news.fatal:
            raise news.fatal
        if news.was_busy:
            self._busy = self._checked
        elif self._checked - self._busy > 60 * self.options.wait_minutes:
            raise InputError(
                f"no worker could start for cluster.wait_minutes={self.options.wait_minutes:g}: "
                "the nodes are down, busy or lack the GPU, and the same command resumes the run"
            )
        elif self._checked - self._busy > _SECONDS_BEFORE_NOTICE:
            self._notice("waiting for a worker: the cluster's nodes are down, busy or yet to start")

    def _job_failure(self, work: str) -> str:
        advice = "fewer cluster.workers"
        if self.has_gpu:
            advice += ", a larger cluster.gpus_per_trial or cluster.device=cpu"
        return f"a job failed: {self.retries.cause(work)}; try {advice}"

    def _announce(self) -> None:
        where = counted(len(self._nodes), "node") if self.may_grow else "this machine"
        workers = counted(self.room("cpu"), "worker")
        if self.has_gpu:
            workers += f" on CPUs and {self.room('gpu')} on GPUs,"
        say(f"Ray: {workers} on {where}")
        if not self.room("cpu") or (self.has_gpu and not self.room("gpu")):
            notice("work that no node has room for waits for an autoscaler to add one")

    def _notice(self, message: str) -> None:
        if (kind := _MEASUREMENT.sub("", message)) not in self._noticed:
            self._noticed.add(kind)
            notice(message)


def _start_coordinator(options: EngineOptions) -> Any:
    coordinator = ray.remote(Coordinator).options(
        num_cpus=0,
        max_restarts=-1,
        max_task_retries=3,
        max_concurrency=1_000_000,  # each process that has ever worked holds one call open
        **nodes.on_node(ray.get_runtime_context().get_node_id()),
    )
    return coordinator.remote(options.store.folder, options.store.gigabytes)
