"""Objects from configs in Hydra's notation, and such configs from objects."""

import inspect
import math
from collections.abc import Mapping
from copy import deepcopy
from functools import partial
from typing import Any

import numpy as np

from bglp.learners.base import Shape
from bglp.learners.targets.names import OBJECT, locate, name_of
from bglp.utils.settings import TARGET

ARGUMENTS, PARTIAL = "_args_", "_partial_"
_BY_NAME = (inspect.Parameter.POSITIONAL_OR_KEYWORD, inspect.Parameter.KEYWORD_ONLY)


def instantiate(config: Any) -> Any:
    """Call every `_target_` in a config, from the inside out.

    Hydra's own would read `${...}` in a user's text as an interpolation, and can find neither a
    notebook's class nor one that its package exports under the name of its module.
    """
    if isinstance(config, list | tuple):
        return [instantiate(value) for value in config]
    if not isinstance(config, Mapping):
        return config
    if OBJECT in config:
        return deepcopy(locate(config[OBJECT]))  # or one fit would pass its state to the next
    values = {key: instantiate(value) for key, value in config.items()}
    if TARGET not in values:
        return values
    target, arguments = locate(values.pop(TARGET)), values.pop(ARGUMENTS, ())
    for name, parameter in parameters(target).items():  # YAML has no tuples
        if isinstance(parameter.default, tuple) and isinstance(values.get(name), list):
            values[name] = tuple(values[name])
    if values.pop(PARTIAL, False):
        return partial(target, *arguments, **values)
    return target(*arguments, **values)


def with_shape(config: Mapping[str, Any], shape: Shape) -> dict[str, Any]:
    """Add the sizes that the target names, unless the config sets them.

    The size of an input that the model is not given leaves a default as it is.
    """
    named = parameters(locate(config[TARGET]))
    sizes = {name: size for name, size in shape._asdict().items() if name in named}
    for name in sizes.keys() & Shape._field_defaults:
        if not sizes[name] and named[name].default is not inspect.Parameter.empty:
            del sizes[name]
    return {**sizes, **config}


def parameters(target: Any) -> dict[str, inspect.Parameter]:
    """List what a class or function can be given by name."""
    return {name: p for name, p in _signature(target).items() if p.kind in _BY_NAME}


def takes_any_name(target: Any) -> bool:
    return any(p.kind is p.VAR_KEYWORD for p in _signature(target).values())


def is_unified(target: Any) -> bool:
    """Return whether a class is written for `lightning`, and not `pytorch_lightning`."""
    return any(base.__module__.startswith("lightning.") for base in getattr(target, "__mro__", ()))


def encode(value: Any) -> Any:
    """Give a config from which `instantiate` makes an equal object, though never a fitted one."""
    if isinstance(value, np.generic):
        value = value.item()
    if isinstance(value, float) and not math.isfinite(value):
        return {TARGET: "builtins.float", ARGUMENTS: [str(value)]}
    if value is None or type(value) in (bool, int, float, str):
        return value
    if type(value) is list:
        return list(map(encode, value))
    if type(value) is tuple:
        return {TARGET: "builtins.tuple", ARGUMENTS: [list(map(encode, value))]}
    if type(value) is dict and all(type(key) is str for key in value):
        return {key: encode(inner) for key, inner in value.items()}
    if hasattr(value, "get_params") and not isinstance(value, type):
        defaults = {name: p.default for name, p in parameters(type(value)).items()}
        given = value.get_params(deep=False).items()
        changed = {name: v for name, v in given if repr(v) != repr(defaults.get(name))}
        return {TARGET: name_of(type(value)), **encode(changed)}
    return {OBJECT: name_of(value)}


def _signature(target: Any) -> Mapping[str, inspect.Parameter]:
    try:
        return inspect.signature(target).parameters
    except (TypeError, ValueError):  # written in C
        return {}
