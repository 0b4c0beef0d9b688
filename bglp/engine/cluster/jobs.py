"""One phase's jobs, on Ray.

A job on CPUs is a task. Jobs on GPUs take turns on actors, which last for the phase: Ray may give
a task's process another GPU each time, while CUDA keeps the one that it first saw.
"""

import pickle
from collections import Counter, deque
from collections.abc import Callable, Generator, Iterator, Sequence
from typing import Any, Self

import ray
from ray import cloudpickle

from bglp.engine.cluster import nodes, worker
from bglp.engine.cluster.executor import DEVICES, Executor
from bglp.engine.cluster.faults import KILLED, blames_machine
from bglp.engine.contract import Device, Job, JobResult, Point, Worker
from bglp.engine.pace import Load, Pace, what_runs
from bglp.engine.progress import progress
from bglp.errors import InputError

_LOST = (
    ray.exceptions.WorkerCrashedError,
    ray.exceptions.RayActorError,
    ray.exceptions.NodeDiedError,
    ray.exceptions.LocalRayletDiedError,
    ray.exceptions.OutOfMemoryError,
    ray.exceptions.ObjectLostError,
)
_MOST_SUBMITTED = 1000
_SECONDS_TO_WAIT = 0.5


def run_jobs(
    executor: Executor,
    function: Callable[[Worker, Job], JobResult],
    jobs: Sequence[Job],
    label: str,
    devices: Sequence[Device],
    sizes: Sequence[float],
    plotted: Callable[[int, Sequence[Point]], None],
    most_ahead: int,
) -> Generator[JobResult, None, None]:
    """Yield the jobs' results in order, starting none that is `most_ahead` past the next one.

    `plotted` is given a job's position with its points.
    """
    names = [f"job {n} of {label}" for n in range(len(jobs))]
    numbers = {work: n for n, work in enumerate(names)}
    pace = Pace({work: Load(devices[n], sizes[n], devices[n]) for work, n in numbers.items()})
    results: dict[int, JobResult] = {}
    yielded = 0
    executor.begin_phase(lambda work, points: plotted(numbers[work], points))
    with (
        progress(label, len(jobs)) as shown,
        _Dispatcher(executor, function, jobs, names) as dispatcher,
    ):
        for n, device in enumerate(devices):
            dispatcher.waiting[device].append(n)
        while yielded < len(jobs):
            for n, answer in dispatcher.turn(before=yielded + most_ahead):
                work = names[n]
                try:
                    results[n], seconds = pickle.loads(nodes.fetch(answer))
                except _LOST:
                    if cause := executor.give_up(work):
                        raise InputError(
                            f"{work} failed: {cause}{_advice(executor, cause)}"
                        ) from None
                    dispatcher.waiting[devices[n]].appendleft(n)
                except Exception:
                    executor.check(now=True)  # its warnings may explain it
                    raise
                else:
                    pace.end(work, seconds)
            if executor.check(dispatcher.needs, pace):
                running = executor.running
                shown.update(yielded + len(results), pace.seconds_left(running), what_runs(running))
            while yielded in results:
                yield results.pop(yielded)
                yielded += 1
        executor.check(now=True)
        shown.update(yielded, None)


def _advice(executor: Executor, cause: str) -> str:
    """Suggest settings to change if `cause` points at the machine, and else return nothing."""
    if not (blames_machine(cause) or cause.startswith(KILLED)):
        return ""
    on_gpus = ", a larger cluster.gpus_per_trial or cluster.device=cpu" if executor.has_gpu else ""
    return f"; try fewer cluster.workers{on_gpus}"


class _GpuWorker:
    """An actor that holds a share of a GPU, and runs one job after another on it."""

    def ready(self) -> None:
        pass

    def run_job(self, *arguments: Any) -> bytes:
        return worker.run_job(*arguments)


class _Dispatcher:
    """Submits the waiting jobs to Ray, and at the end frees all that they held.

    A job is known by its position in `jobs`.
    """

    def __init__(
        self, executor: Executor, function: Callable, jobs: Sequence, names: Sequence[str]
    ) -> None:
        self.waiting: dict[Device, deque[int]] = {device: deque() for device in DEVICES}
        self._executor, self._function = executor, ray.put(cloudpickle.dumps(function))
        self._jobs, self._names = jobs, names
        cpu, gpu = (nodes.remote_options(executor.options, device) for device in DEVICES)
        self._task = ray.remote(max_retries=0, runtime_env=nodes.RUNTIME_ENV, **cpu)(worker.run_job)
        self._actor: Any = ray.remote(runtime_env=nodes.RUNTIME_ENV, **gpu)(_GpuWorker)
        self._submitted: dict[ray.ObjectRef, tuple[int, Any]] = {}
        """Each job's position, and its actor if it has one."""
        self._starting: dict[ray.ObjectRef, Any] = {}
        self._idle: list[Any] = []

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        for answer, (_n, actor) in self._submitted.items():
            ray.kill(actor) if actor else ray.cancel(answer, force=True)
        for actor in (*self._starting.values(), *self._idle):
            ray.kill(actor)

    @property
    def needs(self) -> list[Device]:
        """The devices that unfinished jobs ask for."""
        load = self._load()
        return [device for device in DEVICES if self.waiting[device] or load[device]]

    def turn(self, before: int) -> Iterator[tuple[int, ray.ObjectRef]]:
        """Submit the jobs that fit, up to position `before`, and yield one if it ends soon."""
        self._submit_to_cpus(before)
        self._submit_to_gpus(before)
        for answer in ray.wait([*self._submitted, *self._starting], timeout=_SECONDS_TO_WAIT)[0]:
            n, actor = self._submitted.pop(answer, None) or (None, self._starting.pop(answer))
            if actor and _has_survived(answer):
                self._idle.append(actor)
            if n is not None:
                yield n, answer

    def _load(self) -> Counter[Device]:
        return Counter("gpu" if actor else "cpu" for _, actor in self._submitted.values())

    def _submit_to_cpus(self, before: int) -> None:
        """Submit more tasks than there is room for, since those are what an autoscaler sees."""
        queue = self.waiting["cpu"]
        for _ in range(self._load()["cpu"], self._executor.options.workers or _MOST_SUBMITTED):
            if not queue or queue[0] >= before:
                break
            self._submit(self._task, queue.popleft())

    def _submit_to_gpus(self, before: int) -> None:
        """A job is given only to an actor that is up, so none waits on a slow or absent node."""
        queue = self.waiting["gpu"]
        while queue and queue[0] < before and self._idle:
            actor = self._idle.pop()
            self._submit(actor.run_job, queue.popleft(), actor)
        free = self._executor.limit("gpu") - self._load()["gpu"]
        wanted = max(min(len(queue), free) - len(self._idle), 0)
        while len(self._starting) > wanted:
            ray.kill(self._starting.popitem()[1])
        while len(self._starting) < wanted:
            actor = self._actor.remote()
            self._starting[actor.ready.remote()] = actor
        while len(self._idle) > len(queue):
            ray.kill(self._idle.pop())

    def _submit(self, remote: Any, n: int, actor: Any = None) -> None:
        job = cloudpickle.dumps(self._jobs[n])
        answer = remote.remote(self._executor.context, self._names[n], self._function, job)
        self._submitted[answer] = n, actor


def _has_survived(answer: ray.ObjectRef) -> bool:
    try:
        ray.get(answer)
    except ray.exceptions.RayError as error:
        return not isinstance(error, _LOST)
    return True
