"""Names for classes and other objects, also for those that no other process can import."""

import importlib
import sys
from collections.abc import Iterator, Mapping
from contextlib import nullcontext, suppress
from typing import Any, Self

from bglp.errors import InputError
from bglp.learners.targets.faults import explain, reporting_a_crash
from bglp.utils.settings import TARGET

OBJECT = "_object_"
"""A config key like `_target_`, but what it names is copied, and not called."""

_handed_in: dict[str, Any] = {}


class Bound(str):
    """A name that carries its object, so that a notebook's class travels to workers with it."""

    value: Any

    @classmethod
    def to(cls, name: str, value: Any) -> Self:
        bound = cls(name)
        bound.value = value
        return bound


def locate(name: str) -> Any:
    """Find what a dotted name stands for."""
    if isinstance(name, Bound):
        return name.value
    try:
        return _import(str(name))
    except (ImportError, AttributeError, ValueError) as error:
        if name in _handed_in:
            return _handed_in[name]
        if str(name).startswith("__main__.") or "<" in str(name):
            raise InputError(
                f"{name} was defined in a notebook, a script or a function: define it again "
                "before loading, or move it to a module that can be imported"
            ) from None
        raise InputError(f"cannot import {name} ({explain(error)})") from None
    except (Exception, SystemExit) as error:
        raise InputError(f"cannot import {name} ({explain(error)})") from None


def name_of(value: Any) -> str:
    """Give the name under which `locate` finds an object, in this process at least."""
    if hasattr(value, "__qualname__") and hasattr(value, "__module__"):
        plain = f"{value.__module__}.{value.__qualname__}"
        if (found := _looked_up(value)) is value:
            return plain
    else:
        plain, found = f"<{type(value).__name__}>", None
    name, number = plain, 1
    while (number == 1 and found is not None) or _handed_in.setdefault(name, value) is not value:
        number += 1
        name = f"{plain}#{number}"
    return name


def is_importable(value: Any) -> bool:
    """Return whether another process finds this very class or function under its name."""
    return getattr(value, "__module__", None) != "__main__" and _looked_up(value) is value


def bind(config: Any) -> Any:
    """Copy a config, with each name that only this process knows bound to its object."""
    if isinstance(config, Mapping):
        return {
            key: _bound(value) if key in (TARGET, OBJECT) else bind(value)
            for key, value in config.items()
        }
    return list(map(bind, config)) if isinstance(config, list | tuple) else config


def objects_in(config: Any) -> dict[str, Any]:
    """Return the objects that a config names, at any depth.

    Any that cannot be found is left out: a saved config may name what is no longer needed.
    """
    objects = {}
    for name in names_in(config):
        with suppress(InputError):
            objects[name] = locate(name)
    return objects


def names_in(config: Any) -> Iterator[str]:
    """List the classes, functions and other objects that a config names, at any depth."""
    if isinstance(config, Mapping):
        for key, value in config.items():
            yield from [value] if key in (TARGET, OBJECT) else names_in(value)
    elif isinstance(config, list | tuple):
        for value in config:
            yield from names_in(value)


def _bound(name: Any) -> Any:
    if isinstance(name, str) and (name.startswith("__main__.") or name in _handed_in):
        return Bound.to(name, locate(name))
    return name


def _looked_up(value: Any) -> Any:
    found = sys.modules.get(getattr(value, "__module__", ""))
    for name in getattr(value, "__qualname__", "").split("."):
        found = getattr(found, name, None)
    return found


def _import(name: str) -> Any:
    module, _, attribute = name.rpartition(".")
    if not module:
        raise ValueError("write the module and then the class, as in my_models.MyNet")
    try:
        with nullcontext() if module in sys.modules else reporting_a_crash(f"cannot import {name}"):
            owner = importlib.import_module(module)
    except ModuleNotFoundError as error:
        parent = sys.modules.get(module.rpartition(".")[0])
        if error.name != module or not hasattr(parent, module.rpartition(".")[2]):
            raise
        owner = _import(module)  # a class inside a class
    return getattr(owner, attribute)
