"""Telling a fault of the machine from a fault of the work. Imports nothing heavy."""

import re
from dataclasses import dataclass

from bglp.errors import InputError, causes

ATTEMPTS = 3
DIED = f"its worker died {ATTEMPTS} times, most likely out of memory"
_MEMORY = re.compile(r"MemoryError|out of memory|can't allocate memory|_ALLOC_FAILED")
_DEVICE = re.compile(
    r"AcceleratorError|\b(CUDA|cuDNN|HIP|NCCL)( \w+)? error|CUDA driver|CU(BLAS|DNN)_STATUS"
    r"|cudaError|ECC error|MPS backend"
)


@dataclass(frozen=True)
class Place:
    """A GPU of a node, or its CPUs."""

    node_id: str
    host: str
    gpu: str | None

    def __str__(self) -> str:
        return self.host if self.gpu is None else f"GPU {self.gpu} of {self.host}"


@dataclass(frozen=True)
class Fault:
    """An attempt at a job or trial that its machine cut short."""

    work: str
    place: Place
    cause: str | None
    """None if the process died without a word."""

    @property
    def blames_device(self) -> bool:
        return self.cause is not None and not _MEMORY.search(self.cause)


def describe(error: BaseException) -> str:
    """Return an error as one line."""
    kind = "" if isinstance(error, InputError) else f"{type(error).__name__}: "
    return " ".join(f"{kind}{error}".split()).removesuffix(":")


def blames_machine(description: str) -> bool:
    return bool(_MEMORY.search(description) or _DEVICE.search(description))


def machine_fault(error: BaseException) -> str | None:
    """Describe the device error or lack of memory behind `error`, if there is one."""
    return next(filter(blames_machine, map(describe, causes(error))), None)
