"""What happens in a worker's process around each job, and each step of a trial."""

import faulthandler
import gc
import importlib
import os
import pickle
import socket
import sys
import tempfile
import time
import uuid
import warnings
from collections.abc import Iterator, Mapping, Sequence
from contextlib import contextmanager, suppress
from dataclasses import dataclass
from functools import cache, cached_property, lru_cache
from pathlib import Path
from typing import IO, Any

import ray
from ray import cloudpickle

from bglp.engine.cluster import cuda, versions
from bglp.engine.cluster.capture import collect_warnings, take_warnings
from bglp.engine.cluster.coordinator import Attempt
from bglp.engine.cluster.faults import NodeDevice, machine_fault, refusing_exit
from bglp.engine.cluster.private import USER_HOME, home_variables
from bglp.engine.contract import Point, Worker
from bglp.engine.fits.client import CheckpointClient, FitClient, wait
from bglp.engine.revisions import Revisions
from bglp.engine.sources import source_files, write_sources
from bglp.files import is_full_disk

_SECONDS_BETWEEN_POINTS = 2
_STDERR = 2


@dataclass(frozen=True)
class WorkerContext:
    """What a process needs to work for a run. It travels with every job, so it is small."""

    coordinator: Any
    libraries: Mapping[str, str]
    modules: Sequence[str]
    sources: ray.ObjectRef
    """The files of `modules`, by path."""
    prepare: ray.ObjectRef
    """`Workload.prepare_worker`, pickled."""
    data: ray.ObjectRef
    revisions: Revisions
    checkpoint_seconds: float
    job_minutes: float | None


def run_job(context: WorkerContext, work: str, function: bytes, job: bytes) -> bytes:
    """Return a job's result, and its seconds unless all its fits were in the store.

    All is pickled by hand: the user's modules must be in place before their classes are read, and
    Ray would hand over arrays that are read-only and die with it.
    """
    with attempt(context, work, function) as (worker, run), refusing_exit():
        started = time.monotonic()
        result = run(worker, pickle.loads(job))
        seconds = time.monotonic() - started
        assert isinstance(worker.fits, FitClient)
        return cloudpickle.dumps((result, None if worker.fits.has_only_reused else seconds))


@contextmanager
def attempt(
    context: WorkerContext, work: str, code: bytes, seconds_before: float = 0
) -> Iterator[tuple[Worker, Any]]:
    """Yield the worker and the unpickled `code`, and tell the coordinator how the work went."""
    collect_warnings()
    coordinator, process = context.coordinator, _process_for(context)
    if (gpu := next(map(str, ray.get_gpu_ids()), None)) is None:
        os.environ["CUDA_VISIBLE_DEVICES"] = "-1"  # Ray would show it all of them
    place = NodeDevice(ray.get_runtime_context().get_node_id(), socket.gethostname(), gpu)
    curves, cause, fatal, is_ready = _Curves(coordinator, work), None, None, False
    with _dumping_crashes() as dump:
        begun = Attempt(work, place, seconds_before, dump.name)
        wait(coordinator.begin.remote(process.name, [process.lifetime()], begun))
        try:
            worker = Worker(
                process.data,
                _device(gpu),
                FitClient(coordinator, process.name),
                CheckpointClient(coordinator, context.checkpoint_seconds),
                curves.plot,
                context.revisions,
            )
            unpacked, is_ready = _unpack(code), True
            if context.job_minutes:  # this ends even a process that is stuck in native code
                left = max(60 * context.job_minutes - seconds_before, 0.001)
                faulthandler.dump_traceback_later(left, file=dump, exit=True)
            yield worker, unpacked
        except Exception as error:
            if not (cause := machine_fault(error)) and (is_full_disk(error) or not is_ready):
                fatal = error
            raise
        finally:
            faulthandler.cancel_dump_traceback_later()
            curves.send()
            wait(coordinator.end.remote(process.name, take_warnings(), cause, fatal))
            if cause:
                dump.close()
                os._exit(1)  # a CUDA error spoils the process for good


@contextmanager
def _dumping_crashes() -> Iterator[IO[bytes]]:
    """Yield a file that outlasts the block only if the process dies in it."""
    with tempfile.NamedTemporaryFile(prefix="bglp", dir=os.environ.get("RAY_TMPDIR")) as dump:
        faulthandler.enable(dump)
        try:
            yield dump
        finally:
            faulthandler.enable(_STDERR)


@lru_cache(maxsize=1)
def _unpack(code: bytes) -> Any:
    with _without_collecting():
        return pickle.loads(code)


class _Curves:
    """Sends the points that a job or trial plots, a batch at a time."""

    def __init__(self, coordinator: Any, work: str) -> None:
        self._coordinator, self._work = coordinator, work
        self._points: list[Point] = []
        self._sent = time.monotonic()

    def plot(self, point: Point) -> None:
        self._points.append(Point(point.curve, int(point.step), float(point.value)))
        if time.monotonic() - self._sent > _SECONDS_BETWEEN_POINTS:
            self.send()

    def send(self) -> None:
        if self._points:
            self._coordinator.plot.remote(self._work, self._points)
        self._points, self._sent = [], time.monotonic()


class _Process:
    """A worker's process as one run knows it: its name, its sign of life, and the run's data."""

    def __init__(self, context: WorkerContext) -> None:
        self.context, self.name = context, uuid.uuid4().hex
        self._begin_lifetime()
        self._scratch: tempfile.TemporaryDirectory | None = None

    def lifetime(self) -> ray.ObjectRef:
        """Return a reference that is lost when this process dies, for the coordinator to watch."""
        if self._ended.done():  # the coordinator has been restarted
            self._begin_lifetime()
        return self._lifetime

    def _begin_lifetime(self) -> None:
        self._lifetime = self.context.coordinator.never.remote()
        # Even a `ray.wait` that returns at once gives up this task's CPU, and Ray starts another.
        self._ended = self._lifetime.future()

    @cached_property
    def data(self) -> Any:
        """The workload's data. Its first use sets the process up for the run."""
        if USER_HOME in os.environ:
            os.environ.update(home_variables(os.environ[USER_HOME]))
        warnings.simplefilter("default", append=True)  # forgets what an earlier run was shown
        versions.require(self.context.libraries)
        with _without_collecting():
            self._install(self.context.modules, wait(self.context.sources))
            if prepare := pickle.loads(wait(self.context.prepare)):
                prepare()
            return wait(self.context.data)

    def _install(self, modules: Sequence[str], sources: Mapping[str, bytes]) -> None:
        """Use the driver's copy of the user's modules, unless this node has the very same.

        Ray's `py_modules` cannot do this. It takes local files only in `ray.init`, which the caller
        may have made already, and it sends a package whole, with any data in its folder.
        """
        packages = {module.partition(".")[0] for module in modules} - {"__main__", "bglp"}
        _forget(packages)  # an earlier run may have imported them before an edit
        with suppress(Exception):
            if source_files(modules) == sources:
                return
        _forget(packages)
        self._scratch = tempfile.TemporaryDirectory(prefix="bglp")
        write_sources(sources, Path(self._scratch.name))
        sys.path.insert(0, self._scratch.name)


_current: _Process | None = None


def _process_for(context: WorkerContext) -> _Process:
    """Return this process's state for a run. On the caller's Ray, it may serve several in turn."""
    global _current
    if _current is None or _current.context.data != context.data:
        _unpack.cache_clear()
        _current = _Process(context)
    return _current


def _forget(packages: set[str]) -> None:
    for name in [name for name in sys.modules if name.partition(".")[0] in packages]:
        del sys.modules[name]
    importlib.invalidate_caches()


@contextmanager
def _without_collecting() -> Iterator[None]:
    """Pause the garbage collector, which would take a quarter of the time of heavy imports."""
    gc.disable()
    imported = len(sys.modules)
    try:
        yield
    finally:
        if len(sys.modules) > imported + 100:
            gc.freeze()
        gc.enable()


@cache
def _device(gpu: str | None) -> str:
    """Return PyTorch's name for the GPU that Ray gave, or cpu with a warning if it is unusable."""
    if gpu is None:
        return "cpu"
    import torch

    if torch.cuda.is_available():  # Ray shows this process its own device alone
        try:
            torch.ones(1, device="cuda")
            return "cuda"
        except RuntimeError as error:
            if "no kernel image" not in str(error):  # which is a GPU too old for this build
                raise
    elif torch.backends.mps.is_available():
        return "mps"
    remedy = cuda.mismatch() or "install PyTorch for that GPU, or set cluster.device=cpu"
    warnings.warn(
        f"PyTorch cannot use the GPU that Ray gave a worker, so it uses the CPU: {remedy}",
        stacklevel=1,
    )
    return "cpu"
