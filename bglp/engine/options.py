"""The settings that the engine owns. Imports nothing heavy, so a wrong one is refused at once."""

from pathlib import Path

from pydantic import (
    Field,
    NonNegativeFloat,
    PositiveFloat,
    PositiveInt,
    field_validator,
)

from bglp.engine.space import Search
from bglp.files import cache_dir
from bglp.settings import Settings


class ClusterOptions(Settings):
    address: str | None = None
    cpus_per_trial: PositiveInt = 1
    gpus_per_trial: NonNegativeFloat = 0
    workers: PositiveInt | None = None
    wait_minutes: PositiveFloat = 10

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
    def _fits_one_device(cls, gpus: float) -> float:
        if gpus > 1:
            raise ValueError("a trial trains on one device, so give at most 1")
        return gpus


class TrackingOptions(Settings):
    uri: str | None = None
    wait_minutes: NonNegativeFloat = 10


class StoreOptions(Settings):
    path: Path | None = None
    gigabytes: PositiveFloat = 5

    @property
    def folder(self) -> Path:
        return (self.path or cache_dir() / "fits").expanduser().absolute()


class EngineOptions(Settings):
    output_dir: Path
    cluster: ClusterOptions = Field(default_factory=ClusterOptions)
    tracking: TrackingOptions = Field(default_factory=TrackingOptions)
    store: StoreOptions = Field(default_factory=StoreOptions)
    search: Search
