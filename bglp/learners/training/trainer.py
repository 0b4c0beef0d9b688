"""The ordinary way to train: one member in one of Lightning's Trainers.

The Trainer runs in a process that is not its own, so it prints nothing, leaves no files and keeps
no signal handler.
"""

import importlib
import inspect
import logging
import math
import signal
import threading
import warnings
from collections.abc import Callable, Iterator, Mapping
from contextlib import contextmanager, suppress
from dataclasses import dataclass, field
from tempfile import TemporaryDirectory
from types import ModuleType
from typing import Any

import numpy as np
import torch
from torch import Tensor, nn

from bglp.errors import InputError
from bglp.learners.base import Examples
from bglp.learners.targets.constructors import instantiate, is_unified
from bglp.learners.training import modules
from bglp.learners.training.arguments import signature_of
from bglp.learners.training.member import PackMember, tables_of, thinned
from bglp.learners.training.trainer_state import TrainerState

VALIDATION_BATCH = 1024
STAND_IN_ROWS = 2048
_LOGGERS = ("pytorch_lightning", "lightning_fabric", "lightning.pytorch", "lightning.fabric")
_QUIET = {"logger": False, "enable_progress_bar": False, "enable_model_summary": False}


def lightning_of(kind: type) -> ModuleType:
    """Import the one of Lightning's two packages that a LightningModule is written for."""
    return importlib.import_module("lightning.pytorch" if is_unified(kind) else "pytorch_lightning")


def fit_in_trainer(
    module: Any, network: nn.Module, member: PackMember, device: str, saved: Any
) -> bool:
    """Train a LightningModule, and return whether it has finished or else has paused.

    `network` is the part of it that forecasts, and `saved` is what `member.resume` gave.
    """
    lightning, problem = lightning_of(type(module)), member.problem
    progress = _Progress(member, network, device)
    validation = None
    if type(module).validation_step is not lightning.LightningModule.validation_step:
        # Schedulers and callbacks must find their metric even where no rows are held out.
        held = problem.validation if member.validation else None
        validation = held or thinned(problem.train, STAND_IN_ROWS)

    def batches(examples: Examples, rows: Callable[[], Any], count: int) -> _Batches:
        tables = tables_of(examples, member.settings)
        if module is network:  # a user's own steps take the arguments of forward, and the targets
            names = signature_of(type(module).forward, tables).names
            tables = {name: tables[name] for name in (*names, "targets")}
        return _Batches(
            modules.resident(tables, device), rows, count, by_name=module is not network
        )

    loaders = [batches(problem.train, member.shuffle, member.epoch_steps)]
    if validation:
        rows = np.arange(len(validation.inputs))
        parts = np.array_split(rows, math.ceil(len(rows) / VALIDATION_BATCH))
        loaders.append(batches(validation, lambda: parts, len(parts)))
    with (
        _as_guest() as release_signals,
        TemporaryDirectory() as scratch,
        modules.seeded(problem.seed, device),
        modules.training_arithmetic(device),
    ):
        ours = lightning.callbacks.LambdaCallback(
            on_train_start=release_signals,
            on_train_epoch_start=progress.start_epoch,
            on_train_batch_end=progress.end_batch,
            on_train_epoch_end=progress.end_epoch,
        )
        checkpoints = _Checkpoints(lightning, member, saved, scratch)
        first = lightning.callbacks.LambdaCallback(on_train_epoch_start=checkpoints.start_epoch)
        with suppress(_PausedError):
            _trainer(lightning, member, device, scratch, first, ours).fit(module, *loaders)
            member.done = True
            return True
    return False


def _trainer(
    lightning: ModuleType, member: PackMember, device: str, scratch: str, first: Any, last: Any
) -> Any:
    settings, place = member.settings, torch.device(device)
    known = inspect.signature(lightning.Trainer).parameters
    if unknown := [name for name in settings.trainer if name not in known]:
        raise InputError(f"trainer.{unknown[0]} is not a setting of Lightning's Trainer")
    chosen = instantiate(settings.trainer)
    callbacks = [_adapted(lightning, one) for one in _listed(chosen.pop("callbacks", []))]
    # Otherwise Lightning would act on the SLURM job that runs Ray.
    plugins = [
        *_listed(chosen.pop("plugins", [])),
        importlib.import_module(".plugins.environments", lightning.__name__).LightningEnvironment(),
    ]
    defaults = _QUIET | {
        "default_root_dir": scratch,
        "enable_checkpointing": any(
            isinstance(c, lightning.callbacks.Checkpoint) for c in callbacks
        ),
        "num_sanity_val_steps": 0,
    }
    return lightning.Trainer(
        accelerator=place.type,
        devices=[place.index or 0] if place.type == "cuda" else 1,
        max_epochs=settings.epochs,
        max_steps=settings.max_steps or -1,
        callbacks=[first, *callbacks, last],
        plugins=plugins,
        **defaults | chosen,
    )


def _listed(value: Any) -> list[Any]:
    """Return callbacks as a list. Hydra's users give them as a list, by name, or singly."""
    if isinstance(value, Mapping):
        return [one for one in value.values() if one is not None]
    return value if isinstance(value, list) else [value]


def _adapted(lightning: ModuleType, callback: Any) -> Any:
    """Return a callback in a form that this one of Lightning's two packages accepts.

    A Trainer refuses the callbacks of the other package, though their hooks are alike.
    """
    if isinstance(callback, lightning.Callback):
        return callback
    if not hasattr(callback, "on_train_epoch_end"):
        raise InputError(f"trainer.callbacks: {callback!r} is not a callback: name one by _target_")
    hooks = inspect.signature(lightning.callbacks.LambdaCallback).parameters
    adapter = lightning.callbacks.LambdaCallback(
        **{hook: getattr(callback, hook) for hook in hooks}
    )
    adapter.adapted = callback
    return adapter


@dataclass
class _Batches:
    """Stands in for a DataLoader, which would take longer than a step to collate a batch."""

    tables: dict[str, Tensor]
    rows: Callable[[], Any]
    count: int
    by_name: bool

    def __len__(self) -> int:
        return self.count

    def __iter__(self) -> Iterator[tuple[Tensor, ...] | dict[str, Tensor]]:
        for rows in self.rows():
            parts = modules.gather(self.tables, rows)
            yield dict(zip(self.tables, parts, strict=True)) if self.by_name else tuple(parts)


class _PausedError(Exception):
    """Raised to leave a Trainer without running the hooks that end a fit."""


@dataclass
class _Checkpoints:
    """Restores, saves and pauses a fit, before any other callback has seen an epoch start."""

    lightning: ModuleType
    member: PackMember
    saved: Any
    scratch: str
    state: TrainerState | None = None

    def start_epoch(self, trainer: Any, module: Any) -> None:
        if not self.member.monitor.save:
            return
        if self.state is None:
            theirs = [
                getattr(one, "adapted", one) for one in trainer.callbacks if not _is_ours(one)
            ]
            self.state = TrainerState(self.lightning, trainer, theirs, self.scratch)
            if self.saved is not None:
                self.state.restore(self.saved)
        self.member.save(self.state.snapshot, now=self.member.is_paused)
        if self.member.is_paused:
            raise _PausedError


def _is_ours(callback: Any) -> bool:
    owner = getattr(callback.on_train_epoch_start, "__self__", None)
    return isinstance(owner, _Checkpoints | _Progress)


@dataclass
class _Progress:
    """Keeps a member's curve and its early stop, as the other kernels do."""

    member: PackMember
    network: nn.Module
    device: str
    losses: list[Tensor] = field(default_factory=list)

    def start_epoch(self, trainer: Any, module: Any) -> None:
        modules.reseed(modules.epoch_seed(trainer.current_epoch), self.device)
        self.losses.clear()

    def end_batch(self, trainer: Any, module: Any, outputs: Any, batch: Any, index: int) -> None:
        if isinstance(outputs, Mapping) and "loss" in outputs:
            self.losses.append(outputs.get("forecast_error", outputs["loss"]).detach().float())
        if trainer.global_step >= trainer.max_steps > 0:
            trainer.should_stop = True  # so that an epoch that is cut short is validated too
        if self.member.is_cut_short and index + 1 == self.member.pause:
            raise _PausedError

    def end_epoch(self, trainer: Any, module: Any) -> None:
        if not self.losses and not self.member.validation:
            return  # a module that optimises by itself need not return its loss
        outputs = self.member.problem.train.targets.shape[1]
        quantiles = self.member.settings.own_quantiles
        self.member.end_epoch(
            torch.stack(self.losses).mean().item() if self.losses else math.nan,
            lambda inputs: modules.forecast(self.network, inputs, outputs, self.device, quantiles),
            lambda: modules.weights_of(self.network),
        )
        trainer.should_stop |= self.member.done


@contextmanager
def _as_guest() -> Iterator[Callable[..., None]]:
    """Keep a Trainer from changing the process's logging and signal handlers.

    Yields a hook that takes back SIGTERM, which Lightning would turn into a quiet exit.
    """
    handlers = {number: signal.getsignal(number) for number in (signal.SIGINT, signal.SIGTERM)}
    levels = {logger: logger.level for logger in map(logging.getLogger, _LOGGERS)}

    def release_signals(*_: object) -> None:
        for number, handler in handlers.items():
            if handler is not None and threading.current_thread() is threading.main_thread():
                signal.signal(number, handler)

    for logger in levels:
        logger.setLevel(logging.ERROR)
    try:
        with warnings.catch_warnings():
            warnings.filterwarnings("ignore", module="pytorch_lightning|lightning")
            yield release_signals
    except SystemExit as leaving:  # after Ctrl-C, Lightning ignores that signal and exits
        if not isinstance(leaving.__context__, KeyboardInterrupt):
            raise
        raise KeyboardInterrupt from None
    finally:
        release_signals()
        for logger, level in levels.items():
            logger.setLevel(level)
