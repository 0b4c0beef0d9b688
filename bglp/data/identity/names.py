"""A person's id, where only the path of their file gives one."""

import os
import re
from collections import Counter
from collections.abc import Collection
from itertools import groupby, takewhile
from pathlib import Path

from bglp.data.formats import nightscout
from bglp.data.formats.columns import words
from bglp.data.formats.plain.vocabulary import is_stream_word
from bglp.data.recording import Recording


def file_name(root: Path, path: Path, recording: Recording) -> str:
    """Return the file's path below `root`, without its suffixes."""
    stem = Path(re.sub(r"(?i)\.(gz|bz2|xz)$", "", path.name)).stem
    if recording.format == nightscout.NAME:
        stem = nightscout.person_in(stem)
    parts = filter(None, [*_folders(root, path.parent), stem])
    return printable("/".join(parts)) or folder_name(root, path.parent)


def folder_name(root: Path, folder: Path) -> str:
    """Return the folder's path below `root`, or its own name if it is not below."""
    return printable("/".join(_folders(root, folder)) or _unzipped(folder.resolve().name))


def shortened(
    names: Collection[str], sheets: Collection[str], taken: Collection[str]
) -> dict[str, str]:
    """Leave out of each path what does not tell people apart, as far as ids stay distinct.

    The names in `sheets` end in a sheet's name, which stays with that of its file.
    """
    paths = {name: _telling_parts(name, name in sheets) for name in names}
    levels = zip(*(parts[:-1] for parts in paths.values()), strict=False)
    shared = len(list(takewhile(lambda level: len(set(level)) == 1, levels)))
    # A bare number keeps its folder: "site/1" says more than "1".
    if all(parts[shared:] == [parts[-1]] and parts[-1].isdecimal() for parts in paths.values()):
        shared = max(shared - 1, 0) if len(paths) > 1 else shared
    short = {name: "/".join(parts[shared:]) for name, parts in paths.items()}
    counts = Counter([*short.values(), *taken, *(x for x in names if short[x] != x)])
    return {name: name if counts[short[name]] > 1 else short[name] for name in names}


def own_words(text: str) -> frozenset[str]:
    """Return the words of a path or id that say whose it is: 'p' and '1' of 'P01/food_log'."""
    parts = re.findall(r"\d+|[^\W\d]+", words(text))
    return frozenset(x.lstrip("0") or "0" for x in parts if not is_stream_word(x))


def printable(name: str) -> str:
    """Return a name as text that is safe to print.

    Control characters would drive the terminal, and a file's name need not be valid text.
    """
    text = os.fsencode(name).decode(errors="replace") if not name.isprintable() else name
    return re.sub(r"[\x00-\x1f\x7f-\x9f]", lambda match: repr(match[0])[1:-1], text)


def _folders(root: Path, folder: Path) -> list[str]:
    below = folder.relative_to(root).parts if folder.is_relative_to(root) else ()
    return [_unzipped(part) for part in below]


def _unzipped(name: str) -> str:
    return re.sub(r"(?i)\.zip$", "", name)


def _telling_parts(name: str, has_sheet: bool) -> list[str]:
    parts = name.split("/")
    if has_sheet:
        return [*parts[:-2], "/".join(parts[-2:])]
    *folders, stem = [part for part, _ in groupby(parts)]
    # 'p1/glucose' and '001/Dexcom_001' are named well enough by their folders.
    is_spare = folders and own_words(folders[-1]) and own_words(stem) <= own_words(folders[-1])
    return folders if is_spare else [*folders, stem]
