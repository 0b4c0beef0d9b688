"""Connecting to Ray: the one that this process already uses, a cluster, or a private one."""

import io
import logging
import os
import socket
import sys
import threading
import warnings
from collections.abc import Callable, Iterator
from contextlib import ExitStack, contextmanager, redirect_stdout
from typing import Any, Literal, TextIO

from bglp.engine.cluster.private import private_ray
from bglp.engine.options import ClusterOptions
from bglp.engine.process import keeping_sigterm
from bglp.errors import InputError
from bglp.files import PACKAGE
from bglp.utils.logs import log_level
from bglp.utils.terminal import notice, say

RayOwner = Literal["private", "cluster", "caller"]
"""Whose Ray it is: this run's own, the one at `cluster.address`, or one the caller has started."""


def is_connected() -> bool:
    return "ray" in sys.modules and sys.modules["ray"].is_initialized()


@contextmanager
def ray_session(
    options: ClusterOptions, meanwhile: Callable[[], object] = lambda: None
) -> Iterator[RayOwner]:
    """Be connected to Ray for the block. `meanwhile` is called while a private Ray starts."""
    owner: RayOwner = "caller" if is_connected() else "cluster" if options.address else "private"
    os.environ["RAY_USAGE_STATS_ENABLED"] = "0"
    warnings.filterwarnings("ignore", module=r"ray\.")
    with ExitStack() as stack:
        if owner != "caller":
            stack.enter_context(redirect_stdout(_WithoutRay(sys.stdout)))
        if owner == "private":
            address = stack.enter_context(private_ray(options, meanwhile))
        import ray

        stack.enter_context(log_level("ray", logging.CRITICAL))
        if owner != "caller":
            stack.callback(_shut_down)
        with keeping_sigterm():
            if owner == "private":
                ray.init(address, logging_level=logging.CRITICAL, log_to_driver=False)
            elif owner == "cluster":
                _join(options)
            elif options.address:
                notice("cluster.address is not used, as this process is already connected to Ray")
        if options.dashboard_port and owner == "private":
            say(f"Ray dashboard: http://127.0.0.1:{options.dashboard_port}")
        elif options.dashboard_port:
            notice("cluster.dashboard_port is not used, as this Ray was started by someone else")
        yield owner


def _shut_down() -> None:
    import ray

    with redirect_stdout(io.StringIO()):  # Ray prints the repeats that it had held back
        ray.shutdown()


def _join(options: ClusterOptions) -> None:
    import ray

    address = str(options.address)
    environment = {
        "py_modules": [str(PACKAGE)],
        "excludes": ["__pycache__"],
        "env_vars": options.thread_limits,
    }
    try:
        if address != "auto":  # Ray would retry for minutes
            host, _, port = address.rpartition(":")
            socket.create_connection((host.strip("[]"), int(port)), timeout=5).close()
        ray.init(
            address, runtime_env=environment, logging_level=logging.CRITICAL, log_to_driver=False
        )
    except (OSError, RuntimeError, ValueError, ray.exceptions.RayError) as error:
        cause = " ".join(str(error).split())
        raise InputError(f"cluster.address={address}: cannot join Ray there: {cause}") from None


class _WithoutRay:
    """Wraps stdout to drop what Ray's threads print, since our notes say the same in a line."""

    def __init__(self, stream: TextIO) -> None:
        self._stream = stream

    def write(self, text: str) -> int:
        is_from_ray = threading.current_thread().name.startswith("ray_")
        return len(text) if is_from_ray else self._stream.write(text)

    def __getattr__(self, name: str) -> Any:
        return getattr(self._stream, name)
