"""A distributed experimentation platform for blood glucose forecasting."""

from importlib import import_module
from typing import TYPE_CHECKING

from bglp.utils.version import __version__ as __version__

if TYPE_CHECKING:
    from bglp.api.functions import load, read, run
    from bglp.api.runs import Run
    from bglp.errors import InputError

__all__ = ["InputError", "Run", "load", "read", "run"]

_MODULES = {
    "InputError": "errors",
    "Run": "api.runs",
    **dict.fromkeys(("load", "read", "run"), "api.functions"),
}


def __getattr__(name: str) -> object:
    # Imported on first use, as every command and worker imports this package.
    if name not in _MODULES:
        raise AttributeError(f"module 'bglp' has no attribute {name!r}")
    return getattr(import_module(f"bglp.{_MODULES[name]}"), name)


def __dir__() -> list[str]:
    return sorted({*globals(), *__all__})
