"""Typed, checked objects from plain configuration."""

import importlib
from collections.abc import Mapping
from typing import Any, TypeVar

from pydantic import BaseModel, ConfigDict, ValidationError

from bglp.errors import InputError

TARGET = "_target_"
BASELINE = "baseline"
"""The entry, in `stack.members`, of a member that only stands beside the others."""


class Settings(BaseModel):
    """An immutable group of settings that refuses names it does not know."""

    model_config = ConfigDict(
        frozen=True, extra="forbid", coerce_numbers_to_str=True, allow_inf_nan=False
    )


S = TypeVar("S", bound=Settings)


def build(kind: type[S], config: Mapping[str, Any], where: str) -> S:
    """Build `kind`, or the subclass that `_target_` names. `where` is the key shown in errors."""
    if not isinstance(config, Mapping):
        raise InputError(f"{where}={config!r}: expected a group of settings")
    values = dict(config)
    if TARGET in values:
        kind = locate(values.pop(TARGET), kind, where)
    try:
        return kind.model_validate(values)
    except ValidationError as error:
        raise InputError(_first_fault(error, where)) from None


def locate(target: str, kind: type[S], where: str) -> type[S]:
    module, _, name = str(target).rpartition(".")
    try:
        found = getattr(importlib.import_module(module), name)
    except (ImportError, AttributeError, ValueError) as error:
        raise InputError(f"{where}: cannot import {target} ({error})") from None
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
