"""Settings given as Python values, which never pass through Hydra's grammar."""

import os
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
from omegaconf import OmegaConf

from bglp.config.budget import BUDGETS, is_budgeted
from bglp.config.files import ConfigFiles
from bglp.config.overrides import quoted
from bglp.config.spaces import is_space, name_length, plain_dimension, plain_space, replaced_by
from bglp.errors import InputError
from bglp.utils.settings import BASELINE, TARGET


def split_groups(values: Mapping[str, Any], files: ConfigFiles) -> tuple[list[str], dict[str, Any]]:
    """Divide values into overrides that choose a group's option or the budget, and the rest."""
    if not isinstance(values, Mapping):
        raise InputError("give the overrides as a mapping, such as {'split.folds': 5}")
    choices, settings = [], {}
    for given, value in plain(values).items():
        if not isinstance(given, str) or not all(given.lstrip("+~").split(".")):
            raise InputError(f"{given!r} is not a setting: use a dotted key, such as 'split.folds'")
        key = given.lstrip("+")
        if (files.is_group(key) or key == "budget") and isinstance(value, str):
            choices.append(f"{key}={quoted(value)}")
        elif files.is_group(key) and isinstance(value, list):
            choices.append(f"{key}=[{','.join(quoted(str(option)) for option in value)}]")
        else:
            settings[key] = _with_plain_space(key, value)
    return choices, settings


def assign(config: dict[str, Any], key: str, value: Any) -> None:
    """Set a dotted key, merging a mapping into the one that is there. `~key` removes it."""
    steps, budget = key.removeprefix("~").split("."), config.get("budget")
    path: list[str] = []
    while (length := _key_length(config, path, steps)) < len(steps):
        name, steps = ".".join(steps[:length]), steps[length:]
        path.append(name)
        if config.get(name) in (None, BASELINE):
            config[name] = {}
        config = config[name]
        if is_budgeted(config) and steps[0] not in BUDGETS:
            config = config.get(str(budget), config["paper"])
        if isinstance(config, list) and steps[0] in map(str, range(len(config))) and steps[1:]:
            config = config[int(steps.pop(0))]
        if not isinstance(config, dict):
            raise InputError(f"{key} is not a setting: {'.'.join(path)} has no parts")
    name = ".".join(steps)
    if not key.startswith("~"):
        _set(config, path, name, value)
    elif name in config:
        del config[name]
    else:
        raise InputError(f"cannot remove {key[1:]}: it is not set")


def _key_length(group: Mapping[str, Any], path: Sequence[str], steps: Sequence[str]) -> int:
    """Return how many of a path's next steps are one key of `group`, since a key may have dots."""
    lengths = range(len(steps), 0, -1)
    if known := next((n for n in lengths if ".".join(steps[:n]) in group), None):
        return known
    if list(path) in (["search", "first"], ["search", "portfolio"]):
        return len(steps)
    return name_length(steps) if is_space(path) else 1


def _set(group: dict[str, Any], path: Sequence[str], name: str, new: Any) -> None:
    old = group.get(name)
    if is_space(path[:-1]):
        for replaced in replaced_by(name):
            group.pop(replaced, None)
    if not (isinstance(old, dict) and isinstance(new, dict)) or _replaces(old, new):
        group[name] = new
        return
    for inner, value in new.items():
        _set(old, [*path, name], inner, value)


def _replaces(old: Mapping[str, Any], new: Mapping[str, Any]) -> bool:
    """Return whether `new` takes the place of `old`, instead of being merged into it."""
    is_another_class = new.get(TARGET, old.get(TARGET)) != old.get(TARGET)
    return is_another_class or (is_budgeted(old) and not (new and set(new) <= set(BUDGETS)))


def _with_plain_space(key: str, value: Any) -> Any:
    """Turn what Python can write for the run's space into what a config file would hold."""
    group, _, rest = key.partition(".space")
    if key == "search" and isinstance(value, dict):
        return {name: _with_plain_space(f"search.{name}", own) for name, own in value.items()}
    if group != "search" or key == group:
        return value
    steps = rest.split(".")[1:]
    if not steps:
        return plain_space(value, key)
    return plain_dimension(value, key) if name_length(steps) == len(steps) else value


def plain(value: Any) -> Any:
    """Return a value with its containers, arrays and paths as a config file would hold them."""
    if OmegaConf.is_config(value):
        return OmegaConf.to_container(value, resolve=True)
    if isinstance(value, Mapping):
        return {key: plain(item) for key, item in value.items()}
    if isinstance(value, list | tuple | range):
        return [plain(item) for item in value]
    if isinstance(value, np.ndarray | np.generic):
        return value.tolist()
    return os.fspath(value) if isinstance(value, os.PathLike) else value
