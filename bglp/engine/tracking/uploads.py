"""Putting files among the artifacts of a run or of a logged model."""

import os
import shutil
from collections.abc import Callable, Iterator
from contextlib import AbstractContextManager, suppress
from pathlib import Path, PurePosixPath
from typing import NamedTuple

from bglp.engine.tracking.address import local_path
from bglp.files import atomic

_LINKED_FROM_BYTES = 16 * 2**20
"""A smaller file is copied, so that the record keeps its own if someone edits the output."""

Sending = Callable[[int], AbstractContextManager[None]]
"""Entered, with its size in bytes, while a file is on its way to a server."""


class Artifact(NamedTuple):
    file: Path
    folder: PurePosixPath
    """Where it goes, below the root of the artifacts."""


def artifacts_in(path: Path, root: Path) -> Iterator[Artifact]:
    """Yield `path`, or the files in it, each to go where it lies below `root`."""
    for file in sorted(path.rglob("*")) if path.is_dir() else [path]:
        if file.is_file():
            yield Artifact(file, PurePosixPath(*file.parent.relative_to(root).parts))


def upload(
    artifact: Artifact, location: str, log: Callable[[str, str | None], None], sending: Sending
) -> None:
    """Put a file below the URI `location`: by MLflow's `log`, unless that is on this machine."""
    file, folder = artifact
    if root := local_path(location):
        _place(file, root / folder / file.name)
    else:
        with sending(file.stat().st_size):
            log(str(file), str(folder) if folder.parts else None)


def _place(file: Path, destination: Path) -> None:
    """Link or copy a file into place. MLflow would write through a link of an earlier run."""
    with atomic(destination) as scratch:
        if file.stat().st_size >= _LINKED_FROM_BYTES:
            with suppress(OSError):  # another disk, or one without hard links
                os.link(file, scratch)
        if not scratch.exists():
            shutil.copyfile(file, scratch)
