"""The files below a path, with each zip archive taken as a folder."""

import io
import os
from collections.abc import Iterator
from dataclasses import dataclass
from pathlib import Path
from typing import IO

from bglp.data.tables import limits
from bglp.data.tables.archive import Packed, unpack
from bglp.data.tables.content import NotData, packing, unpacked_blocks
from bglp.errors import InputError

_DATA_SUFFIXES = {"", ".csv", ".tsv", ".tab", ".txt", ".dat", ".json", ".jsonl", ".ndjson", ".xml"}
_DATA_SUFFIXES |= {".xls", ".xlsx", ".xlsm", ".parquet", ".pq", ".rda", ".rdata", ".rds"}
_DATA_SUFFIXES |= {".dta", ".xpt", ".gz", ".bz2", ".xz", ".zip"}


@dataclass(frozen=True)
class DataFile:
    """A file on disk or in an archive, which is read only when it is asked for."""

    path: Path
    known: bytes | Packed | InputError | None = None
    """The content of a file in an archive, or why it cannot be had."""

    def read(self, most: int = limits.FILE_BYTES) -> bytes:
        """Return the content, unpacked, if it is within `most` bytes."""
        stream, size = self._open()
        with stream:
            limits.check_size(self.path, size, most)
            if not isinstance(self.known, Packed) and not packing(stream.read(16)):
                stream.seek(0)
                return stream.read()
        if size * limits.PACKING_RATIO > most:  # count first, so that a refusal takes no memory
            sum(map(len, self.blocks(most)))
        content = io.BytesIO()
        content.writelines(self.blocks(most))
        return content.getvalue()

    def blocks(self, most: int = limits.STREAMED_BYTES) -> Iterator[bytes]:
        """Yield the content, unpacked, without ever holding all of it."""
        stream, size = self._open()
        with stream:
            limits.check_size(self.path, size, most)
            yield from unpacked_blocks(self.path, stream, size, most)

    def _open(self) -> tuple[IO[bytes], int]:
        if isinstance(self.known, InputError):
            raise self.known
        if isinstance(self.known, Packed):
            return self.known.open(), self.known.size
        if self.known is not None:
            return io.BytesIO(self.known), len(self.known)
        if not self.path.is_file():
            raise InputError(f"{self.path} is not a file")
        try:
            return self.path.open("rb"), self.path.stat().st_size
        except OSError as error:
            raise InputError(f"{self.path}: {error.strerror}") from None


def list_files(path: Path) -> Iterator[DataFile]:
    """Yield every file below `path`, but not hidden ones or the lock files of spreadsheets."""
    if not path.exists():
        raise InputError(f"{path} does not exist")
    for found in sorted(_walk(path)) if path.is_dir() else [path]:
        if found != path and not (found.is_file() and _may_be_data(found)):
            yield _other_kind(found)
        elif found.suffix.lower() == ".zip":
            yield from _members(found)
        else:
            yield DataFile(found)


def _walk(path: Path) -> Iterator[Path]:
    def refuse(error: OSError) -> None:
        raise InputError(f"{error.filename}: {error.strerror}")

    visited = set()
    for folder, folders, names in os.walk(path, onerror=refuse, followlinks=True):
        visited.add(Path(folder).resolve())
        folders[:] = [
            x for x in folders if _is_shown(x) and Path(folder, x).resolve() not in visited
        ]
        yield from (Path(folder, name) for name in names if _is_shown(name))


def _members(archive: Path) -> list[DataFile]:
    def is_shown(path: Path) -> bool:
        return all(map(_is_shown, path.relative_to(archive).parts))

    try:
        members = unpack(
            archive, DataFile(archive).read(), lambda x: is_shown(x) and _may_be_data(x)
        )
    except InputError as error:
        return [DataFile(archive, error)]
    return [
        DataFile(path, content) if _may_be_data(path) else _other_kind(path)
        for path, content in members.items()
        if is_shown(path)
    ]


def _other_kind(path: Path) -> DataFile:
    return DataFile(path, NotData(path, "not a kind of file that holds readings"))


def _may_be_data(path: Path) -> bool:
    return path.suffix.lower() in _DATA_SUFFIXES


def _is_shown(name: str) -> bool:
    return not name.startswith((".", "~$", "__MACOSX"))
