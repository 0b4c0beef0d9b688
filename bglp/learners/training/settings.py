"""The settings that say how any network is trained."""

import math
from collections.abc import Mapping
from typing import Any, Literal

from pydantic import (
    Field,
    NonNegativeFloat,
    PositiveFloat,
    PositiveInt,
    field_validator,
    model_validator,
)

from bglp.utils.settings import Settings

Loss = Literal["mse", "rmse", "mae", "huber", "cauchy", "grmse"]

_PLACEMENT = ("accelerator", "devices", "num_nodes", "strategy")
_AS_IN_EVERY_KERNEL: dict[str, tuple[Any, ...]] = {
    "precision": (32, "32", "32-true"),
    "callbacks": ([], {}),
    "logger": (False,),
    "enable_checkpointing": (False,),
    "enable_progress_bar": (False,),
    "enable_model_summary": (False,),
}


class TrainingSettings(Settings):
    """The settings of a network's training: its loss, its optimiser and when it stops."""

    loss: Loss = "mse"
    epochs: PositiveInt = 100
    max_steps: PositiveInt | None = None
    batch_size: PositiveInt = 128
    learning_rate: PositiveFloat = 0.001
    weight_decay: NonNegativeFloat = 0.0
    schedule: Literal["constant", "plateau", "cosine"] = "constant"
    plateau_patience: PositiveInt = 10
    plateau_cuts: PositiveInt | None = None
    """How many cuts of the learning rate end training."""
    patience: PositiveInt | None = None
    adversarial: NonNegativeFloat = 0.0
    collaborative: NonNegativeFloat = 0.0
    trainer: dict[str, Any] = Field(default_factory=dict)
    """Arguments of Lightning's Trainer that only it can honour."""

    def __hash__(self) -> int:
        return hash(self.model_dump_json())

    @property
    def needs_later(self) -> bool:
        return bool(self.adversarial or self.collaborative)

    @property
    def own_quantiles(self) -> tuple[float, ...]:
        """The levels of a network's last axis, if it has one. Pinball loss then replaces `loss`."""
        return ()

    def count_steps(self, rows: int) -> int:
        """Count the steps of a fit on so many rows, unless it stops early."""
        steps = self.epochs * math.ceil(rows / self.batch_size)
        return min(steps, self.max_steps or steps)

    @model_validator(mode="before")
    @classmethod
    def _take_limits_from_trainer(cls, values: Any) -> Any:
        """Move the Trainer's `max_epochs` and `max_steps` to settings that every kernel honours.

        Lightning writes -1 for no limit.
        """
        if not isinstance(values, Mapping) or not isinstance(values.get("trainer"), Mapping):
            return values
        trainer = dict(values["trainer"])
        values = {**values, "trainer": trainer}
        if (epochs := trainer.pop("max_epochs", None)) is not None:
            values["epochs"] = 10**9 if epochs == -1 else epochs
        if (steps := trainer.pop("max_steps", None)) is not None:
            values["max_steps"] = None if steps == -1 else steps
        return values

    @field_validator("trainer")
    @classmethod
    def _keep_what_needs_lightning(cls, trainer: dict[str, Any]) -> dict[str, Any]:
        if placing := [name for name in _PLACEMENT if name in trainer]:
            raise ValueError(f"{placing[0]} cannot be set, since Ray gives each fit its one device")
        return {
            name: value
            for name, value in trainer.items()
            if value is not None and value not in _AS_IN_EVERY_KERNEL.get(name, ())
        }
