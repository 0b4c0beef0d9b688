"""Leaving the caller's process as it was found, whatever Ray and Optuna change in it."""

import os
import shlex
import signal
import socket
import sys
import threading
import warnings
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from pathlib import Path

_SIGNALS = [getattr(signal, n) for n in ("SIGINT", "SIGTERM", "SIGUSR1") if hasattr(signal, n)]
_STDERR = 2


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
def exiting_on_sigterm(folder: Path, close_record: Callable[[], None]) -> Iterator[None]:
    """Make SIGTERM say how to resume, call `close_record` and end the process.

    Ray may have had the signal too, and a call to it then hangs, or ends the process with no word.
    So the stack is not unwound, which a run survives as it does a kill. And a thread says the line,
    since a handler has to wait for the call that the main thread is in.
    """
    if not is_main_thread():
        yield
        return
    resume = f"run the same command with {shlex.quote(f'output_dir={folder}')}"
    receiver, sender = socket.socketpair()

    def announce() -> None:
        with receiver:
            if any(signal.SIGTERM in numbers for numbers in iter(lambda: receiver.recv(1), b"")):
                os.write(_STDERR, os.fsencode(f"stopped by SIGTERM: to resume, {resume}\n"))
                os.dup2(os.open(os.devnull, os.O_WRONLY), _STDERR)  # Ray logs what it loses

    def handle(*_: object) -> None:
        signal.signal(signal.SIGTERM, signal.SIG_IGN)
        try:
            close_record()
            announcer.join(1)
        finally:
            os._exit(128 + signal.SIGTERM)

    announcer = threading.Thread(target=announce, daemon=True)
    announcer.start()
    sender.setblocking(False)
    before = signal.set_wakeup_fd(sender.fileno())
    signal.signal(signal.SIGTERM, handle)
    try:
        yield
    finally:
        signal.set_wakeup_fd(before)
        sender.close()


@contextmanager
def keeping_sigterm() -> Iterator[None]:
    """Put SIGTERM's handler back after the block, since `ray.init` sets its own."""
    handler = signal.getsignal(signal.SIGTERM)
    yield
    if handler is not None and is_main_thread():
        signal.signal(signal.SIGTERM, handler)
