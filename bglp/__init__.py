"""A distributed experimentation platform for blood glucose forecasting."""

from importlib import import_module
from typing import TYPE_CHECKING

from bglp.version import __version__ as __version__

if TYPE_CHECKING:
    from bglp.api import load, read, run
    from bglp.errors import InputError
    from bglp.runs import Run

__all__ = ["InputError", "Run", "load", "read", "run"]

_HOMES = {"InputError": "errors", "Run": "runs", "load": "api", "read": "api", "run": "api"}


def __getattr__(name: str) -> object:
    # Imported on first use, as every command and worker imports this package.
    if name not in _HOMES:
        raise AttributeError(f"module 'bglp' has no attribute {name!r}")
    return getattr(import_module(f"bglp.{_HOMES[name]}"), name)


def __dir__() -> list[str]:
    return sorted({*globals(), *__all__})
