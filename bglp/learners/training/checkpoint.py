"""How a running fit is paused and saved, and its state as plain arrays that need no pickle."""

import json
import math
import warnings
from collections import Counter, OrderedDict, deque
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np

from bglp.learners.base import State

_OUTLINE = "outline"
_SEQUENCES: dict[str, Any] = {kind.__name__: kind for kind in (list, tuple, set)}
_MAPPINGS: dict[str, Any] = {kind.__name__: kind for kind in (dict, OrderedDict, Counter)}


@dataclass(frozen=True)
class Monitor:
    """How far one model is to train, and where its checkpoints and its learning curve go."""

    until: float = 1.0
    """The share of its training after which it pauses, and leaves a checkpoint."""
    seconds: float = math.inf
    """The time between checkpoints, which are made at the end of an epoch."""
    load: Callable[[], State | None] = lambda: None
    save: Callable[[State], None] | None = None
    plot: Callable[[int, float], None] = lambda epoch, rmse: None


class CannotSaveError(Exception):
    """Training has changed something that a checkpoint cannot hold. The message names it."""

    def warn(self) -> None:
        cause = f"since a checkpoint cannot hold {self}"
        warnings.warn(
            f"a network starts again if it is paused or interrupted, {cause}", stacklevel=1
        )


def to_arrays(value: Any) -> State:
    """Copy numbers, text, arrays and tensors, and the plain containers that hold them."""
    arrays: State = {}
    outline = json.dumps(_outline(value, arrays))
    return arrays | {_OUTLINE: np.frombuffer(outline.encode(), np.uint8)}


def from_arrays(arrays: State) -> Any:
    """Undo `to_arrays`."""
    return _value(json.loads(arrays[_OUTLINE].tobytes()), arrays)


def _outline(value: Any, arrays: State) -> Any:
    kind, name = type(value), str(len(arrays))
    if value is None or kind in (bool, int, float, str):
        return value
    if kind in _SEQUENCES.values():
        return [kind.__name__, [_outline(item, arrays) for item in value]]
    if kind in _MAPPINGS.values():
        return [kind.__name__, [_outline(pair, arrays) for pair in value.items()]]
    if kind is deque:
        return ["deque", _outline(list(value), arrays), value.maxlen]
    if isinstance(value, np.ndarray | np.generic) and value.dtype.kind in "biuf":
        arrays[name] = np.array(value)
        return ["array" if isinstance(value, np.ndarray) else "scalar", name]
    if (kind.__module__, kind.__name__) == ("torch", "Tensor") and not value.is_sparse:
        arrays[name] = bytes_of(value)
        dtype = str(value.dtype).removeprefix("torch.")
        return ["tensor", name, dtype, list(value.shape), str(value.device)]
    raise CannotSaveError(f"a {kind.__name__}")


def _value(outline: Any, arrays: State) -> Any:
    if not isinstance(outline, list):
        return outline
    kind, content, *details = outline
    if kind in _SEQUENCES:
        return _SEQUENCES[kind](_value(item, arrays) for item in content)
    if kind in _MAPPINGS:
        return _MAPPINGS[kind](dict(_value(pair, arrays) for pair in content))
    if kind == "deque":
        return deque(_value(content, arrays), *details)
    if kind != "tensor":
        return arrays[content].copy() if kind == "array" else arrays[content][()]
    import torch

    dtype, shape, device = details
    tensor = torch.empty(shape, dtype=getattr(torch, dtype))
    tensor.view(-1).view(torch.uint8).numpy()[:] = arrays[content]
    return tensor.to(device)


def bytes_of(tensor: Any) -> np.ndarray:
    """Copy a tensor's numbers as bytes, since NumPy lacks some of torch's types."""
    import torch

    copy = torch.empty(tensor.shape, dtype=tensor.dtype).copy_(tensor.detach())
    return copy.view(-1).view(torch.uint8).numpy()
