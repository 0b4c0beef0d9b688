"""Amazon's Chronos, a foundation model for time series, as it was published."""

import hashlib
import json
import os
import warnings
from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property, lru_cache
from importlib.util import find_spec
from pathlib import Path
from typing import Any, Self

import numpy as np
import pandas as pd
from pydantic import PositiveInt, field_validator

from bglp.errors import InputError, import_extra
from bglp.learners.base import MEDIAN, Floats, Preference, State, releases, stored
from bglp.learners.history import Days, FromHistory
from bglp.learners.targets.faults import explain
from bglp.utils.terminal import notice

_CONFIG, _TENSORS = "config.json", "model.safetensors"
_PIPELINES = ("Chronos2Pipeline", "ChronosBoltPipeline")
"""The pipelines that may be loaded.

The first Chronos draws samples, and Chronos-3 may fetch compiled code from the hub.
"""
_NAMES_CODE = ("auto_map", "implementation", "quantization", "transformers_weights")
"""Parts of the keys by which a config has `transformers` load code, or another file of weights."""


class Chronos(FromHistory):
    """Chronos-2 or Chronos-Bolt, zero-shot. Its forecast is its median."""

    model: str = "amazon/chronos-2"
    """A name on Hugging Face's hub, or a folder with config.json and model.safetensors."""
    history_days: Days = 7
    fewest_readings: PositiveInt = 1

    @field_validator("model")
    @classmethod
    def _the_same_from_any_folder(cls, model: str) -> str:
        path = Path(model).expanduser()
        return str(path.resolve()) if model and path.is_dir() else model

    def forecast(self, history: pd.Series, steps: int) -> Floats:
        return self.forecast_quantiles(history, steps, [MEDIAN])[:, 0]

    def forecast_quantiles(
        self, history: pd.Series, steps: int, quantiles: Sequence[float]
    ) -> Floats:
        return self.weights().forecast([history], steps, quantiles, "cpu")[0]

    def weights(self, state: State | None = None) -> "ChronosWeights":
        """Find the model's files. Given a fit's `state`, they must be those that made it."""
        if find_spec("chronos") is None:  # importing it takes seconds
            import_extra("chronos", "chronos")
        if not state:
            return ChronosWeights.find(self.model, None)
        revision, expected = (
            stored(state, x, None).tobytes().decode() for x in ChronosWeights.IN_A_STATE
        )
        found = ChronosWeights.find(self.model, revision or None)
        if found.digest != expected:
            raise InputError(
                f"{self.model} no longer holds the weights that this system was made with: "
                "put those back, or make the run again"
            )
        return found

    def check_installed(self) -> None:
        levels = self.weights().config["chronos_config"]["quantiles"]
        if not all(min(levels) <= level <= max(levels) for level in self.quantiles):
            raise InputError(
                f"{self.model} gives quantiles only from {min(levels)} to {max(levels)}: "
                "ask for none beyond those"
            )

    @property
    def preferred_device(self) -> Preference:
        return "gpu"

    def backend(self, device: str, state: State | None = None) -> str:
        weights = f"{self.model} with the weights {self.weights(state).digest[:16]}"
        return f"{weights}; {releases('chronos-forecasting', 'transformers', 'torch')}"


@dataclass(frozen=True)
class ChronosWeights:
    """A model's files on this machine."""

    folder: Path
    revision: str
    """The model's commit on the hub, or '' for a user's folder."""
    changed: tuple[int, ...]
    """When each file was last written, so that a new one is never taken for the old."""

    IN_A_STATE = ("revision", "digest")

    @classmethod
    def find(cls, model: str, revision: str | None) -> Self:
        is_folder = Path(model).is_absolute() or model.startswith((".", "~"))
        folder = Path(model) if is_folder else _from_the_hub(model, revision)
        if lacking := [name for name in (_CONFIG, _TENSORS) if not (folder / name).is_file()]:
            raise InputError(f"there is no Chronos model in {model}: it has no {lacking[0]}")
        changed = tuple((folder / name).stat().st_ctime_ns for name in (_CONFIG, _TENSORS))
        return cls(folder, "" if is_folder else folder.name, changed)

    @property
    def digest(self) -> str:
        return _digest(self)

    def to_state(self) -> State:
        return {x: np.frombuffer(getattr(self, x).encode(), np.uint8) for x in self.IN_A_STATE}

    @cached_property
    def config(self) -> dict[str, Any]:
        """The model's config.json. A model that is more than settings and tensors is refused."""
        path = self.folder / _CONFIG
        try:
            config = json.loads(path.read_bytes())
            is_known = config["chronos_pipeline_class"] in _PIPELINES
            is_known &= MEDIAN in config["chronos_config"]["quantiles"]
        except (KeyError, TypeError, ValueError):
            is_known = False
        if not is_known:
            raise InputError(f"{path} is not that of a Chronos-2 or a Chronos-Bolt model")
        code = [key for key in config if any(part in key for part in _NAMES_CODE)]
        if code := code or [found.name for found in self.folder.glob("adapter_config.json")]:
            raise InputError(
                f"the model in {self.folder} has {code[0]}, which can load further code or files: "
                f"bglp reads only plain settings and {_TENSORS}"
            )
        return dict(config)

    def forecast(
        self, histories: Sequence[pd.Series], steps: int, quantiles: Sequence[float], device: str
    ) -> Floats:
        """Return (histories, steps, quantiles). No history sees another."""
        import torch

        series = [torch.tensor(history.to_numpy(np.float32)) for history in histories]
        pipeline = _pipeline(self, device)
        if max(map(len, series)) > (most := pipeline.model_context_length):
            warnings.warn(f"Chronos reads only a history's last {most:,} slots", stacklevel=1)
        made, _ = pipeline.predict_quantiles(series, steps, list(quantiles))
        return np.stack([one.numpy().reshape(steps, len(quantiles)) for one in made])


@lru_cache
def _from_the_hub(model: str, revision: str | None) -> Path:
    """Return the folder of a model on the hub, downloading it only if this machine lacks it."""
    os.environ["HF_HUB_DISABLE_TELEMETRY"] = "1"
    hub = import_extra("huggingface_hub", "chronos")
    constants: Any = import_extra("huggingface_hub.constants", "chronos")
    constants.HF_HUB_DISABLE_TELEMETRY = True  # it may have read the environment already
    try:
        if not isinstance(hub.try_to_load_from_cache(model, _TENSORS, revision=revision), str):
            notice(f"asking Hugging Face for {model}, which is downloaded once")
            hub.logging.set_verbosity_error()  # or it prints each retry
            hub.snapshot_download(model, revision=revision, allow_patterns=[_CONFIG, _TENSORS])
        config = hub.hf_hub_download(model, _CONFIG, revision=revision, local_files_only=True)
    except Exception as error:  # of the hub, of the network or of the name
        raise InputError(
            f"{model} is no folder, and cannot be had from Hugging Face ({type(error).__name__}): "
            f"check the name, or give a folder with its {_CONFIG} and {_TENSORS}"
        ) from None
    return Path(config).parent


@lru_cache
def _digest(weights: ChronosWeights) -> str:
    hasher = hashlib.sha256((weights.folder / _CONFIG).read_bytes())
    with (weights.folder / _TENSORS).open("rb") as file:
        return hashlib.file_digest(file, lambda: hasher).hexdigest()


@lru_cache(maxsize=2)
def _pipeline(weights: ChronosWeights, device: str) -> Any:
    name = weights.config["chronos_pipeline_class"]
    try:
        import chronos
        import transformers

        transformers.logging.disable_progress_bar()
        pipeline = getattr(chronos, name).from_pretrained(
            str(weights.folder),
            use_safetensors=True,
            trust_remote_code=False,
            local_files_only=True,
        )
    except MemoryError:
        raise
    except Exception as error:
        raise InputError(f"{weights.folder} cannot be loaded: {explain(error)}") from None
    pipeline.inner_model.to(device)
    return pipeline
