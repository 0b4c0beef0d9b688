"""Compile a kernel once for each source, compiler and CPU, and keep it in the cache."""

import ctypes
import hashlib
import logging
import os
import platform
import shlex
import subprocess
from functools import cache
from pathlib import Path

import numpy as np
from filelock import FileLock

from bglp.files import atomic, cache_dir

SOURCES = Path(__file__).parent
THIS_CPU = "-mcpu=native" if platform.machine() in ("arm64", "aarch64") else "-march=native"
FLAGS = ["-std=gnu11", "-O2", "-fno-math-errno", "-ffp-contract=fast", "-fno-strict-aliasing"]


def library(name: str) -> ctypes.CDLL | None:
    """Return the kernel in `name`.c, or None where it cannot be built.

    BGLP_CC names the compiler, with any flags that pick the CPU. Empty, it turns the kernels off.
    """
    compiler = os.environ.get("BGLP_CC", f"cc {THIS_CPU}")
    return _load(name, compiler) if compiler.strip() else None


def pointer(array: np.ndarray) -> ctypes.c_void_p:
    """Return the address of a contiguous array, which lives as long as the result does."""
    return array.ctypes.data_as(ctypes.c_void_p)


@cache
def _load(name: str, compiler: str) -> ctypes.CDLL | None:
    try:
        command = [*shlex.split(compiler), *FLAGS]
        # The predefined macros name the compiler's version and the CPU's instruction sets.
        key = hashlib.sha256(_run([*command, "-dM", "-E", "-x", "c", os.devnull]))
        key.update(repr(command).encode())
        for source in sorted(SOURCES.glob("*.[ch]")):
            key.update(source.read_bytes())
        path = cache_dir() / "kernels" / f"{name}-{key.hexdigest()[:16]}.so"
        if not path.exists():
            _compile([*command, "-shared", "-fPIC", str(SOURCES / f"{name}.c"), "-lm"], path)
        return ctypes.CDLL(str(path))
    except (OSError, ValueError, subprocess.CalledProcessError) as error:
        logging.getLogger(__name__).warning(
            "Running without the compiled %s kernel, which is slower. It needs GCC or Clang "
            "as `cc`, and a cache folder that it can run from (%s)",
            name,
            _reason(error),
        )
        return None


def _compile(command: list[str], path: Path) -> None:
    path.parent.mkdir(parents=True, exist_ok=True)
    with FileLock(path.with_suffix(".lock")):
        if not path.exists():
            with atomic(path) as scratch:
                _run([*command, "-o", str(scratch)])


def _reason(error: Exception) -> str:
    """The compiler's first complaint, if it made one."""
    output = getattr(error, "stderr", b"").decode(errors="replace")
    return next((line for line in output.splitlines() if "error" in line), str(error))


def _run(command: list[str]) -> bytes:
    return subprocess.run(command, check=True, capture_output=True).stdout
