"""Leaving the caller's process as it was found, whatever Ray and Optuna change in it."""

import logging
import os
import shlex
import signal
import sys
import threading
import warnings
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

_SIGNALS = [getattr(signal, n) for n in ("SIGINT", "SIGTERM", "SIGUSR1") if hasattr(signal, n)]
terminated = threading.Event()
"""Set while a run is ending after SIGTERM."""


def is_main_thread() -> bool:
    return threading.current_thread() is threading.main_thread()


@contextmanager
def restoring_process() -> Iterator[None]:
    """Restore the environment, signal handlers, exception hook and warning filters afterwards."""
    environment, hook = dict(os.environ), sys.excepthook
    handlers = {number: signal.getsignal(number) for number in _SIGNALS if is_main_thread()}
    try:
        with warnings.catch_warnings():
            yield
    finally:
        for name in os.environ.keys() - environment.keys():
            del os.environ[name]
        os.environ.update(environment)
        sys.excepthook = hook
        for number, handler in handlers.items():
            if handler is not None:  # None is a handler that was not set from Python
                signal.signal(number, handler)


def heed_sigterm() -> None:
    """Make the first SIGTERM act as Ctrl-C does. `ray.init` undoes this."""

    def handle(*_: object) -> None:
        if not terminated.is_set():
            terminated.set()
            raise KeyboardInterrupt

    if is_main_thread():
        signal.signal(signal.SIGTERM, handle)


@contextmanager
def ending_on_sigterm(folder: Path) -> Iterator[None]:
    """After SIGTERM, leave the block and exit with one line, whatever else the signal broke."""
    heed_sigterm()
    try:
        yield
    except BaseException:
        if not terminated.is_set():
            raise
        resume = f"run the same command with {shlex.quote(f'output_dir={folder}')}"
        print(f"stopped by SIGTERM: to resume, {resume}", file=sys.stderr, flush=True)
        raise SystemExit(128 + signal.SIGTERM) from None
    finally:
        terminated.clear()


@contextmanager
def log_level(name: str, level: int) -> Iterator[None]:
    """Give a logger another level for the block."""
    logger = logging.getLogger(name)
    before = logger.level
    logger.setLevel(level)
    try:
        yield
    finally:
        logger.setLevel(before)
