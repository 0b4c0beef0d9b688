"""Typed, checked objects from plain configuration."""

import inspect
import logging
from collections.abc import Mapping
from typing import Any, TypeVar

from pydantic import BaseModel, ConfigDict, ValidationError

from bglp.errors import InputError, causes
from bglp.utils.logs import log_level

TARGET = "_target_"
BASELINE = "baseline"
"""The entry, in `stack.members`, of a member that only stands beside the others."""


class Settings(BaseModel):
    """An immutable group of settings that refuses names it does not know."""

    model_config = ConfigDict(
        frozen=True, extra="forbid", coerce_numbers_to_str=True, allow_inf_nan=False
    )


S = TypeVar("S", bound=Settings)
T = TypeVar("T")


def build(kind: type[S], config: Mapping[str, Any], where: str) -> S:
    """Check `config` and return it as a `kind`. `where` is the config's key, for error messages.

    An abstract `kind` is built as the subclass that `_target_` names. Any other refuses that key,
    so a stored file cannot have a module imported by holding one.
    """
    if not isinstance(config, Mapping):
        raise InputError(f"{where}={config!r}: expected a group of settings")
    values = dict(config)
    if TARGET in values and inspect.isabstract(kind):
        kind = named_class(values.pop(TARGET), kind, where)
    try:
        return kind.model_validate(values)
    except ValidationError as error:
        raise InputError(_first_fault(error, where)) from None


def named_class(target: object, kind: type[T], where: str) -> type[T]:
    """Import the subclass of `kind` that a `_target_` names. `where` is its key, for errors."""
    from hydra.utils import get_object  # which workers and most commands never need

    try:
        with log_level("hydra.utils", logging.CRITICAL):  # it logs what it raises
            found = get_object(str(target))
    except (ImportError, ValueError) as error:
        cause = error.__cause__ or error
        if getattr(cause, "name", None) == target:  # Hydra tries a missing class as a module
            *_, cause = causes(cause)
        reason = " ".join(str(cause).split())
        raise InputError(f"{where}: cannot import {target} ({reason})") from None
    if not (isinstance(found, type) and issubclass(found, kind)):
        raise InputError(f"{where}: {target} is not a {kind.__name__}")
    return found


def _first_fault(error: ValidationError, where: str) -> str:
    fault = error.errors()[0]
    key = ".".join(str(part) for part in (where, *fault["loc"]) if part != "")
    if fault["type"] == "extra_forbidden":
        return f"{key} is not a setting"
    if fault["type"] == "missing":
        return f"{key} must be set"
    reason = fault["msg"].removeprefix("Value error, ").replace("Input should", "should")
    if isinstance(fault["input"], Mapping):
        return f"{key}: {reason}" if key else reason
    return f"{key}={fault['input']!r}: {reason}"
