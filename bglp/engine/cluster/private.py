"""A Ray for one run, which listens on loopback only, demands a token and contacts nothing."""

import json
import os
import platform
import secrets
import site
import subprocess
import sys
import tempfile
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from functools import cache
from pathlib import Path

import psutil

from bglp.engine.options import ClusterOptions
from bglp.errors import InputError, import_extra

USER_HOME = "BGLP_USER_HOME"
"""The variable from which a private Ray's workers take back their real home folder."""
# Ray would swap a plain 127.0.0.1 for the machine's outward address.
_LOOPBACK = "[::ffff:127.0.0.1]"
_SETTINGS = {
    "RAY_ENABLE_WINDOWS_OR_OSX_CLUSTER": "0",  # on any system, this binds Ray to loopback
    # Workers that start unasked lack the runtime environment of our work, and would get none.
    "RAY_enable_worker_prestart": "0",
    "RAY_prestart_worker_first_driver": "0",
}


def home_variables(folder: str) -> dict[str, str]:
    """Return the variables that make `folder` the home. Python on Windows ignores HOME."""
    return {"HOME": folder, "USERPROFILE": folder}


@cache
def import_ray() -> dict[str, str]:
    """Import Ray so that it uses a token, and return the variables that a head needs to match.

    Other users share loopback. Ray settles on import whether it authenticates, and older releases
    do not by default.
    """
    if "ray" not in sys.modules:
        os.environ.setdefault("RAY_AUTH_MODE", "token")
    import ray  # noqa: F401

    return {name: os.environ[name] for name in ["RAY_AUTH_MODE"] if name in os.environ}


@contextmanager
def private_ray(options: ClusterOptions, meanwhile: Callable[[], object]) -> Iterator[str]:
    """Start Ray and yield its address. `meanwhile` is called while it starts."""
    if options.dashboard_port:
        import_extra("aiohttp_cors", "dashboard")
    if not {"RAY_AUTH_TOKEN", "RAY_AUTH_TOKEN_PATH"} & os.environ.keys():
        os.environ["RAY_AUTH_TOKEN"] = _token()
    # Not the usual temporary folder, whose path can be too long for Ray's sockets.
    short = os.environ.get("RAY_TMPDIR", "/tmp" if os.name == "posix" else None)
    scratch = tempfile.mkdtemp(prefix="bglp", dir=short)
    # Without this file in its home, Ray's head asks the cloud metadata addresses where it runs.
    Path(scratch, "ray_bootstrap_config.yaml").write_text("{}")
    environment = {
        **os.environ,
        **import_ray(),
        **_SETTINGS,
        **options.thread_limits,
        **home_variables(scratch),
        "RAY_TMPDIR": scratch,
        USER_HOME: str(Path.home()),
        "PYTHONUSERBASE": site.getuserbase(),
        "PYTHONPATH": os.pathsep.join(str(Path(entry).absolute()) for entry in sys.path),
    }
    with subprocess.Popen(
        [sys.executable, "-m", "bglp.engine.cluster.head", scratch, _arguments(options)],
        env=environment,
        stdin=subprocess.PIPE,
        stdout=subprocess.PIPE,
        stderr=subprocess.DEVNULL,
        text=True,
        start_new_session=True,  # it has to clear up after Ctrl-C
    ) as head:
        assert head.stdin is not None and head.stdout is not None
        try:
            meanwhile()
            if not (answer := head.stdout.readline().strip()).isdecimal():
                raise InputError(f"Ray could not start: {answer or 'its process died'}")
            yield f"{_LOOPBACK}:{answer}"
        finally:
            with suppress(BrokenPipeError):  # a forked child may hold the pipe open, so say so too
                os.write(head.stdin.fileno(), b"\n")


def memory_limit(system: Path = Path("/")) -> int:
    """Return the bytes that this process may use: the machine's, or less in a container or job."""
    limits = [psutil.virtual_memory().total]
    with suppress(OSError):
        for line in (system / "proc/self/cgroup").read_text().splitlines():
            _, controller, group = line.split(":", 2)  # the controller is empty in version 2
            name = "memory.limit_in_bytes" if controller else "memory.max"
            for folder in (Path(group), *Path(group).parents):
                with suppress(OSError, ValueError):  # no such file, or "max"
                    file = Path(system, "sys/fs/cgroup", controller, *folder.parts[1:], name)
                    limits.append(int(file.read_text()))
    return min(limits)


def _arguments(options: ClusterOptions) -> str:
    from joblib import cpu_count

    has_mps = (platform.system(), platform.machine()) == ("Darwin", "arm64")
    arguments = {
        "num_cpus": cpu_count(),  # Ray heeds a container's quota, but not Slurm's or taskset's
        "num_gpus": 1 if has_mps else None,
        "include_dashboard": options.dashboard_port is not None,
        "dashboard_port": options.dashboard_port,
    }
    return json.dumps(arguments)


@cache
def _token() -> str:
    """The token in Ray's usual file, made if need be, as `ray.init()` would.

    A process keeps its first token, so any other would lock it out of the user's own Ray later.
    """
    file, token = Path.home() / ".ray" / "auth_token", secrets.token_hex(32)
    with suppress(OSError):  # there already, or a home that cannot be written to
        file.parent.mkdir(exist_ok=True)
        with tempfile.NamedTemporaryFile("w", dir=file.parent) as new:
            print(token, end="", file=new, flush=True)
            os.link(new.name, file)
    with suppress(OSError):
        return file.read_text().strip() or token
    return token
