"""The checks on a user's own models before any work starts, and a guard for when they forecast."""

from collections.abc import Callable, Iterable, Iterator
from contextlib import AbstractContextManager, nullcontext
from typing import cast

import numpy as np

from bglp.errors import InputError
from bglp.learners.base import Shape
from bglp.learners.history import FromHistory
from bglp.learners.own.networks import OwnLightningModule
from bglp.learners.own.trial import needs_trial, try_out
from bglp.learners.targets.faults import reporting_faults
from bglp.learners.trainable import Trainable
from bglp.stacking.graph import Node, in_order
from bglp.stacking.histories import made_up_path


def check_own_models(roots: Iterable[Node], shape_of: Callable[[Node], Shape]) -> list[str]:
    """Try each of the user's models on a few rows. Returns notes, and costs nothing without any."""
    notes: list[str] = []
    tried: set[object] = set()
    for node in in_order(roots):
        if not needs_trial(node.learner):
            continue
        if node.takes_history:
            notes += [] if node.kind in tried else _try_history(node)
            tried.add(node.kind)
            continue
        if isinstance(node.learner, Trainable) and not isinstance(node.learner, OwnLightningModule):
            notes += _slower_path(node.learner)
        if (node.kind, shape := shape_of(node)) not in tried:
            tried.add((node.kind, shape))
            with reporting_faults(f"{node.kind} failed on a few rows", SystemExit):
                notes += try_out(node.kind, node.learner, shape)
    return list(dict.fromkeys(notes))


def forecasting(name: str, nodes: Iterable[Node]) -> AbstractContextManager[None]:
    """Guard a block in which a trained system runs, against an exit or a crash in a user's code."""
    if not any(node.code.is_own for node in nodes):
        return nullcontext()
    return reporting_faults(f"{name} failed to forecast", SystemExit)


def refuse_edited(node: Node) -> None:
    """Refuse a model whose files no longer hold the code that this process has imported."""
    if edited := node.code.edited_since_import():
        raise InputError(
            f"{edited[0]} was edited after it was imported, so {node.kind} here is not what "
            "workers would train: restart Python, or reload it and the modules that import it"
        )


def _try_history(node: Node) -> Iterator[str]:
    with reporting_faults(f"{node.kind} failed on a history", SystemExit):
        is_repeatable = np.allclose(made_up_path(node), made_up_path(node), atol=0.01)
    if (fewest := cast(FromHistory, node.learner).fewest_readings) > 1:
        yield f"{node.kind} gives the last reading where a history has under {fewest} readings"
    if not is_repeatable:
        yield (
            f"{node.kind} gives the same history different forecasts: seed what it draws, and keep "
            "nothing between calls, since an earlier call may have seen this one's future"
        )


def _slower_path(learner: Trainable) -> list[str]:
    if not learner.trainer:
        return []
    asked = ", ".join(f"trainer.{name}" for name in learner.trainer)
    return [f"{asked}: networks train one at a time in Lightning's Trainer, which is slower"]
