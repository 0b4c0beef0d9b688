"""The output folder: one live run at a time, and only ever the same config on the same data."""

import json
import shlex
import uuid
from collections.abc import Callable, Iterator, Mapping, Sequence
from contextlib import contextmanager
from dataclasses import asdict, dataclass, replace
from importlib.metadata import version
from pathlib import Path
from typing import Any

import yaml
from filelock import FileLock, Timeout

from bglp.errors import InputError
from bglp.files import cache_dir, naming, scratch_dir, write_text
from bglp.utils.digest import code_version, digest
from bglp.utils.terminal import notice, say

FORMAT_VERSION = 1
STATE = ".engine"
"""The folder, inside the output folder, of what a run needs to resume."""
HEADLINE = "headline.json"
"""The file, in STATE, of a run's main figures."""
_MAY_CHANGE = (
    *("output_dir", "cluster", "tracking", "store", "seeds"),
    *("search.trials", "search.minutes", "search.concurrent", "search.callbacks"),
)
_UNSET = "not set"

Defaults = Callable[[], Sequence[Mapping[str, Any]]]
"""Returns configs that hold today's default values. It is called only to resume after an upgrade,
when a setting that the run began without is accepted if it has such a value."""


@dataclass(frozen=True)
class Identity:
    """What a command must match to resume the run in a folder. It is stored there."""

    id: str
    settings: dict[str, Any]
    """By dotted key, without those that a resume may change."""
    fingerprint: str
    """A digest of the data."""
    code: str
    """A digest of bglp and its libraries. A change is noted, and not refused."""
    foreign: list[str]
    """What was in the folder beforehand, and so is no result."""
    format_version: int = FORMAT_VERSION


def flatten(config: Mapping[str, Any], prefix: str = "") -> dict[str, Any]:
    """Return nested settings by their dotted keys. An empty mapping counts as a value."""
    flat: dict[str, Any] = {}
    for key, value in config.items():
        if isinstance(value, Mapping) and value:
            flat |= flatten(value, f"{prefix}{key}.")
        else:
            flat[f"{prefix}{key}"] = value
    return flat


def refuse_a_file(folder: Path) -> None:
    if folder.exists() and not folder.is_dir():
        raise InputError(f"output_dir={folder} is a file: name a folder")


@contextmanager
def lock_folder(
    folder: Path, config: Mapping[str, Any], fingerprint: str, defaults: Defaults = tuple
) -> Iterator[Identity]:
    """Hold `folder` for a run, which is new or resumes the one there. Writes config.yaml."""
    refuse_a_file(folder)
    if (folder / "config.yaml").exists() and not (folder / STATE).is_dir():
        raise InputError(f"{folder} has a config.yaml but no run to resume: name a new output_dir")
    (folder / STATE).mkdir(parents=True, exist_ok=True)
    try:
        lock = FileLock(folder / STATE / "lock").acquire(timeout=0)
    except Timeout:
        raise InputError(f"another run is using {folder}: name a new output_dir") from None
    with lock, naming(folder, cache_dir(), scratch_dir()):
        plain = json.loads(json.dumps(config, default=str))
        identity = _identify(folder, plain, fingerprint, defaults)
        write_text(folder / STATE / "identity.json", json.dumps(asdict(identity), indent=1))
        write_text(folder / "config.yaml", yaml.dump(plain, sort_keys=False, allow_unicode=True))
        for leftover in folder.rglob(".*.????????.partial"):
            if leftover.is_file() and leftover.relative_to(folder).parts[0] not in identity.foreign:
                leftover.unlink()
        yield identity


def results(folder: Path, identity: Identity, excluding: Sequence[Path]) -> list[Path]:
    """Return the files and folders that the run wrote, except those holding an excluded path."""
    return [
        path
        for path in sorted(folder.iterdir())
        if not (path.name.startswith(".") or path.name in identity.foreign)
        and not any(excluded.is_relative_to(path) for excluded in excluding)
    ]


def _identify(
    folder: Path, config: Mapping[str, Any], fingerprint: str, defaults: Defaults
) -> Identity:
    """Return a new identity, or that of the run in `folder` if this command may resume it."""
    settings = {key: value for key, value in flatten(config).items() if not _may_change(key)}
    code = digest(code_version(), version("optuna"))
    file = folder / STATE / "identity.json"
    if not file.exists():
        foreign = sorted(path.name for path in folder.iterdir())
        return Identity(uuid.uuid4().hex, settings, fingerprint, code, foreign)

    earlier = _read(file)
    added = _added_by_an_upgrade(earlier, settings, defaults) if earlier.code != code else set()
    changes = [
        f"{key} was {earlier.settings.get(key, _UNSET)} and is now {settings.get(key, _UNSET)}"
        for key in earlier.settings | settings
        if earlier.settings.get(key, _UNSET) != settings.get(key, _UNSET)
        and not (key in added or _may_change(key))
    ]
    if changes:
        more = f"; and {len(changes) - 3} more" if len(changes) > 3 else ""
        raise InputError(
            f"{folder} holds a run with another config ({'; '.join(changes[:3])}{more}): "
            f"name a new output_dir, or resume it with --config-path {shlex.quote(str(folder))}"
        )
    if earlier.fingerprint != fingerprint:
        raise InputError(
            f"{folder} holds a run on other data (its fingerprint was {earlier.fingerprint[:12]} "
            f"and is now {fingerprint[:12]}): name a new output_dir"
        )
    say(f"Resuming the run in {folder}")
    if earlier.code != code:
        notice("bglp or a library has changed since this run began; finished trials are kept")
    return replace(earlier, settings=settings, code=code)


def _added_by_an_upgrade(
    earlier: Identity, settings: Mapping[str, Any], defaults: Defaults
) -> set[str]:
    """Return the settings that the run began without, and that now have their default values."""
    added = settings.keys() - earlier.settings.keys()
    usual = [flatten(config) for config in defaults()] if added else []
    return {key for key in added if any(one.get(key, _UNSET) == settings[key] for one in usual)}


def _may_change(key: str) -> bool:
    return any(f"{key}.".startswith(f"{free}.") for free in _MAY_CHANGE)


def _read(file: Path) -> Identity:
    try:
        stored = json.loads(file.read_bytes())
        if stored["format_version"] != FORMAT_VERSION:
            raise InputError(f"{file} is from another version of bglp: name a new output_dir")
        return Identity(**stored)
    except (ValueError, TypeError, KeyError):
        raise InputError(f"{file} is damaged: name a new output_dir") from None
