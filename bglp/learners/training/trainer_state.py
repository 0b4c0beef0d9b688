"""A Trainer's state at the start of an epoch, when the last one's work is all done.

Lightning's own resume runs its first epoch by other rules: with `max_steps`, for one, it skips a
plateau scheduler's step. So a new Trainer is started as usual, and set to that state at that point.
"""

import random
from collections.abc import Collection, Iterator, Sequence
from contextlib import contextmanager
from operator import attrgetter
from pathlib import Path
from types import ModuleType
from typing import Any

import numpy as np
import torch

from bglp.learners.targets.faults import explain
from bglp.learners.training.attributes import Attributes, ModuleState
from bglp.learners.training.checkpoint import CannotSaveError


@contextmanager
def _by_users_hooks() -> Iterator[None]:
    """Turn a fault in a user's checkpoint hooks into `CannotSaveError`.

    A hook may expect more of a checkpoint than ours hold, which must not end the fit.
    """
    try:
        yield
    except Exception as error:
        raise CannotSaveError(f"what its hooks expect ({explain(error)})") from None


class TrainerState:
    """Saves and restores a Trainer's state, under Lightning's own main keys.

    It is made at the start of the first epoch.
    """

    def __init__(
        self, lightning: ModuleType, trainer: Any, callbacks: Sequence[Any], scratch: str
    ) -> None:
        self._trainer, self._callbacks, self._scratch = trainer, callbacks, scratch
        self._module = ModuleState(trainer.lightning_module, vars(lightning.LightningModule()))
        self._attributes = Attributes(
            (one for one in callbacks if not _saves_itself(one)), ignored=("log", "log_dict")
        )
        self._optimisation = self._outline()

    def snapshot(self) -> dict[str, Any]:
        trainer = self._trainer
        if self._outline() != self._optimisation:
            raise CannotSaveError("optimisers or schedulers that are replaced in training")
        if next(Path(self._scratch).rglob("*.ckpt"), None):
            raise CannotSaveError("ModelCheckpoint's temporary files: give it a dirpath")
        saved = self._module.snapshot() | {
            "epoch": trainer.current_epoch,
            "global_step": trainer.global_step,
            "loops": trainer.fit_loop.state_dict(),
            "optimizer_states": [optimizer.state_dict() for optimizer in trainer.optimizers],
            "lr_schedulers": [scheduler.state_dict() for scheduler in self._schedulers()],
            "precision": trainer.precision_plugin.state_dict(),
            "callback_states": [callback.state_dict() for callback in self._callbacks],
            "callback_attributes": self._attributes.changes(),
            "metrics": dict(trainer.callback_metrics),
            "should_stop": bool(trainer.should_stop),  # it waits for `min_epochs`
            "random": (random.getstate(), np.random.get_state(), torch.get_rng_state()),  # noqa: NPY002
        }
        with _by_users_hooks():
            for callback in self._callbacks:
                callback.on_save_checkpoint(trainer, trainer.lightning_module, saved)
            trainer.lightning_module.on_save_checkpoint(saved)
        return saved

    @_by_users_hooks()
    def restore(self, saved: dict[str, Any]) -> None:
        trainer = self._trainer
        trainer.lightning_module.on_load_checkpoint(saved)
        self._module.restore(saved)
        for callback in self._callbacks:
            callback.on_load_checkpoint(trainer, trainer.lightning_module, saved)
        self._attributes.restore(saved["callback_attributes"])
        _load(self._callbacks, saved["callback_states"])
        _load(trainer.optimizers, saved["optimizer_states"])
        _load(self._schedulers(), saved["lr_schedulers"])
        _load([trainer.precision_plugin], [saved["precision"]])
        for path, counters in saved["loops"].items():
            if path.endswith("progress"):
                attrgetter(path)(trainer.fit_loop).load_state_dict(counters)
        trainer.fit_loop.epoch_loop.on_load_checkpoint(saved["loops"]["epoch_loop.state_dict"])
        trainer.callback_metrics.update(saved["metrics"])
        trainer.should_stop = saved["should_stop"]
        python, numpy, of_torch = saved["random"]
        random.setstate(python)
        np.random.set_state(numpy)  # noqa: NPY002
        torch.set_rng_state(of_torch)

    def _schedulers(self) -> list[Any]:
        return [config.scheduler for config in self._trainer.lr_scheduler_configs]

    def _outline(self) -> tuple[list[Any], list[int]]:
        optimizers = self._trainer.optimizers
        sizes = [len(group["params"]) for one in optimizers for group in one.param_groups]
        return [*optimizers, *self._schedulers()], sizes


def _saves_itself(callback: Any) -> bool:
    hooks = type(callback).state_dict, type(callback).on_save_checkpoint
    return any(not hook.__qualname__.startswith("Callback.") for hook in hooks)


def _load(owners: Collection[Any], states: Collection[Any]) -> None:
    for owner, state in zip(owners, states, strict=True):
        if state:
            owner.load_state_dict(state)
