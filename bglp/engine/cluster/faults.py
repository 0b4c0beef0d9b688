"""Telling a fault of the machine from a fault of the work. Imports nothing heavy."""

import re
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from pathlib import PurePath

from bglp.errors import InputError, causes

DIED = "its worker died"
KILLED = f"{DIED} without a word, as when it is killed or memory runs out"
OVERRAN = "it ran for longer than cluster.job_minutes"
_MEMORY = re.compile(r"MemoryError|out of memory|can't allocate memory|_ALLOC_FAILED")
_DEVICE = re.compile(
    r"AcceleratorError|\b(CUDA|cuDNN|HIP|NCCL)( \w+)? error|CUDA driver|CU(BLAS|DNN)_STATUS"
    r"|cudaError|ECC error|MPS backend"
)


@dataclass(frozen=True)
class NodeDevice:
    """One GPU of a node, or the node's CPUs if `gpu` is None."""

    node_id: str
    host: str
    gpu: str | None

    def __str__(self) -> str:
        return self.host if self.gpu is None else f"GPU {self.gpu} of {self.host}"


@dataclass(frozen=True)
class Fault:
    """Where and why a worker's process ended during a job or trial."""

    place: NodeDevice
    cause: str

    @property
    def blames_device(self) -> bool:
        return bool(_DEVICE.search(self.cause)) and not _MEMORY.search(self.cause)


def one_line(error: BaseException) -> str:
    """Return an error as one line."""
    kind = "" if isinstance(error, InputError) else f"{type(error).__name__}: "
    return " ".join(f"{kind}{error}".split()).removesuffix(":")


def blames_machine(description: str) -> bool:
    """Return whether an error's text tells of a faulty device or a lack of memory."""
    return bool(_MEMORY.search(description) or _DEVICE.search(description))


def machine_fault(error: BaseException) -> str | None:
    """Describe the device error or lack of memory behind `error`, if there is one."""
    return next(filter(blames_machine, map(one_line, causes(error))), None)


def cause_of_death(dump: str) -> str:
    """Explain a process's end from what Python's `faulthandler` wrote, which may be nothing."""
    if crash := re.search(r"(?:Fatal Python error|Windows fatal exception): (.+)", dump):
        cause, stack = f"{DIED} in a crash ({crash[1].lower()})", dump.rpartition("Current thr")[2]
    elif dump.startswith("Timeout"):
        cause, stack = OVERRAN, dump.rpartition("\nThread ")[2]  # the main thread is the last
    else:
        return KILLED
    if frame := re.search(r'File "(.+)", line (\d+)', stack):
        cause += f", in {PurePath(frame[1]).name}, line {frame[2]}"
    return cause


@contextmanager
def refusing_exit() -> Iterator[None]:
    """Make `sys.exit` in the work an error of that work."""
    try:
        yield
    except SystemExit as error:
        # On SIGTERM, Lightning raises a subclass, and Ray one that it has marked.
        if type(error) is not SystemExit or hasattr(error, "ray_terminate_msg"):
            raise
        code = "" if error.code is None else repr(error.code)
        raise InputError(f"a model's code called sys.exit({code})") from None
