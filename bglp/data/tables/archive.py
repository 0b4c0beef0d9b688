"""Zip archives, unpacked in memory and within limits."""

import io
import re
import zipfile
import zlib
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from functools import partial
from pathlib import Path
from typing import IO

from bglp.data.tables import limits
from bglp.data.tables.content import decompress
from bglp.errors import InputError

ZIP_MARK = b"PK\x03\x04"
_LEADS_OUTSIDE = re.compile(r"^[/\\]|^[A-Za-z]:|(^|[/\\])\.\.([/\\]|$)")
# `zipfile` cannot stop any other method at the size that the archive states.
_BOUNDED_METHODS = (zipfile.ZIP_STORED, zipfile.ZIP_DEFLATED)
_DAMAGE = (zipfile.BadZipFile, zlib.error, EOFError, NotImplementedError, ValueError, OverflowError)


@dataclass(frozen=True)
class Packed:
    """A large document, left in its archive so that it can be streamed, or refused unread."""

    open: Callable[[], IO[bytes]]
    size: int


def unpack(
    path: Path, content: bytes, is_wanted: Callable[[Path], bool]
) -> dict[Path, bytes | Packed]:
    """Return each file as if the archive were a folder. A file that is not wanted comes empty."""
    try:
        return dict(_files(path, content, is_wanted, _Total(path, len(content)), depth=1))
    except _DAMAGE:
        raise InputError(f"{path} is a damaged or incomplete zip archive") from None


def read_member(archive: zipfile.ZipFile, member: zipfile.ZipInfo, path: Path) -> bytes:
    """Return a file of an archive, read no further than its stated size, which may be false."""
    with _open(archive, member, path) as stream:
        return stream.read(member.file_size + 1)


def _open(archive: zipfile.ZipFile, member: zipfile.ZipInfo, path: Path) -> IO[bytes]:
    if member.flag_bits & 1:
        raise InputError(f"{path} is password-protected: unpack it first")
    if member.compress_type not in _BOUNDED_METHODS:
        raise InputError(f"{path} is packed by a method other than Deflate: unpack it first")
    try:
        return archive.open(member)
    except _DAMAGE:
        raise InputError(f"{path} is a damaged or incomplete zip archive") from None


def _stays_packed(member: zipfile.ZipInfo) -> bool:
    is_document = member.filename.lower().endswith((".xml", ".json"))
    return is_document and member.file_size > limits.UNPACKED_AT_ONCE_BYTES


@dataclass
class _Total:
    """What an archive and all that is packed inside it have unpacked to."""

    path: Path
    packed: int
    unpacked: int = 0
    streamed: int = 0
    files: int = 0

    def add(self, sizes: list[int], streamed: int = 0) -> None:
        """Count files of these sizes, and refuse an archive that is over the limits.

        `streamed` of their bytes are never in memory together.
        """
        self.unpacked += sum(sizes)
        self.streamed += streamed
        self.files += len(sizes)
        most = min(limits.FILE_BYTES + self.streamed, limits.STREAMED_BYTES)
        limits.check_unpacked_size(self.path, self.packed, self.unpacked, most)
        if self.files > limits.ARCHIVE_FILES:
            raise InputError(
                f"{self.path} holds over {limits.ARCHIVE_FILES:,} files: unpack it first"
            )


def _files(
    path: Path, content: bytes, is_wanted: Callable[[Path], bool], total: _Total, depth: int
) -> Iterator[tuple[Path, bytes | Packed]]:
    if depth > limits.ARCHIVE_DEPTH:
        raise InputError(
            f"{total.path} nests over {limits.ARCHIVE_DEPTH} archives: unpack it first"
        )
    archive = zipfile.ZipFile(io.BytesIO(content))
    streamed = sum(x.file_size for x in archive.infolist() if _stays_packed(x))
    total.add([member.file_size for member in archive.infolist()], streamed)
    if any(map(_LEADS_OUTSIDE.search, archive.namelist())):
        raise InputError(f"{path} has a path that leads outside the archive, and is not read")
    for member in sorted(archive.infolist(), key=lambda member: member.filename):
        inner = path / member.filename.replace("\\", "/")
        if member.filename.endswith(("/", "\\")) or inner == path:
            continue
        if _stays_packed(member):
            yield inner, Packed(partial(_open, archive, member, path), member.file_size)
            continue
        packed = read_member(archive, member, path) if is_wanted(inner) else b""
        if packed and inner.suffix.lower() == ".zip":
            yield from _files(inner, packed, is_wanted, total, depth + 1)
            continue
        if (unpacked := decompress(inner, packed)) is not packed:
            total.add([len(unpacked)])
        if unpacked.startswith(ZIP_MARK) and zipfile.is_zipfile(io.BytesIO(unpacked)):
            parts = zipfile.ZipFile(io.BytesIO(unpacked)).infolist()  # of a workbook
            total.add([sum(part.file_size for part in parts)])
        yield inner, unpacked
