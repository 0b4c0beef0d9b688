"""A folder of fits with a size limit. Several runs may share it without a lock."""

import os
from contextlib import suppress
from pathlib import Path

from bglp.files import atomic

FORMAT_VERSION = 1
_SHARE_KEPT = 0.8
"""Trimming goes this far below the limit, so that the folder is seldom listed."""


class DiskStore:
    """Bytes by key, a file for each. Past the limit, those used longest ago are dropped."""

    def __init__(self, folder: Path, limit_bytes: float) -> None:
        self._folder, self._limit = folder / f"v{FORMAT_VERSION}", limit_bytes
        self._size: int | None = None

    def read(self, key: str) -> bytes | None:
        path = self._path(key)
        try:
            content = path.read_bytes()
        except OSError:
            return None
        with suppress(OSError):
            os.utime(path)
        return content

    def write(self, key: str, content: bytes) -> None:
        with atomic(self._path(key)) as scratch:
            scratch.write_bytes(content)
        if self._size is None or self._size + len(content) > self._limit:
            self._trim()
        else:
            self._size += len(content)

    def remove(self, key: str) -> None:
        with suppress(OSError):
            self._path(key).unlink()

    def _path(self, key: str) -> Path:
        if not key.isalnum():
            raise ValueError(f"{key!r} is not a digest")
        return self._folder / key[:2] / f"{key}.safetensors"

    def _trim(self) -> None:
        """Measure the folder, and if it is too large drop what was used longest ago."""
        files = []
        for path in self._folder.glob("??/*.safetensors*"):
            with suppress(FileNotFoundError):
                status = path.stat()
                files.append((status.st_mtime_ns, status.st_size, path))
        self._size = sum(size for _, size, _ in files)
        if self._size <= self._limit:
            return
        for _, size, path in sorted(files):
            if self._size <= _SHARE_KEPT * self._limit:
                break
            path.unlink(missing_ok=True)
            self._size -= size
