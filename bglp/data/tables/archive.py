"""Zip archives, unpacked in memory and within limits."""

import io
import re
import zipfile
import zlib
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from pathlib import Path

from bglp.data.reading import limits
from bglp.data.reading.content import decompress
from bglp.errors import InputError

ZIP_MARK = b"PK\x03\x04"
_LEADS_OUTSIDE = re.compile(r"^[/\\]|^[A-Za-z]:|(^|[/\\])\.\.([/\\]|$)")
# `zipfile` cannot stop any other method at the size that the archive states.
_BOUNDED_METHODS = (zipfile.ZIP_STORED, zipfile.ZIP_DEFLATED)
_DAMAGE = (zipfile.BadZipFile, zlib.error, EOFError, NotImplementedError, ValueError, OverflowError)


def unpack(path: Path, content: bytes, is_wanted: Callable[[Path], bool]) -> dict[Path, bytes]:
    """Return each file as if the archive were a folder. A file that is not wanted comes empty."""
    try:
        return dict(_files(path, content, is_wanted, _Total(path, len(content)), depth=1))
    except _DAMAGE:
        raise InputError(f"{path} is a damaged or incomplete zip archive") from None


def read_member(archive: zipfile.ZipFile, member: zipfile.ZipInfo, path: Path) -> bytes:
    """Read no more than the size that the archive states, which may be a lie."""
    if member.flag_bits & 1:
        raise InputError(f"{path} is password-protected: unpack it first")
    if member.compress_type not in _BOUNDED_METHODS:
        raise InputError(f"{path} is packed by a method other than Deflate: unpack it first")
    with archive.open(member) as stream:
        return stream.read(member.file_size + 1)


@dataclass
class _Total:
    """What an archive and all that is packed inside it have unpacked to."""

    path: Path
    packed: int
    unpacked: int = 0
    files: int = 0

    def add(self, sizes: list[int]) -> None:
        self.unpacked += sum(sizes)
        self.files += len(sizes)
        limits.check_unpacked_size(self.path, self.packed, self.unpacked)
        if self.files > limits.ARCHIVE_FILES:
            raise InputError(
                f"{self.path} holds over {limits.ARCHIVE_FILES:,} files: unpack it first"
            )


def _files(
    path: Path, content: bytes, is_wanted: Callable[[Path], bool], total: _Total, depth: int
) -> Iterator[tuple[Path, bytes]]:
    if depth > limits.ARCHIVE_DEPTH:
        raise InputError(
            f"{total.path} nests over {limits.ARCHIVE_DEPTH} archives: unpack it first"
        )
    archive = zipfile.ZipFile(io.BytesIO(content))
    total.add([member.file_size for member in archive.infolist()])
    if any(map(_LEADS_OUTSIDE.search, archive.namelist())):
        raise InputError(f"{path} has a path that leads outside the archive, and is not read")
    for member in sorted(archive.infolist(), key=lambda member: member.filename):
        inner = path / member.filename.replace("\\", "/")
        if member.filename.endswith(("/", "\\")) or inner == path:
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
