"""A worker's side of the store of fits."""

import zlib
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
import ray
import safetensors.numpy

from bglp.engine.contract import Arrays

_CHECKSUM = "__crc32__"
_CHECKPOINT = "checkpoint"
"""Ends the stored key of a checkpoint, so that it may have the key of its fit."""


def wait(answer: ray.ObjectRef) -> Any:
    """Wait as `ray.get` does, but keep the task's CPU, which Ray would give to another."""
    return answer.future().result()


@dataclass
class FitClient:
    """The `FitStore` of one job or trial, which asks the server for each fit."""

    server: Any
    """A handle on the actor that is the `FitServer`."""
    worker: str
    _has_made: bool = False
    _has_reused: bool = False

    @property
    def has_only_reused(self) -> bool:
        return self._has_reused and not self._has_made

    def obtain(
        self, keys: Sequence[str], compute: Callable[[Sequence[str]], Sequence[Arrays]]
    ) -> list[Arrays]:
        fits: dict[str, Arrays] = {}
        damaged: set[str] = set()
        while wanted := [key for key in dict.fromkeys(keys) if key not in fits]:
            found, claimed = wait(self.server.request.remote(self.worker, wanted, damaged))
            self._has_reused |= bool(found)
            self._has_made |= bool(claimed)
            if claimed:
                made: dict[str, bytes] = {}
                try:
                    made = dict(zip(claimed, map(encode_arrays, compute(claimed)), strict=True))
                finally:
                    wait(self.server.deliver.remote(claimed, made))
                found |= made  # decoded like the rest, so that new and stored fits never differ
            for key, content in found.items():
                if (arrays := decode_arrays(content)) is None:
                    damaged.add(key)
                else:
                    fits[key] = arrays
        return [fits[key] for key in keys]


@dataclass(frozen=True)
class CheckpointClient:
    """`Checkpoints` that are kept among the fits, and count towards the same size limit."""

    server: Any
    seconds: float

    def save(self, key: str, state: Arrays) -> None:
        wait(self.server.write.remote(key + _CHECKPOINT, encode_arrays(state)))

    def load(self, key: str) -> Arrays | None:
        content = wait(self.server.read.remote(key + _CHECKPOINT))
        return decode_arrays(content) if content else None

    def drop(self, key: str) -> None:
        wait(self.server.remove.remote(key + _CHECKPOINT))


def encode_arrays(arrays: Arrays) -> bytes:
    """Return arrays as safetensors, with a checksum."""
    plain = {name: np.asarray(array, order="C") for name, array in arrays.items()}
    plain = {name: a.astype(a.dtype.newbyteorder("="), copy=False) for name, a in plain.items()}
    return safetensors.numpy.save(plain | {_CHECKSUM: np.array(_checksum(plain), np.uint32)})


def decode_arrays(content: bytes) -> Arrays | None:
    """Return the encoded arrays, or None if they are damaged, as by a power cut."""
    try:
        arrays = safetensors.numpy.load(content)
    except safetensors.SafetensorError:
        return None
    stored = arrays.pop(_CHECKSUM, None)
    return dict(sorted(arrays.items())) if stored == _checksum(arrays) else None


def _checksum(arrays: Arrays) -> int:
    checksum = 0
    for name in sorted(arrays):
        checksum = zlib.crc32(name.encode() + arrays[name].tobytes(), checksum)
    return checksum
