"""A private Ray that talks to nothing but loopback, or a connection to the user's cluster."""

import logging
import os
import platform
import secrets
import site
import socket
import sys
import warnings
from collections.abc import Iterator, Mapping
from contextlib import ExitStack, contextmanager
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import Any
from unittest.mock import patch

import bglp
from bglp.engine.cluster.undertaker import undertaken
from bglp.engine.options import ClusterOptions
from bglp.errors import InputError

USER_HOME = "BGLP_USER_HOME"
"""The variable from which a private Ray's workers take back their real home folder."""
_THREAD_LIMITS = ("OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS", "MKL_NUM_THREADS")
_UNNEEDED = ("start_api_server", "start_monitor", "start_log_monitor")
_QUIET: dict[str, Any] = {"logging_level": logging.CRITICAL, "log_to_driver": False}


@contextmanager
def ray_session(options: ClusterOptions) -> Iterator[None]:
    os.environ["RAY_USAGE_STATS_ENABLED"] = "0"
    warnings.filterwarnings("ignore", module=r"ray\.")
    if options.address is None:  # Ray reads these once, on import
        os.environ["RAY_ENABLE_WINDOWS_OR_OSX_CLUSTER"] = "0"  # on any system: bind to loopback
        # Other users share loopback. Ray demands a token by default, and this one stays off disk.
        os.environ.setdefault("RAY_AUTH_TOKEN", secrets.token_hex(32))
    import ray

    # Ray prints a paragraph for each lost worker, whatever it is told. The pool says it in a line.
    ray._private.worker.listen_error_messages = _nothing
    threads = dict.fromkeys(_THREAD_LIMITS, str(options.cpus_per_trial))
    with ExitStack() as stack:
        if options.address is None:
            # Not the usual temporary folder, whose path can be too long for Ray's sockets.
            short = os.environ.get("RAY_TMPDIR", "/tmp" if os.name == "posix" else None)
            scratch = TemporaryDirectory(prefix="bglp", dir=short, ignore_cleanup_errors=True)
            home = Path(stack.enter_context(scratch))
            stack.callback(ray.shutdown)
            stack.enter_context(undertaken(home, lambda: _start_private(home, threads)))
        else:
            stack.callback(ray.shutdown)
            _connect(options.address, threads)
        yield


def _start_private(home: Path, threads: Mapping[str, str]) -> None:
    import ray
    from ray._private.node import Node

    # Without this file in its home, Ray's head asks the cloud metadata addresses where it runs.
    (home / "ray_bootstrap_config.yaml").write_text("{}")
    inherited = {
        "HOME": str(home),
        USER_HOME: str(Path.home()),
        "PYTHONUSERBASE": site.getuserbase(),
        "PYTHONPATH": os.pathsep.join(str(Path(entry).absolute()) for entry in sys.path),
    }
    has_mps = (platform.system(), platform.machine()) == ("Darwin", "arm64")
    # A private Ray needs no dashboard, autoscaler or log relay. Each is a Python process that
    # slows the start, and ray.init has no switch for any: include_dashboard only hides one.
    unneeded: dict[str, Any] = dict.fromkeys(_UNNEEDED, _nothing)
    with (
        patch.dict(os.environ, inherited | dict(threads)),
        patch.multiple(Node, create=True, **unneeded),
    ):
        ray.init(
            address="local",
            num_cpus=_usable_cpus(),
            num_gpus=1 if has_mps else None,
            include_dashboard=False,
            _temp_dir=str(home),
            **_QUIET,
        )


def _usable_cpus() -> int:
    """Ray heeds a container's quota, but not the cores that Slurm or taskset allow."""
    from joblib import cpu_count

    return cpu_count()


def _connect(address: str, threads: Mapping[str, str]) -> None:
    import ray

    code = {"py_modules": [str(Path(bglp.__file__).parent)], "excludes": ["__pycache__"]}
    try:
        if address != "auto":  # Ray would retry for minutes
            host, _, port = address.rpartition(":")
            socket.create_connection((host.strip("[]"), int(port)), timeout=5).close()
        ray.init(address=address, runtime_env=code | {"env_vars": dict(threads)}, **_QUIET)
    except (OSError, RuntimeError, ValueError, ray.exceptions.RayError) as error:
        cause = " ".join(str(error).split())
        raise InputError(f"cluster.address={address}: cannot join Ray there: {cause}") from None


def _nothing(*_: Any, **__: Any) -> None:
    pass
