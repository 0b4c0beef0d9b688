"""The process that holds the data and a device, and runs one job or trial at a time."""

import os
import pickle
from collections.abc import Callable, Mapping
from functools import lru_cache
from typing import Any

import ray
from ray import cloudpickle
from ray.actor import ActorHandle

from bglp.engine.cluster import versions
from bglp.engine.cluster.start import USER_HOME
from bglp.engine.contract import Worker
from bglp.engine.fits.client import FitClient

LOST = (ray.exceptions.RayActorError, ray.exceptions.OutOfMemoryError)
"""What a call raises when its worker or its node has died."""
ATTEMPTS = 3
DIED = f"its worker died {ATTEMPTS} times, most likely out of memory"


class Host:
    def prepare(
        self,
        name: str,
        libraries: Mapping[str, str],
        data: list[ray.ObjectRef],
        keeper: ActorHandle,
    ) -> str:
        """Returns the device. `data` is in a list so that Ray leaves it packed until the check."""
        if USER_HOME in os.environ:
            os.environ["HOME"] = os.environ[USER_HOME]
        versions.require(libraries)
        self._worker = Worker(ray.get(data[0]), _device(), FitClient(keeper, name))
        return self.device()

    def device(self) -> str:
        return self._worker.device

    def call(self, function: bytes, job: Any) -> bytes:
        """Pickled, because Ray would hand over arrays that are read-only and die with it."""
        return cloudpickle.dumps(_unpack(function)(self._worker, job))


@lru_cache(maxsize=1)
def _unpack(function: bytes) -> Callable[[Worker, Any], Any]:
    return pickle.loads(function)


def _device() -> str:
    if not ray.get_gpu_ids():
        return "cpu"
    import torch

    if torch.cuda.is_available():
        return "cuda"  # Ray shows this process its own device alone
    return "mps" if torch.backends.mps.is_available() else "cpu"
