"""A progress bar with the time left. In a log it is a line now and then."""

import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from datetime import timedelta

from rich.progress import BarColumn, Progress, TextColumn

from bglp.utils.terminal import console, say

_SECONDS_BETWEEN_LINES = 30


@contextmanager
def progress(
    label: str, total: int, done: int = 0, seconds_allowed: float = float("inf")
) -> Iterator[Callable[[], None]]:
    """Yield a function to call as each of `total` things ends, `done` having ended before."""
    started = printed = time.monotonic()
    done_before = done
    bar = Progress(
        TextColumn("{task.description}", markup=False),
        BarColumn(),
        TextColumn("{task.fields[status]}"),
        console=console,
        transient=True,
        refresh_per_second=2,
        disable=console.is_jupyter or not console.is_terminal,
    )
    task = bar.add_task(label, total=total, completed=done, status=f"{done}/{total}")
    show = _notebook_line() if console.is_jupyter and not console.quiet else None
    if show:
        show(f"{label}: {done}/{total}")

    def advance() -> None:
        nonlocal done, printed
        done += 1
        spent = time.monotonic() - started
        left = min(spent / (done - done_before) * (total - done), max(seconds_allowed - spent, 0))
        status = f"{done}/{total}, {timedelta(seconds=round(left))} left"
        bar.update(task, completed=done, status=status)
        if show:
            show(f"{label}: {status}")
        elif bar.disable and done < total and time.monotonic() - printed > _SECONDS_BETWEEN_LINES:
            printed = time.monotonic()
            say(f"{label}: {status}")

    bar.start()
    try:
        yield advance
    finally:
        if not bar.disable:
            bar.stop()
    (show or say)(f"{label}: {done}/{total} in {time.monotonic() - started:.1f} s")


def _notebook_line() -> Callable[[str], None]:
    """Return a function that rewrites one line of a cell's output. Rich would need ipywidgets."""
    from IPython.display import display

    line = display({"text/plain": ""}, raw=True, display_id=True)
    return lambda text: line.update({"text/plain": text}, raw=True)
