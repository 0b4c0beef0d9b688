"""Whether a node's build of PyTorch suits its NVIDIA driver and GPUs. Does not import PyTorch."""

import runpy
import socket
import subprocess
from importlib.util import find_spec
from pathlib import Path

_QUERY = ["nvidia-smi", "--query-gpu=driver_version,compute_cap,name", "--format=csv,noheader"]
_OLDEST_DRIVERS = {12: 525, 13: 580}
"""By CUDA's major version."""
_TURING = 7.5


def mismatch() -> str | None:
    """Return advice if this node has NVIDIA GPUs that its build of PyTorch cannot use."""
    try:
        listed = subprocess.run(_QUERY, capture_output=True, text=True, check=True, timeout=30)
        rows = [line.split(", ", 2) for line in listed.stdout.splitlines()]
        gpus = [(int(driver.split(".")[0]), float(cap), name) for driver, cap, name in rows]
    except (OSError, subprocess.SubprocessError, ValueError):
        return None
    for gpu in gpus:
        if advice := advise(_built_for(), *gpu):
            return f"PyTorch on {socket.gethostname()} {advice} (see pytorch.org/get-started)"
    return None


def advise(cuda: str | None, driver: int, capability: float, gpu: str) -> str | None:
    """Say what to install if PyTorch for CUDA `cuda`, such as 13.0, cannot use this GPU."""
    is_too_old_for_13 = driver < _OLDEST_DRIVERS[13] or capability < _TURING
    remedy = f"install its {'cu126' if is_too_old_for_13 else 'CUDA'} build"
    if driver < _OLDEST_DRIVERS[12]:
        remedy = f"update the driver to {_OLDEST_DRIVERS[12]} or later, and {remedy}"
    if cuda is None:
        return f"is built without CUDA, so it cannot use the {gpu}: {remedy}"
    major = int(cuda.split(".")[0])
    if driver < (oldest := _OLDEST_DRIVERS.get(major, 0)):
        return f"is built for CUDA {major}, which needs driver {oldest}, not {driver}: {remedy}"
    if major >= 13 and capability < _TURING:
        return f"is built for CUDA {major}, which has dropped the {gpu}: {remedy}"
    return None


def _built_for() -> str | None:
    torch = find_spec("torch")
    assert torch and torch.origin
    return runpy.run_path(str(Path(torch.origin).with_name("version.py")))["cuda"]
