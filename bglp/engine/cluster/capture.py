"""Collecting a worker's warnings, which would otherwise go to a log file on its node."""

import logging
import warnings
from functools import cache
from pathlib import Path
from typing import Any

import ray

_MOST_AT_ONCE = 100
_collected: dict[str, None] = {}


@cache
def collect_warnings() -> None:
    """From now on, collect what `warnings.warn` shows and what is logged as a warning or worse."""
    make_record = logging.getLogRecordFactory()

    def show(message: Warning | str, _: type[Warning], filename: str, *__: Any, **___: Any) -> None:
        if not Path(filename).is_relative_to(Path(ray.__file__).parent):
            _add(str(message))

    # A handler would miss the loggers that do not propagate, such as Lightning's.
    def make_and_collect(*arguments: Any, **keywords: Any) -> logging.LogRecord:
        record = make_record(*arguments, **keywords)
        if (record.levelno or 0) >= logging.WARNING and record.name.partition(".")[0] != "ray":
            try:
                _add(record.getMessage())
            except (TypeError, ValueError):  # logging forgives arguments that do not fit
                _add(str(record.msg))
        return record

    warnings.showwarning = show  # type: ignore[assignment]
    logging.setLogRecordFactory(make_and_collect)


def take_warnings() -> list[str]:
    """Return the warnings collected since the last call."""
    taken = list(_collected)
    _collected.clear()
    return taken


def _add(message: str) -> None:
    if len(_collected) < _MOST_AT_ONCE:
        _collected[" ".join(message.split())] = None
