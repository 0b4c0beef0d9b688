"""What happens in a worker's process around each job, and each step of a trial."""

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
from typing import Any

import ray
from ray import cloudpickle

from bglp.engine.cluster import versions
from bglp.engine.cluster.capture import collect_warnings, take_warnings
from bglp.engine.cluster.faults import Fault, Place, machine_fault
from bglp.engine.cluster.private import USER_HOME
from bglp.engine.contract import Point, Worker
from bglp.engine.fits.client import CheckpointClient, FitClient, wait
from bglp.engine.revisions import Revisions
from bglp.engine.sources import source_files
from bglp.files import is_full_disk

_SECONDS_BETWEEN_POINTS = 2


@dataclass(frozen=True)
class Context:
    """What a process needs to work for a run. It travels with every job, so it is small."""

    coordinator: Any
    libraries: Mapping[str, str]
    modules: Sequence[str]
    sources: ray.ObjectRef
    """The files of `modules`, by path."""
    data: ray.ObjectRef
    checkpoint_seconds: float
    revisions: Revisions
    prepare: ray.ObjectRef
    """`Workload.prepare_worker`, pickled."""


def run_job(context: Context, work: str, function: bytes, job: bytes) -> bytes:
    """Run one job on a worker.

    All is pickled by hand: the user's modules must be in place before their classes are read, and
    Ray would hand over arrays that are read-only and die with it.
    """
    with attempt(context, work) as worker:
        return cloudpickle.dumps(unpack(function)(worker, pickle.loads(job)))


@contextmanager
def attempt(context: Context, work: str) -> Iterator[Worker]:
    """Yield the worker for a piece of work, and tell the coordinator how that went."""
    collect_warnings()
    gpu = next(map(str, ray.get_gpu_ids()), None)
    if _first_gpu() != gpu and gpu is not None:
        os._exit(1)  # CUDA keeps the devices that it first saw, so Ray must retry in a new process
    process = _process_for(context)
    place = Place(ray.get_runtime_context().get_node_id(), socket.gethostname(), gpu)
    wait(context.coordinator.begin.remote(process.name, [process.lifetime()], work, place))
    fault, fatal, is_ready = None, None, False
    try:
        fits = FitClient(context.coordinator, process.name)
        checkpoints = CheckpointClient(context.coordinator, context.checkpoint_seconds)
        worker = Worker(
            process.data, _device(gpu), fits, checkpoints, process.plot, context.revisions
        )
        is_ready = True
        yield worker
    except Exception as error:
        if cause := machine_fault(error):
            fault = Fault(work, place, cause)
        elif is_full_disk(error) or not is_ready:
            fatal = error
        raise
    finally:
        process.send_points()
        wait(context.coordinator.end.remote(process.name, take_warnings(), fault, fatal))
        if fault:
            os._exit(1)  # a CUDA error spoils the process for good


@lru_cache(maxsize=1)
def unpack(function: bytes) -> Any:
    with _without_collecting():
        return pickle.loads(function)


class _Process:
    """This process, as one run knows it."""

    def __init__(self, context: Context) -> None:
        self.context, self.name = context, uuid.uuid4().hex
        self._begin_lifetime()
        self._scratch: tempfile.TemporaryDirectory | None = None
        self._points: list[Point] = []
        self._sent = time.monotonic()

    def plot(self, point: Point) -> None:
        self._points.append(Point(point.curve, int(point.step), float(point.value)))
        if time.monotonic() - self._sent > _SECONDS_BETWEEN_POINTS:
            self.send_points()

    def send_points(self) -> None:
        if self._points:
            self.context.coordinator.plot.remote(self.name, self._points)
        self._points, self._sent = [], time.monotonic()

    def lifetime(self) -> ray.ObjectRef:
        if self._ended.done():  # the coordinator has been restarted
            self._begin_lifetime()
        return self._lifetime

    def _begin_lifetime(self) -> None:
        self._lifetime = self.context.coordinator.never.remote()
        # Even a `ray.wait` that returns at once gives up this task's CPU, and Ray starts another.
        self._ended = self._lifetime.future()

    @cached_property
    def data(self) -> Any:
        if USER_HOME in os.environ:
            os.environ["HOME"] = os.environ[USER_HOME]
        warnings.simplefilter("default", append=True)  # forgets what an earlier run was shown
        versions.require(self.context.libraries)
        with _without_collecting():
            self._install(self.context.modules, wait(self.context.sources))
            if prepare := pickle.loads(wait(self.context.prepare)):
                prepare()
            return wait(self.context.data)

    def _install(self, modules: Sequence[str], sources: Mapping[str, bytes]) -> None:
        """Use the driver's copy of the user's modules, unless this node has the very same."""
        packages = {module.partition(".")[0] for module in modules} - {"__main__", "bglp"}
        _forget(packages)  # an earlier run may have imported them before an edit
        with suppress(Exception):
            if source_files(modules) == sources:
                return
        _forget(packages)
        self._scratch = tempfile.TemporaryDirectory(prefix="bglp")
        for name, content in sources.items():
            path = Path(self._scratch.name, name)
            path.parent.mkdir(parents=True, exist_ok=True)
            path.write_bytes(content)
        sys.path.insert(0, self._scratch.name)


_current: _Process | None = None


def _process_for(context: Context) -> _Process:
    """A Ray that the caller started keeps its processes from one run to the next."""
    global _current
    if _current is None or _current.context.data != context.data:
        unpack.cache_clear()
        _current = _Process(context)
    return _current


def _forget(packages: set[str]) -> None:
    for name in [name for name in sys.modules if name.partition(".")[0] in packages]:
        del sys.modules[name]
    importlib.invalidate_caches()


@contextmanager
def _without_collecting() -> Iterator[None]:
    """Unpickling imports libraries, and a quarter of that time would go on looking for cycles."""
    gc.disable()
    imported = len(sys.modules)
    try:
        yield
    finally:
        if len(sys.modules) > imported + 100:
            gc.freeze()
        gc.enable()


@cache
def _first_gpu() -> str | None:
    return next(map(str, ray.get_gpu_ids()), None)


def _device(gpu: str | None) -> str:
    if gpu is None:
        return "cpu"
    import torch

    if torch.cuda.is_available():
        return "cuda"  # Ray shows this process its own device alone
    if torch.backends.mps.is_available():
        return "mps"
    warnings.warn(
        "PyTorch cannot use the GPU that Ray gave a worker, so it uses the CPU: "
        "install PyTorch for that GPU, or set cluster.device=cpu",
        stacklevel=1,
    )
    return "cpu"
