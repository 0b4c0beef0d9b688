"""Every node must compute with the same libraries. Imports none, since any may be missing."""

import socket
from collections.abc import Mapping
from functools import cache
from importlib.metadata import PackageNotFoundError, version

from bglp.errors import InputError

_LIBRARIES = (
    "lightgbm",
    "numpy",
    "pandas",
    "pydantic",
    "pytorch-lightning",
    "safetensors",
    "scikit-learn",
    "scipy",
    "torch",
)


@cache
def installed() -> dict[str, str]:
    """Return the version of each library that computes, on this node."""
    return {library: _release(library) for library in _LIBRARIES}


def require(expected: Mapping[str, str]) -> None:
    """Refuse this node if its libraries' versions are not the driver's, which are `expected`."""
    differences = [
        f"{library} is {found} there and {expected[library]} here"
        for library, found in installed().items()
        if found != expected[library]
    ]
    if differences:
        raise InputError(
            f"the node {socket.gethostname()} has other libraries ({'; '.join(differences)}): "
            "install the same versions on every node"
        )


def _release(library: str) -> str:
    try:
        return version(library).partition("+")[0]  # a CPU and a CUDA build count as the same
    except PackageNotFoundError:
        return "missing"
