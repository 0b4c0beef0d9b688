"""What the commands print. Text is never read as markup: much of it comes from users' files."""

import sys
from collections.abc import Iterable, Iterator, Sequence
from contextlib import contextmanager
from pathlib import Path

from rich import box
from rich.console import Console
from rich.table import Table

from bglp.errors import InputError
from bglp.files import cache_dir, is_full_disk, naming, scratch_dir

console = Console(markup=False, highlight=False, emoji=False)


def program(verb: str) -> str:
    """Return `bglp VERB` or `python -m bglp.VERB`, whichever form started this process."""
    return f"bglp {verb}" if Path(sys.argv[0]).stem == "bglp" else f"python -m bglp.{verb}"


def say(message: str = "", style: str | None = None) -> None:
    console.print(message, style=style, soft_wrap=True)


def notice(message: str) -> None:
    say(f"note: {message}", style="yellow")


def show_table(headers: Sequence[str], rows: Iterable[Sequence[str]]) -> None:
    table = Table(box=box.SIMPLE_HEAD, pad_edge=False)
    for position, header in enumerate(headers):
        table.add_column(header, justify="right" if position else "left", overflow="fold")
    for row in rows:
        table.add_row(*row)
    # A pipe or a log has no width to fit into.
    (console if console.is_terminal else Console(markup=False, emoji=False, width=400)).print(table)


@contextmanager
def command() -> Iterator[None]:
    """Make bad input, or a full disk, end an entry point in one line and a non-zero exit."""
    try:
        with naming(Path.cwd(), cache_dir(), scratch_dir()):
            yield
    except InputError as error:
        sys.exit(f"error: {error}")
    except OSError as error:
        if error.filename is None:
            raise
        advice = "; make room, and run the same command again" if is_full_disk(error) else ""
        sys.exit(f"error: {error.filename}: {error.strerror}{advice}")
    except KeyboardInterrupt:
        print("interrupted", file=sys.stderr)
        sys.exit(130)
