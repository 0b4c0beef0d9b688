"""Leaving the caller's process as it was found, whatever Ray and Optuna change in it."""

import logging
import os
import signal
import sys
import threading
import warnings
from collections.abc import Iterator
from contextlib import contextmanager

_SIGNALS = [getattr(signal, n) for n in ("SIGINT", "SIGTERM", "SIGUSR1") if hasattr(signal, n)]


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
