"""Settings given as Python values, which never pass through Hydra's grammar."""

import os
from collections.abc import Mapping
from typing import Any

import numpy as np
from omegaconf import OmegaConf

from bglp.config.budget import BUDGETS, is_budgeted
from bglp.config.overrides import quoted
from bglp.config.sources import Source
from bglp.errors import InputError
from bglp.utils.settings import TARGET


def split_groups(values: Mapping[str, Any], source: Source) -> tuple[list[str], dict[str, Any]]:
    """Return the budget and the choices among groups, as overrides, and the other values by key."""
    if not isinstance(values, Mapping):
        raise InputError("give the overrides as a mapping, such as {'split.folds': 5}")
    choices, settings = [], {}
    for given, value in _plain(values).items():
        if not isinstance(given, str) or not all(given.lstrip("+~").split(".")):
            raise InputError(f"{given!r} is not a setting: use a dotted key, such as 'split.folds'")
        key = given.lstrip("+")
        if (source.is_group(key) or key == "budget") and isinstance(value, str):
            choices.append(f"{key}={quoted(value)}")
        elif source.is_group(key) and isinstance(value, list):
            choices.append(f"{key}=[{','.join(quoted(str(option)) for option in value)}]")
        else:
            settings[key] = value
    return choices, settings


def assign(config: dict[str, Any], key: str, value: Any) -> None:
    """Set a dotted key, merging a mapping into the one that is there. `~key` removes it."""
    *path, name = key.removeprefix("~").split(".")
    for depth, step in enumerate(path):
        if config.get(step) is None:
            config[step] = {}
        config = config[step]
        if not isinstance(config, dict):
            raise InputError(f"{key} is not a setting: {'.'.join(path[: depth + 1])} has no parts")
    if not key.startswith("~"):
        config[name] = _merged(config.get(name), value)
    elif name in config:
        del config[name]
    else:
        raise InputError(f"cannot remove {key[1:]}: it is not set")


def _merged(old: Any, new: Any) -> Any:
    if not (isinstance(old, dict) and isinstance(new, dict)):
        return new
    is_another_class = new.get(TARGET, old.get(TARGET)) != old.get(TARGET)
    if is_another_class or (is_budgeted(old) and not (new and set(new) <= set(BUDGETS))):
        return new
    return old | {name: _merged(old.get(name), value) for name, value in new.items()}


def _plain(value: Any) -> Any:
    if OmegaConf.is_config(value):
        return OmegaConf.to_container(value, resolve=True)
    if isinstance(value, Mapping):
        return {key: _plain(item) for key, item in value.items()}
    if isinstance(value, list | tuple | range):
        return [_plain(item) for item in value]
    if isinstance(value, np.ndarray | np.generic):
        return value.tolist()
    return os.fspath(value) if isinstance(value, os.PathLike) else value
