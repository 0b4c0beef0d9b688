"""The source files of the user's modules."""

import importlib
from collections.abc import Iterable
from pathlib import Path


def source_files(modules: Iterable[str]) -> dict[str, bytes]:
    """Read `modules` and the packages above them, each by its path below a folder of sys.path."""
    files = {}
    for module in modules:
        parts = module.split(".")
        for depth in range(1, len(parts) + 1):
            name = ".".join(parts[:depth])
            file = Path(getattr(importlib.import_module(name), "__file__", None) or "")
            if name != "__main__" and file.suffix == ".py":
                ending = "/__init__.py" if file.stem == "__init__" else ".py"
                files["/".join(parts[:depth]) + ending] = file.read_bytes()
    return files
