"""A file's bytes, unpacked, and its text in UTF-8 whatever it was saved in."""

import bz2
import codecs
import gzip
import io
import lzma
import re
import zipfile
import zlib
from collections.abc import Callable, Iterator
from pathlib import Path
from typing import IO

from bglp.data.tables import limits
from bglp.errors import InputError

# UTF-32 first: its little-endian mark starts with that of UTF-16.
_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)
_PACKINGS: dict[str, tuple[bytes, Callable[[IO[bytes]], io.BufferedIOBase]]] = {
    "gzip": (rb"\x1f\x8b", gzip.open),
    "bzip2": (rb"BZh\d1AY&SY", bz2.open),
    "xz": (rb"\xfd7zXZ\0", lzma.open),
}
_CODE_PAGES = ["cp1251", "cp1253", "cp1255", "cp1256", "cp932", "cp949", "cp950", "gb18030"]
_STRAY_BYTES = {0xDC00 + x: bytes([x]).decode("cp1252", "replace") for x in range(0x80, 0x100)}


class NotData(InputError):
    """The error for a file that holds no data.

    In a folder such a file is passed over, whereas a damaged one is refused.
    """

    def __init__(self, path: Path | str, reason: str) -> None:
        super().__init__(f"{path}: {reason}")
        self.path, self.reason = path, reason


def read_bytes(path: Path) -> bytes:
    if not path.is_file():
        raise InputError(f"{path} is not a file" if path.exists() else f"{path} does not exist")
    limits.check_size(path, path.stat().st_size, limits.FILE_BYTES)
    return decompress(path, path.read_bytes())


def decompress(path: Path, content: bytes) -> bytes:
    """Undo gzip, bzip2 or xz within the limits, and return any other content as it is."""
    if not packing(content):
        return content
    unpacked = io.BytesIO()
    unpacked.writelines(unpacked_blocks(path, io.BytesIO(content), len(content), limits.FILE_BYTES))
    return unpacked.getvalue()


def packing(opening: bytes) -> str | None:
    return next((name for name, (mark, _) in _PACKINGS.items() if re.match(mark, opening)), None)


def unpacked_blocks(path: Path, stream: IO[bytes], size: int, most: int) -> Iterator[bytes]:
    """Yield the content of a stream of `size` bytes, a megabyte at a time, and up to `most`."""
    method, total = None, 0
    try:
        method = packing(stream.read(16))
        stream.seek(0)
        source = _PACKINGS[method][1](stream) if method else stream
        while block := source.read(limits.MEGABYTE):
            total += len(block)
            limits.check_unpacked_size(path, size, total, most)
            yield block
    except (OSError, EOFError, zlib.error, lzma.LZMAError, zipfile.BadZipFile):
        raise InputError(f"{path} is a damaged or incomplete {method or 'packed'} file") from None


def to_utf8(path: Path, content: bytes, encoding: str | None = None) -> tuple[bytes, str | None]:
    """Return the text without its byte-order mark, and the code page if that had to be guessed."""
    guessed = None
    known = unicode_form(content) or encoding
    if known is None and not _is_utf8(content):
        if _is_mostly_utf8(content):
            content = content.decode(errors="surrogateescape").translate(_STRAY_BYTES).encode()
        else:
            known = guessed = _guess_code_page(content)
    if known:
        try:
            content = content.decode(known, "replace" if guessed else "strict").encode()
        except UnicodeError:
            raise InputError(f"{path} is not valid {known} text") from None
    if content[:4096].rstrip(b"\0").count(b"\0") > 2:  # a stray one does not make a file binary
        raise NotData(path, "neither text, a workbook, Parquet, R data, Stata nor SAS transport")
    # Old tools end a file with Ctrl-Z or pad it with zeros.
    return content.removeprefix(codecs.BOM_UTF8).rstrip(b"\x1a\0"), guessed


def unicode_form(content: bytes) -> str | None:
    for mark, encoding in _MARKS:
        if content.startswith(mark):
            return encoding
    even, odd = content[0:400:2], content[1:400:2]
    for high, low, encoding in ((odd, even, "utf-16-le"), (even, odd, "utf-16-be")):
        if high.count(0) > len(high) / 2 and 0 not in low:
            return encoding
    return None


def _is_utf8(content: bytes) -> bool:
    try:
        return content.isascii() or bool(content.decode())
    except UnicodeDecodeError:
        return False


def _is_mostly_utf8(content: bytes) -> bool:
    """Tell whether text is UTF-8 but for a few bytes.

    One stray byte must not turn every other accent into something else.
    """
    text = content.decode(errors="replace")
    faults = text.count("\N{REPLACEMENT CHARACTER}")
    return len(text) - len(text.encode("ascii", "ignore")) >= 4 * faults


def _guess_code_page(content: bytes) -> str:
    """Guess the code page of text that is not Unicode.

    It is Western European unless whole words are outside ASCII: detectors misjudge a lone accent.
    """
    words = re.findall(rb"[\x80-\xff][\x40-\xff]?[\x80-\xff]{2}[\x40-\xff]*", content[:100_000])
    if not words:
        return "cp1252"
    from charset_normalizer import from_bytes

    best = from_bytes(b" ".join(words), cp_isolation=_CODE_PAGES).best()
    return best.encoding if best else "cp1252"
