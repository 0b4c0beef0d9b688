"""Downloading a source so that its folder is either complete or absent."""

import hashlib
import http.client
import tempfile
import urllib.error
import urllib.request
import zipfile
import zlib
from pathlib import Path

from rich.progress import BarColumn, DownloadColumn, Progress, TimeRemainingColumn

from bglp.data.fetching.sources import DataSource
from bglp.data.tables import limits
from bglp.errors import InputError
from bglp.utils import terminal
from bglp.utils.version import __version__

TIMEOUT_S = 60


def download(url: str, source: DataSource, folder: Path) -> str:
    """Put the file, or what it unpacks to, in `folder`, and return its SHA-256."""
    if not url.startswith(("https://", "http://")):
        raise InputError(f"{url} is not an http or https address")
    folder.parent.mkdir(parents=True, exist_ok=True)
    with tempfile.TemporaryDirectory(dir=folder.parent, prefix=f".{folder.name}.") as scratch:
        file = Path(scratch, "new", source.file_name)
        file.parent.mkdir()
        digest = _save(url, file)
        if source.sha256 not in (None, digest):
            raise InputError(f"{url} has the SHA-256 {digest}, not {source.sha256}; nothing kept")
        if file.suffix == ".zip":
            _unpack(url, file)
            for inner in list(file.parent.rglob("[!.]*.zip")):
                _unpack(url, inner)
        if folder.exists():
            folder.rename(Path(scratch, "old"))
        file.parent.rename(folder)
    return digest


def _save(url: str, file: Path) -> str:
    digest = hashlib.sha256()
    columns = (BarColumn(), DownloadColumn(), TimeRemainingColumn())
    try:
        request = urllib.request.Request(url, headers={"User-Agent": f"bglp/{__version__}"})
        with (
            urllib.request.urlopen(request, timeout=TIMEOUT_S) as response,
            file.open("wb") as saved,
            Progress(*columns, console=terminal.console) as progress,
        ):
            expected = response.length
            limits.check_size(url, expected or 0, limits.FILE_BYTES)
            bar = progress.add_task("", total=expected)
            while block := response.read(2**16):
                if not saved.tell() and block.lstrip().lower().startswith((b"<!doctype", b"<html")):
                    raise InputError(f"{url} answered with a web page, not the data")
                saved.write(block)
                digest.update(block)
                progress.advance(bar, len(block))
                limits.check_size(url, saved.tell(), limits.FILE_BYTES)
            if not saved.tell() or expected not in (None, saved.tell()):
                raise InputError(f"the download of {url} broke off; try again")
    except (OSError, ValueError, http.client.HTTPException) as error:
        cause = error.reason if type(error) is urllib.error.URLError else error
        raise InputError(f"cannot download {url}: {cause}") from None
    return digest.hexdigest()


def _unpack(url: str, file: Path) -> None:
    """Unpack a zip archive beside itself, and delete it.

    `zipfile` keeps members inside the folder, makes no links and stops at the stated sizes.
    """
    try:
        with zipfile.ZipFile(file) as archive:
            unpacked = sum(member.file_size for member in archive.infolist())
            limits.check_unpacked_size(url, file.stat().st_size, unpacked)
            archive.extractall(file.parent)
    except (zipfile.BadZipFile, zlib.error, EOFError, RuntimeError):
        raise InputError(f"{url} is not a sound zip archive; nothing kept") from None
    file.unlink()
