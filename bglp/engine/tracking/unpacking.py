"""Loads an MLflow model from the archive of code that it carries.

Each model has a copy of this file, which runs where bglp is not installed and so imports none of
it. Python could import from the archive itself, but bglp reads files that lie beside its modules.
"""

import atexit
import importlib
import shutil
import sys
import tempfile
import zipfile
from collections.abc import Mapping
from pathlib import Path
from typing import Any

ARCHIVE = "code.zip"


def _load_pyfunc(data: str, config: Mapping[str, str]) -> Any:
    folder = tempfile.mkdtemp(prefix="bglp")
    atexit.register(shutil.rmtree, folder, ignore_errors=True)
    # Found from the data and not from this file, which may be that of a model loaded earlier.
    with zipfile.ZipFile(Path(data).parents[1] / "code" / ARCHIVE) as archive:
        archive.extractall(folder)
    sys.path.insert(0, folder)
    return importlib.import_module(config["loader"])._load_pyfunc(data)
