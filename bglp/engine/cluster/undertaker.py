"""A small process that clears up after a private Ray whose driver was killed.

Most of Ray dies with the driver, but its agents spend a minute trying to report that, and its
scratch folder, which may hold data spilled from memory, would stay for good.
"""

import shutil
import subprocess
import sys
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from pathlib import Path

import psutil


@contextmanager
def undertaken(scratch: Path, start: Callable[[], None]) -> Iterator[None]:
    """If this process dies in the block, end what `start` started, and remove `scratch`."""
    command = [sys.executable, "-m", __name__, str(scratch)]
    with subprocess.Popen(command, stdin=subprocess.PIPE, text=True, start_new_session=True) as one:
        try:
            others = set(psutil.Process().children(recursive=True))
            start()
            for process in set(psutil.Process().children(recursive=True)) - others:
                print(process.pid, file=one.stdin, flush=True)
            yield
        finally:
            one.kill()


def main() -> None:
    processes = []
    for line in sys.stdin:
        with suppress(psutil.NoSuchProcess):
            processes.append(psutil.Process(int(line)))  # which knows if its id is reused
    for process in processes:
        with suppress(psutil.NoSuchProcess):
            process.kill()
    shutil.rmtree(sys.argv[1], ignore_errors=True)


if __name__ == "__main__":
    main()
