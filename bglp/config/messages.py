"""Turning Hydra's and OmegaConf's errors into one line that says what to write instead."""

import difflib
import re
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from typing import Any

import yaml
from hydra.errors import HydraException, MissingConfigException
from omegaconf import OmegaConf
from omegaconf.errors import OmegaConfBaseException

from bglp.config.budget import is_budgeted
from bglp.config.files import ConfigFiles, contents
from bglp.engine.credentials import redact
from bglp.errors import InputError


@contextmanager
def one_line_errors(files: ConfigFiles | None = None) -> Iterator[None]:
    """Raise an `InputError` in place of any error of Hydra, OmegaConf or YAML in the block."""
    try:
        yield
    except MissingConfigException as error:
        group, _, name = str(error.missing_cfg_file).rpartition("/")
        if not (known := error.options):
            where = f"{files.primary}: " if files else ""
            raise InputError(f"{where}there is no config {error.missing_cfg_file}") from None
        raise InputError(f"{group}={name}: choose among {', '.join(known)}") from None
    except (HydraException, OmegaConfBaseException, yaml.YAMLError) as error:
        cause = error if str(error) else error.__cause__
        message = redact(" ".join(str(cause).partition("\n    full_key")[0].split()))
        if unknown := re.match(r"Could not override '(.+?)'", message):
            advice = _advice_on(unknown[1], error.__cause__)
            raise InputError(f"{unknown[1]} is not a setting here{advice}") from None
        if message.startswith("Error merging override") and error.__cause__:
            message += f": {redact(str(error.__cause__).splitlines()[0])}"
        if "Cannot merge DictConfig with ListConfig" in message:
            message += "; a list that depends on the budget is set as {quick: [...]}"
        key = getattr(cause, "full_key", None)
        raise InputError(f"{key}: {message}" if key else message) from None


@contextmanager
def suggesting(config: Mapping[str, Any]) -> Iterator[None]:
    """Add the nearest keys of `config` to an error in the block that says a key is no setting."""
    try:
        yield
    except InputError as error:
        if unknown := re.fullmatch(r"(\S+) is not a setting", str(error)):
            raise InputError(f"{error}{_suggestion(unknown[1], config)}") from None
        raise


def _advice_on(key: str, fault: BaseException | None) -> str:
    """Say what may have been meant by a key that the config lacks."""
    group, _, name = key.partition(".")
    if group == "dataset" and (having := [x for x, own in contents(group).items() if name in own]):
        return f": first choose dataset={'|'.join(having)}"
    near = ""
    if isinstance(fault, OmegaConfBaseException) and OmegaConf.is_dict(fault.parent_node):
        known: Any = OmegaConf.to_container(fault.parent_node)
        for step in reversed(str(fault.full_key).split(".")[:-1]):
            known = {step: known}
        near = _suggestion(key, known)
    if near and key.count(".") > 1 and group != "hydra":  # deeper groups take the user's own names
        return f"{near} Otherwise +{key}=... adds it"
    return near or f": --cfg lists them, and +{key}=... adds one"


def _suggestion(key: str, config: Mapping[str, Any]) -> str:
    """Ask whether the nearest keys were meant, or return nothing if none is near."""
    known = [name for name in _keys(config) if name != key and not key.startswith(f"{name}.")]
    if not key.startswith("hydra"):
        known = [name for name in known if not name.startswith("hydra.")]
    parent, _, leaf = key.rpartition(".")
    siblings = {
        name.rpartition(".")[2]: name for name in known if name.rpartition(".")[0] == parent
    }
    near = [siblings[name] for name in difflib.get_close_matches(leaf, siblings, 1, 0.65)]
    near = near or sorted((name for name in known if name.endswith(f".{key}")), key=len)[:2]
    if not siblings:  # the slip is in the path
        near = near or difflib.get_close_matches(key, known, 1, 0.8)
    near = near or sorted((name for name in known if name.endswith(f".{leaf}")), key=len)[:2]
    return f": did you mean {' or '.join(near)}?" if near else ""


def _keys(config: Mapping[str, Any], prefix: str = "") -> Iterator[str]:
    for name, value in config.items():
        yield f"{prefix}{name}"
        if isinstance(value, Mapping) and not is_budgeted(value):
            yield from _keys(value, f"{prefix}{name}.")
