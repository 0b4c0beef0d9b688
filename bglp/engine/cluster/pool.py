"""Workers that stay warm for the whole run, are replaced when lost, and grow with the cluster."""

import pickle
import time
import uuid
from collections import Counter, deque
from collections.abc import Callable, Sequence
from typing import Any, Self

import ray
from ray import cloudpickle
from ray.actor import ActorHandle

from bglp.engine.cluster import nodes, versions
from bglp.engine.cluster.host import ATTEMPTS, DIED, LOST, Host
from bglp.engine.contract import Job, Result, Worker
from bglp.engine.fits.keeper import Keeper
from bglp.engine.options import ClusterOptions, StoreOptions
from bglp.errors import InputError
from bglp.terminal import notice

POLL_SECONDS = 0.05
_SECONDS_BETWEEN_COUNTS = 5
_SECONDS_BEFORE_NOTICE = 60


class Pool:
    """Workers go by their names in Ray. `check` is called often, and may raise to end the run."""

    def __init__(
        self, options: ClusterOptions, store: StoreOptions, data: Any, check: Callable[[], None]
    ) -> None:
        nodes.inspect(options)
        self._options, self._check = options, check
        here = nodes.on_node(ray.get_runtime_context().get_node_id())
        keeper = ray.remote(Keeper).options(num_cpus=0, max_restarts=-1, max_task_retries=3, **here)
        self._keeper: Any = keeper.remote(store.folder, store.gigabytes)
        self._data, self._libraries = ray.put(data), versions.installed()
        self._host = ray.remote(Host)
        self._hosts: dict[str, ActorHandle] = {}
        self._idle: list[str] = []
        self._awaited: dict[ray.ObjectRef, str] = {}
        self._counted = self._staffed = time.monotonic()
        self._noticed: set[str] = set()
        self._fill()

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        for actor in (*self._hosts.values(), self._keeper):
            ray.kill(actor)

    @property
    def size(self) -> int:
        return len(self._hosts)

    def count_fits(self) -> tuple[int, int]:
        """How many were made, and how many times one was reused."""
        made, reused, fault = ray.get(self._keeper.report.remote())
        if fault:
            notice(f"some fits could not be stored, so they may be made again: {fault}")
        return made, reused

    def lease(self) -> str | None:
        """An idle worker, if there is one. Hand it back with `release` or `suspect`."""
        self.tend()
        return self._idle.pop() if self._idle else None

    def release(self, name: str) -> None:
        self._idle.append(name)

    def suspect(self, name: str) -> None:
        """Its call was lost. Idle workers may have gone with its node, so all must answer anew."""
        self._notice("a worker was lost; its work goes to another")
        for doubted in (name, *self._idle):
            self._awaited[self._hosts[doubted].device.remote()] = doubted
        self._idle.clear()

    def tend(self) -> None:
        """Admit the workers that have answered, replace the dead, and use nodes that joined."""
        self._check()
        answered, _ = ray.wait(list(self._awaited), num_returns=len(self._awaited) or 1, timeout=0)
        for answer in answered:
            self._admit(self._awaited.pop(answer), answer)
        now = time.monotonic()
        if now - self._counted > _SECONDS_BETWEEN_COUNTS:
            self._fill()
        if len(self._awaited) < len(self._hosts):
            self._staffed = now
        elif now - self._staffed > 60 * self._options.wait_minutes:
            raise InputError(
                f"no worker could start for cluster.wait_minutes={self._options.wait_minutes:g}: "
                "the nodes are down or busy, and the same command resumes the run"
            )
        elif now - self._staffed > _SECONDS_BEFORE_NOTICE:
            self._notice("waiting for a worker: the cluster's nodes are down or busy")

    def map(
        self,
        function: Callable[[Worker, Job], Result],
        jobs: Sequence[Job],
        advance: Callable[[], None],
    ) -> list[Result]:
        packed = cloudpickle.dumps(function)
        waiting = deque(range(len(jobs)))
        running: dict[ray.ObjectRef, tuple[int, str]] = {}
        results: dict[int, Result] = {}
        losses: Counter[int] = Counter()
        while waiting or running:
            self.tend()
            while waiting and self._idle:
                job, name = waiting.popleft(), self._idle.pop()
                running[self._hosts[name].call.remote(packed, jobs[job])] = job, name
            ready, _ = ray.wait([*running, *self._awaited], timeout=POLL_SECONDS)
            if not ready or ready[0] not in running:
                continue
            job, name = running.pop(ready[0])
            try:
                results[job] = pickle.loads(nodes.fetch(ready[0]))
            except (*LOST, ray.exceptions.ObjectLostError):
                self.suspect(name)
                losses[job] += 1
                if losses[job] == ATTEMPTS:
                    raise InputError(f"a job failed: {DIED}; try fewer cluster.workers") from None
                waiting.appendleft(job)
            else:
                self.release(name)
                advance()
        return [results[job] for job in range(len(jobs))]

    def _fill(self) -> None:
        self._counted = time.monotonic()
        for _ in range(max(nodes.capacity(self._options), 1) - len(self._hosts)):
            name = f"worker-{uuid.uuid4().hex[:12]}"
            host: Any = self._host.options(
                name=name,
                num_cpus=self._options.cpus_per_trial,
                num_gpus=self._options.gpus_per_trial,
                scheduling_strategy="SPREAD",
            ).remote()
            self._hosts[name] = host
            answer = host.prepare.remote(name, self._libraries, [self._data], self._keeper)
            self._awaited[answer] = name

    def _admit(self, name: str, answer: ray.ObjectRef) -> None:
        try:
            device = nodes.fetch(answer)
        except LOST:
            ray.kill(self._hosts.pop(name))
            self._keeper.abandon.remote(name)
            self._fill()
        else:
            self._idle.append(name)
            if self._options.gpus_per_trial and device == "cpu":
                self._notice(
                    "PyTorch cannot use the GPU that Ray gave a worker, so it uses the CPU"
                )

    def _notice(self, message: str) -> None:
        if message not in self._noticed:
            self._noticed.add(message)
            notice(message)
