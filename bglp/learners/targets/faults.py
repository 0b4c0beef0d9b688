"""An exception, an exit or a crash in a user's code, as one line that points at their own line."""

import faulthandler
import subprocess
import sys
import sysconfig
import traceback
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

from bglp.errors import InputError

_STANDARD = [Path(sysconfig.get_path(name)) for name in ("stdlib", "platstdlib")]
_BGLP = Path(__file__).parents[2]
_WATCHER = Path(__file__).with_name("crash_watcher.py")
_LONGEST = 400


def is_installed(path: str) -> bool:
    """Return whether a file belongs to an installed package."""
    return not {"site-packages", "dist-packages"}.isdisjoint(Path(path).parts)


def is_python_or_bglp(path: str) -> bool:
    """Return whether a file is part of the standard library or of bglp."""
    if Path(path).is_relative_to(_BGLP) or path.startswith("<frozen"):
        return True
    return not is_installed(path) and any(map(Path(path).is_relative_to, _STANDARD))


def explain(error: BaseException) -> str:
    """Name an exception and the last line of the user's own that it passed through."""
    message = f"{type(error).__name__}: {error}"
    if isinstance(error, SystemExit):
        message = f"it called sys.exit({'' if error.code is None else repr(error.code)})"
    message = " ".join(message.split())
    if len(message) > _LONGEST:
        message = message[:_LONGEST] + "..."
    frames = [
        frame
        for frame in traceback.extract_tb(error.__traceback__)
        if not is_installed(frame.filename) and not is_python_or_bglp(frame.filename)
    ]
    if not frames:
        return message
    return f"{message}, at {frames[-1].filename}:{frames[-1].lineno}: {frames[-1].line}"


@contextmanager
def reporting_faults(failure: str, caught: type[BaseException] = Exception) -> Iterator[None]:
    """Run a user's code, and raise `InputError` if it exits or raises `caught`.

    `failure` begins the message, as in "mine cannot be built".
    """
    try:
        with reporting_a_crash(failure):
            yield
    except (caught, SystemExit) as error:
        raise InputError(f"{failure}: {explain(error)}") from None


@contextmanager
def reporting_a_crash(failure: str) -> Iterator[None]:
    """Have one line printed if this process dies in the block, as by a segmentation fault.

    No Python runs after that, so a small process of its own reads what `faulthandler` writes.
    """
    if faulthandler.is_enabled():  # by an outer block, by Ray or by the user
        yield
        return
    not_own = map(str, [_BGLP, *_STANDARD])
    command = [sys.executable, "-I", "-S", str(_WATCHER), failure, *not_own]
    with subprocess.Popen(command, stdin=subprocess.PIPE, start_new_session=True) as watcher:
        assert watcher.stdin
        faulthandler.enable(watcher.stdin, all_threads=False)
        try:
            yield
        finally:
            faulthandler.disable()
            watcher.kill()
