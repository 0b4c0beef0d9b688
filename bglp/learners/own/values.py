"""Digests of the objects in a user's code, which are the same in every process."""

import io
import pickle
import sys
from types import CodeType, FunctionType, ModuleType
from typing import Any

import numpy as np

from bglp.learners.targets.names import is_importable
from bglp.utils.digest import digest


def fingerprint(value: Any) -> str:
    """Give a digest of an object as it would be pickled, or of its type if it cannot be."""
    stream = io.BytesIO()
    pickler = _Stable(stream, protocol=4)
    pickler.fast = True  # or it would matter which equal values are one object
    try:
        pickler.dump(value)
    except Exception:  # whatever an object raises when it is asked for its state
        return digest(type(value).__qualname__)
    return digest(np.frombuffer(stream.getbuffer(), np.uint8))


def attributes_of(owner: type | ModuleType) -> dict[str, Any]:
    """Give what a class or a module defines, without what Python adds to it."""
    return {
        name: value
        for name, value in vars(owner).items()
        if isinstance(value, FunctionType) or not name.startswith("__")
    }


class _Stable(pickle.Pickler):
    """A pickler that replaces what pickle refuses, or writes with an address or a line number."""

    def persistent_id(self, value: Any) -> Any:
        if isinstance(value, ModuleType):
            return [value.__name__]
        if isinstance(value, type) or (isinstance(value, FunctionType) and is_importable(value)):
            return [value.__module__, value.__qualname__]
        if isinstance(value, FunctionType):
            return [value.__code__, value.__defaults__, value.__kwdefaults__]
        if isinstance(value, CodeType):
            return [value.co_code, value.co_names, value.co_consts]
        if isinstance(value, staticmethod | classmethod):
            return [value.__func__]
        if isinstance(value, set | frozenset):
            return sorted(map(fingerprint, value))
        if "torch" in sys.modules and isinstance(value, sys.modules["torch"].Tensor):
            return [value.detach().cpu().double().numpy()]
        return None
