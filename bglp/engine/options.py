"""The settings that the engine owns. Imports nothing heavy, so a wrong one is refused at once."""

from pathlib import Path
from typing import Literal, Self

from pydantic import (
    Field,
    NonNegativeFloat,
    PositiveFloat,
    PositiveInt,
    field_validator,
    model_validator,
)

from bglp.engine.space import Search
from bglp.files import cache_dir
from bglp.utils.settings import Settings


class ClusterOptions(Settings):
    """The `cluster` settings: which Ray to use, and what each job or trial asks of it."""

    address: str | None = None
    cpus_per_trial: PositiveInt = 1
    gpus_per_trial: NonNegativeFloat | None = None
    device: Literal["auto", "cpu", "gpu"] = "auto"
    workers: PositiveInt | None = None
    wait_minutes: PositiveFloat = 10
    job_minutes: PositiveFloat | None = None
    dashboard_port: int | None = Field(default=None, ge=1024, le=65535)

    @field_validator("address")
    @classmethod
    def _is_a_node(cls, address: str | None) -> str | None:
        if address is not None and address != "auto":
            host, _, port = address.rpartition(":")
            if not host or "/" in host or not port.isdecimal() or int(port) > 65535:
                raise ValueError("give the head's HOST:PORT, or auto, on a node of the cluster")
        return address

    @field_validator("gpus_per_trial")
    @classmethod
    def _fits_one_device(cls, gpus: float | None) -> float | None:
        if gpus is not None and gpus > 1:
            raise ValueError("a trial trains on one device, so give at most 1")
        return gpus

    @model_validator(mode="after")
    def _has_a_share_to_force(self) -> Self:
        if self.device == "gpu" and self.gpus_per_trial == 0:
            raise ValueError("device=gpu needs a gpus_per_trial above 0")
        return self

    @property
    def gpu_share(self) -> float:
        """What a job or trial on a GPU holds of it. 0 if GPUs are not to be used."""
        if self.device == "cpu":
            return 0
        return 1 if self.gpus_per_trial is None else self.gpus_per_trial

    @property
    def expects_gpu(self) -> bool:
        """Whether the settings count on a GPU, rather than use one that happens to be there."""
        return bool(self.gpu_share and (self.gpus_per_trial or self.device == "gpu"))

    @property
    def thread_limits(self) -> dict[str, str]:
        names = ("OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS", "MKL_NUM_THREADS")
        return dict.fromkeys(names, str(self.cpus_per_trial))


class TrackingOptions(Settings):
    """The `tracking` settings: where MLflow records, and how long to wait for it at the end."""

    uri: str | None = None
    artifact_location: str | None = None
    wait_minutes: NonNegativeFloat = 10


class StoreOptions(Settings):
    """The `store` settings: where fits and checkpoints are kept, and how much of them."""

    path: Path | None = None
    gigabytes: PositiveFloat = 5
    checkpoint_seconds: NonNegativeFloat = 60

    @property
    def folder(self) -> Path:
        return (self.path or cache_dir() / "fits").expanduser().absolute()


class EngineOptions(Settings):
    """The top-level settings that mean the same for every task."""

    output_dir: Path
    cluster: ClusterOptions = Field(default_factory=ClusterOptions)
    tracking: TrackingOptions = Field(default_factory=TrackingOptions)
    store: StoreOptions = Field(default_factory=StoreOptions)
    search: Search
