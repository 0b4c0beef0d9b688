"""A progress bar with the time left. In a log it is a line at the start, and then now and again."""

import math
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from datetime import timedelta

from rich import progress as bars

from bglp.utils.terminal import console, say

_SECONDS_BETWEEN_LINES = 30
_SECONDS_BETWEEN_CHANGES = 0.5


class Progress:
    """Counts what has ended: call it for each, or `update` it with an estimate of your own."""

    def __init__(self, total: int, done: int, show: Callable[[int, str], None]) -> None:
        self.total, self.done, self._show = total, done, show
        self._done_before, self.started = done, time.monotonic()

    def __call__(self) -> None:
        done, spent = self.done + 1, time.monotonic() - self.started
        self.update(done, spent / (done - self._done_before) * (self.total - done))

    def update(self, done: int, seconds_left: float | None, *details: str) -> None:
        self.done = done
        left = "" if seconds_left is None else f", {clock(seconds_left)} left"
        self._show(done, "; ".join([f"{done}/{self.total}{left}", *filter(None, details)]))


def clock(seconds: float) -> str:
    """Return seconds as H:MM:SS."""
    return str(timedelta(seconds=math.ceil(seconds)))


@contextmanager
def progress(label: str, total: int, done: int = 0) -> Iterator[Progress]:
    """Show a progress bar for `total` things, of which `done` had ended before the block."""
    bar = bars.Progress(
        bars.TextColumn("{task.description}", markup=False),
        bars.BarColumn(bar_width=20),
        bars.TextColumn("{task.fields[status]}", markup=False),
        console=console,
        transient=True,
        refresh_per_second=1 / _SECONDS_BETWEEN_CHANGES,
        disable=console.is_jupyter or not console.is_terminal,
    )
    task = bar.add_task(label, total=total, completed=done, status=f"{done}/{total}")
    write: Callable[[str], None] = say
    pause: float = _SECONDS_BETWEEN_LINES
    if console.is_jupyter and not console.quiet:
        write, pause = _notebook_line(), _SECONDS_BETWEEN_CHANGES
    written = -math.inf

    def show(done: int, status: str) -> None:
        nonlocal written
        bar.update(task, completed=done, status=status)
        if bar.disable and done < total and time.monotonic() - written > pause:
            written = time.monotonic()
            write(f"{label}: {status}")

    shown = Progress(total, done, show)
    shown.update(done, None)
    bar.start()
    try:
        yield shown
    finally:
        if not bar.disable:
            bar.stop()
    write(f"{label}: {shown.done}/{total} in {time.monotonic() - shown.started:.1f} s")


def _notebook_line() -> Callable[[str], None]:
    """Return a function that rewrites one line of a cell's output. Rich would need ipywidgets."""
    from IPython.display import display

    line = display({"text/plain": ""}, raw=True, display_id=True)
    return lambda text: line.update({"text/plain": text}, raw=True)
