"""An exception in a user's code, as one line that points at their own line."""

import sysconfig
import traceback
from pathlib import Path

_STANDARD = [Path(sysconfig.get_path(name)) for name in ("stdlib", "platstdlib")]
_BGLP = Path(__file__).parents[2]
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
    message = " ".join(f"{type(error).__name__}: {error}".split())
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
