"""Faults in what the user supplied, as opposed to bugs."""

import importlib
from collections.abc import Iterator
from types import ModuleType


class InputError(Exception):
    """A file or setting cannot be used. The message is one line and names the cause and the fix."""


def causes(error: BaseException | None) -> Iterator[BaseException]:
    """Yield `error`, then the error that led to it, and so on."""
    while error is not None:
        yield error
        error = error.__cause__ or error.__context__


def import_extra(module: str, extra: str) -> ModuleType:
    """Import a package that only an optional extra installs."""
    try:
        return importlib.import_module(module)
    except ImportError as error:
        raise InputError(
            f"this needs the package {module}: install bglp's '{extra}' extra, "
            f'as in pip install ".[{extra}]"'
        ) from error
