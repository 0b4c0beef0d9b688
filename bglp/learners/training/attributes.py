"""Tracking what training changes in a module or a callback besides its `state_dict`.

A counter is an example. A fit must not depend on being interrupted, so each such change is saved,
or else the fit is not.
"""

import io
import pickle
import weakref
from collections.abc import Collection, Iterable
from types import FunctionType, ModuleType
from typing import Any

from torch import Tensor, nn
from torch.optim import Optimizer

from bglp.learners.training.checkpoint import CannotSaveError, bytes_of, to_arrays


class Attributes:
    """Tracks changes to some objects' attributes.

    It starts before their first step, when they are the same in every process.
    """

    def __init__(self, owners: Iterable[Any], ignored: Collection[str] = ()) -> None:
        self._owners = list(owners)
        self._ignored = {*ignored, *vars(nn.Module())} - {"training"}
        self._first = [
            {name: _fingerprint(value) for name, value in self._of(owner).items()}
            for owner in self._owners
        ]

    def changes(self) -> list[dict[str, Any]]:
        """Return each object's attributes that are new or have changed."""
        changes = []
        for owner, first in zip(self._owners, self._first, strict=True):
            changed = {n: v for n, v in self._of(owner).items() if _fingerprint(v) != first.get(n)}
            for name, value in changed.items():
                try:
                    to_arrays(value)
                except CannotSaveError as error:
                    raise CannotSaveError(f"{error} in {type(owner).__name__}.{name}") from None
            changes.append(changed)
        return changes

    def restore(self, changes: list[dict[str, Any]]) -> None:
        for owner, changed in zip(self._owners, changes, strict=True):
            for name, value in changed.items():
                setattr(owner, name, value)

    def _of(self, owner: Any) -> dict[str, Any]:
        held = {name: value for name, value in vars(owner).items() if name not in self._ignored}
        if isinstance(owner, nn.Module):  # a `state_dict` need not have every buffer
            held |= dict(owner.named_buffers(recurse=False))
        return held


class ModuleState:
    """All of a module that training can change."""

    def __init__(self, module: nn.Module, ignored: Collection[str] = ()) -> None:
        self._module, self._parts = module, self._listed(module)
        self._attributes = Attributes(module.modules(), ignored)

    def snapshot(self) -> dict[str, Any]:
        if self._listed(self._module) != self._parts:
            raise CannotSaveError("layers that are made or replaced in training")
        return {
            "state_dict": dict(self._module.state_dict()),
            "gradients": [(w.requires_grad, w.grad) for w in self._module.parameters()],
            "attributes": self._attributes.changes(),
        }

    def restore(self, saved: dict[str, Any]) -> None:
        self._attributes.restore(saved["attributes"])
        self._module.load_state_dict(saved["state_dict"])
        for weight, gradient in zip(self._module.parameters(), saved["gradients"], strict=True):
            weight.requires_grad, weight.grad = gradient

    @staticmethod
    def _listed(module: nn.Module) -> list[int]:
        return list(map(id, (*module.modules(), *module.parameters())))


class _Fingerprinter(pickle.Pickler):
    """A pickler whose output is only compared. It skips code, and what is saved by other means."""

    def persistent_id(self, value: Any) -> Any:
        if isinstance(value, weakref.ref):
            return id(value())
        is_trainer = type(value).__name__ == "Trainer"
        apart = nn.Parameter | nn.Module | Optimizer | FunctionType | ModuleType | type
        if is_trainer or isinstance(value, apart):
            return id(value)
        return bytes_of(value).tobytes() if isinstance(value, Tensor) else None


def _fingerprint(value: Any) -> bytes | int:
    stream = io.BytesIO()
    pickler = _Fingerprinter(stream)
    pickler.fast = True  # or the bytes would depend on which equal values are one object
    try:
        pickler.dump(value)
    except Exception:  # such as an open file, of which only its replacement can be seen
        return id(value)
    return stream.getvalue()
