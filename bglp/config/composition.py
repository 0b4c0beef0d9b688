"""Composing a config with Hydra's Compose API.

Two kinds of override are applied afterwards. One is a list, which OmegaConf cannot merge over a
setting that depends on the budget. The other is a key in a search space, whose names have dots
that Hydra would take for levels.
"""

import warnings
from collections.abc import Iterator, Sequence
from contextlib import contextmanager

import hydra
from hydra.core.config_store import ConfigStore
from hydra.core.global_hydra import GlobalHydra
from hydra.core.override_parser.types import Override
from hydra.core.utils import JobRuntime
from hydra.version import VersionBase
from omegaconf import DictConfig, OmegaConf, open_dict

from bglp.config.files import CONFIG_DIR, ConfigFiles
from bglp.config.messages import one_line_errors
from bglp.config.overrides import quoted
from bglp.config.resolution import resolvers, written
from bglp.config.spaces import is_in_a_space
from bglp.config.values import assign
from bglp.errors import InputError

VERSION_BASE = "1.3"
_LAYERED = "given_config"


def compose(files: ConfigFiles, overrides: Sequence[Override]) -> tuple[DictConfig, list[str]]:
    """Return one run's config, with its `hydra` node and with interpolations as written.

    Also returns the keys at which Hydra, left to itself, would have refused an override's list.
    """
    _refuse_conflicts(files, overrides)
    in_spaces = [one for one in overrides if is_in_a_space(one.key_or_group)]
    lists = [one for one in overrides if _sets_a_list(one, files) and one not in in_spaces]
    lines = lines_for(files, [one for one in overrides if one not in (*lists, *in_spaces)])
    name = primary_name(files, overrides)
    with one_line_errors(files), resolvers(), _apart_from_a_running_hydra():
        with warnings.catch_warnings(action="ignore"):
            hydra.initialize_config_dir(str(files.root), version_base=VERSION_BASE)
            config = hydra.compose(name, lines, return_hydra_config=True)
        keys = [override.key_or_group for override in lists]
        listless = [key for key in keys if isinstance(written(config, key, default={}), dict)]
        apply(config, [*lists, *in_spaces])
        note_overrides(config, overrides)
    return config, listless


def primary_name(files: ConfigFiles, overrides: Sequence[Override]) -> str:
    """Return the name by which Hydra finds the primary config. A layer is stored for it first."""
    if not files.is_layer:
        return files.primary.stem
    ConfigStore.instance().store(_LAYERED, files.layered({one.key_or_group for one in overrides}))
    return _LAYERED


def lines_for(files: ConfigFiles, overrides: Sequence[Override]) -> list[str]:
    """Write `overrides` for Hydra, with bglp's output folders and the search path of `files`."""
    search_path = files.content.get("hydra", {}).get("searchpath", [])
    lines = []
    for override in overrides:
        if override.key_or_group == "hydra.searchpath":
            search_path = override.value()
        else:
            lines.append(str(override.input_line))
    if not isinstance(search_path, list):
        raise InputError(f"hydra.searchpath={search_path}: give a list, such as [file://DIR]")
    ours = [f"file://{folder}" for folder in (CONFIG_DIR, *files.folders) if folder != files.root]
    places = ",".join(quoted(str(place)) for place in (*ours, *search_path))
    return ["hydra/output=bglp", *lines, f"hydra.searchpath=[{places}]"]


def apply(config: DictConfig, overrides: Sequence[Override]) -> None:
    """Apply overrides to a composed config. Each replaces what is there, whatever its type."""
    for override in overrides:
        key, value = override.key_or_group, override.value()
        if not is_in_a_space(key):
            OmegaConf.update(config, key, value, merge=False, force_add=True)
            continue
        group = key.partition(".")[0]
        part = {group: written(config, group, {}), "budget": config.get("budget")}
        assign(part, f"~{key}" if override.is_delete() else key, value)
        with open_dict(config):
            config[group] = part[group]


def note_overrides(config: DictConfig, overrides: Sequence[Override]) -> None:
    """Make Hydra's record of the overrides, which settings may refer to, what the user gave."""
    own = [override for override in overrides if not override.is_hydra_override()]
    config.hydra.overrides.task = [override.input_line for override in own]
    style = config.hydra.job.config.override_dirname
    lines = sorted(str(one.input_line) for one in own if one.key_or_group not in style.exclude_keys)
    config.hydra.job.override_dirname = style.item_sep.join(lines).replace("=", style.kv_sep)


@contextmanager
def _apart_from_a_running_hydra() -> Iterator[None]:
    """Set aside the process's one Hydra for the block, since it may be the caller's application.

    That includes what it has stored under our files' names, which Hydra would take for schemas.
    """
    running, runtime, version = GlobalHydra.instance(), JobRuntime(), VersionBase.instance()
    store, ours = ConfigStore.instance(), {path.name for path in CONFIG_DIR.iterdir()} - {"hydra"}
    application, stored = running.hydra, store.repo
    name, base = runtime.get("name"), version.getbase()
    running.clear()
    store.repo = {key: node for key, node in stored.items() if key not in ours}
    try:
        yield
    finally:
        running.hydra, version.version_base, store.repo = application, base, store.repo | stored
        runtime.set("name", name)


def _sets_a_list(override: Override, files: ConfigFiles) -> bool:
    is_setting = not (files.is_group(override.key_or_group) or override.is_hydra_override())
    replaces = not (override.is_add() or override.is_delete())
    return is_setting and replaces and isinstance(override.value(), list)


def _refuse_conflicts(files: ConfigFiles, overrides: Sequence[Override]) -> None:
    for override in overrides:
        if override.is_sweep_override():
            raise InputError(f"{override.input_line} is several values, and a run takes one")
    given = {override.key_or_group: override.value() for override in overrides}
    folders = {str(given[key]) for key in ("output_dir", "hydra.run.dir") if key in given}
    if len(folders) > 1 and not any("${" in folder for folder in folders):
        raise InputError("output_dir and hydra.run.dir name the same folder: give only one")
    for key in ("experiment", "budget", "task"):
        if files.is_resolved and key in given and given[key] != files.content[key]:
            raise InputError(
                f"{files.primary} holds the values of {key}={files.content[key]}: "
                f"for another {key}, start from +experiment=NAME"
            )
