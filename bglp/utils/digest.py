"""Digests that identify data, settings and code."""

import hashlib
import json
from functools import cache
from importlib.metadata import version
from pathlib import Path

import numpy as np

_NUMERIC_LIBRARIES = ("numpy", "scipy")
_SOURCE_SUFFIXES = (".py", ".c", ".h")


def digest(*parts: object) -> str:
    """Return a hex digest of numeric arrays and JSON values that is the same in every process."""
    hasher = hashlib.sha256()
    for part in parts:
        if isinstance(part, np.ndarray):
            hasher.update(f"{part.dtype}{part.shape}".encode())
            hasher.update(np.ascontiguousarray(part).reshape(-1).view(np.uint8).data)
        else:
            hasher.update(json.dumps(part, sort_keys=True).encode())
        hasher.update(b"\0")
    return hasher.hexdigest()[:32]


@cache
def code_version(*packages: str) -> str:
    """Return a digest of NumPy's and SciPy's versions and of bglp's source, or its `packages`'."""
    root = Path(__file__).parents[1]
    found = (path for name in packages or (".",) for path in (root / name).rglob("*"))
    files = sorted(path for path in found if path.suffix in _SOURCE_SUFFIXES)
    # Each learner names its own libraries, in `Learner.backend`.
    releases = [version(library) for library in _NUMERIC_LIBRARIES]
    return digest(releases, [path.read_text(encoding="utf-8") for path in files])
