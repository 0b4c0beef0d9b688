"""Composing a config with Hydra's Compose API, and resolving it to plain values."""

import os
import warnings
from collections.abc import Iterator, Mapping, Sequence
from contextlib import contextmanager
from typing import Any

import hydra
from hydra.core.global_hydra import GlobalHydra
from hydra.core.hydra_config import HydraConfig
from hydra.core.override_parser.types import Override
from hydra.core.utils import JobRuntime, setup_globals
from hydra.version import VersionBase
from omegaconf import DictConfig, OmegaConf, open_dict, read_write

from bglp.config.messages import one_line_errors
from bglp.config.sources import Source, escaped, options
from bglp.config.spaces import is_in_a_space
from bglp.config.values import assign
from bglp.errors import InputError

VERSION_BASE = "1.3"
_RESOLVERS = ("now", "hydra", "python_version")


@contextmanager
def own_hydra() -> Iterator[None]:
    """Set aside the state of any Hydra application that is running, and put it back afterwards."""
    application, config = GlobalHydra.instance(), HydraConfig.instance()
    runtime, version = JobRuntime(), VersionBase.instance()
    before = application.hydra, config.cfg, runtime.get("name"), version.version_base
    absent = [name for name in _RESOLVERS if not OmegaConf.has_resolver(name)]
    application.clear()
    setup_globals()
    try:
        yield
    finally:
        GlobalHydra.set_instance(application)
        application.hydra, config.cfg, name, version.version_base = before
        runtime.set("name", name)
        for resolver in absent:
            OmegaConf.clear_resolver(resolver)


def compose(source: Source, overrides: Sequence[Override]) -> tuple[DictConfig, list[str]]:
    """Return the config with its `hydra` node, and the keys that had to be cleared for lists."""
    _refuse_what_cannot_apply(source, overrides)
    # OmegaConf cannot merge a list over a setting that depends on the budget, so lists go last.
    in_spaces = list(filter(changes_a_space, overrides))
    lists = [o for o in overrides if _sets_a_list(o, source) and o not in in_spaces]
    others = [override for override in overrides if override not in (*lists, *in_spaces)]
    with one_line_errors(source), own_hydra(), source.primary(overrides) as name:
        with (
            warnings.catch_warnings(action="ignore"),
            hydra.initialize_config_dir(str(source.root), version_base=VERSION_BASE),
        ):
            config = hydra.compose(name, source.lines(others), return_hydra_config=True)
        cleared = [o.key_or_group for o in lists if not _takes_a_list(config, o.key_or_group)]
        for override in lists:
            key, value = override.key_or_group, override.value()
            OmegaConf.update(config, key, value, merge=False, force_add=True)
        _note_overrides(config, overrides)
        change_spaces(config, in_spaces)
    return config, cleared


def changes_a_space(override: Override) -> bool:
    """Return whether an override is left to `change_spaces`, since Hydra would misplace it."""
    return is_in_a_space(override.key_or_group) and not override.is_sweep_override()


def change_spaces(config: DictConfig, overrides: Sequence[Override]) -> None:
    for override in overrides:
        key = override.key_or_group
        group = key.partition(".")[0]
        part = {group: written(config, group, {}), "budget": config.get("budget")}
        assign(part, f"~{key}" if override.is_delete() else key, override.value())
        with open_dict(config):
            config[group] = part[group]


def setting(config: DictConfig, key: str) -> Any:
    """Return one setting with its interpolations resolved."""
    with one_line_errors(), own_hydra():
        HydraConfig.instance().set_config(config)
        return OmegaConf.select(config, key, throw_on_missing=True)


def written(config: DictConfig, key: str, default: Any = None) -> Any:
    """Return one setting as it is written, with its interpolations."""
    value = OmegaConf.to_container(config)
    for name in key.split("."):
        if not isinstance(value, dict) or name not in value:
            return default
        value = value[name]
    return value


def resolve(config: DictConfig, values: Mapping[str, Any]) -> dict[str, Any]:
    """Set `values`, and return the job's config as plain values. Hydra's run folder is its own."""
    with one_line_errors(), own_hydra():
        for key, value in values.items():  # so that interpolations see them
            if isinstance(value, str | int | float | None) and written(config, key) is not None:
                OmegaConf.update(config, key, escaped(value), merge=False)
        if "experiment" not in config:
            raise InputError(f"choose one of +experiment={'|'.join(options('experiment'))}")
        HydraConfig.instance().set_config(config)
        config.output_dir = escaped(_settle_folder(config))
        plain = {str(key): _plain(config[key]) for key in config if key != "hydra"}
    for key, value in values.items():
        if key not in ("output_dir", "hydra.run.dir"):
            assign(plain, key, value)
    return plain


def _plain(value: Any) -> Any:
    if OmegaConf.is_config(value):
        return OmegaConf.to_container(value, resolve=True, throw_on_missing=True)
    return value


def _settle_folder(config: DictConfig) -> str:
    runtime = config.hydra.runtime
    if "output_dir" in runtime:  # Hydra's launcher has chosen it
        return runtime.output_dir
    if written(config, "hydra.run.dir") == "${output_dir}":
        if not isinstance(folder := written(config, "output_dir"), str | int):
            raise InputError(f"output_dir={folder}: name a folder")
        if "hydra:run.dir" in str(folder) or "hydra:runtime.output_dir" in str(folder):
            raise InputError(f"output_dir={folder} refers to itself: set hydra.run.dir as well")
    folder = str(config.hydra.run.dir)
    with read_write(runtime):
        runtime.output_dir = escaped(os.path.abspath(folder))  # noqa: PTH100 (as Hydra does)
    HydraConfig.instance().set_config(config)
    return folder


def _refuse_what_cannot_apply(source: Source, overrides: Sequence[Override]) -> None:
    given = {override.key_or_group: override for override in overrides}
    for override in overrides:
        if override.is_sweep_override():
            raise InputError(f"{override.input_line} is several values, and a run takes one")
    if "output_dir" in given and "hydra.run.dir" in given:
        folders = {str(given[key].value()) for key in ("output_dir", "hydra.run.dir")}
        if len(folders) > 1 and not any("${" in folder for folder in folders):
            raise InputError("output_dir and hydra.run.dir name the same folder: give only one")
    for key in ("experiment", "budget", "task"):
        if source.is_resolved and key in given and given[key].value() != source.content[key]:
            raise InputError(
                f"{source.file} holds the values of {key}={source.content[key]}: "
                f"for another {key}, start from +experiment=NAME"
            )


def _sets_a_list(override: Override, source: Source) -> bool:
    is_setting = not (source.is_group(override.key_or_group) or override.is_hydra_override())
    replaces = not (override.is_add() or override.is_delete())
    return is_setting and replaces and isinstance(override.value(), list)


def _takes_a_list(config: DictConfig, key: str) -> bool:
    return not isinstance(written(config, key, default={}), dict)


def _note_overrides(config: DictConfig, overrides: Sequence[Override]) -> None:
    """Put the lists, which Hydra did not see, in its record of the overrides."""
    own = [override for override in overrides if not override.is_hydra_override()]
    config.hydra.overrides.task = [override.input_line for override in own]
    style = config.hydra.job.config.override_dirname
    lines = sorted(str(o.input_line) for o in own if o.key_or_group not in style.exclude_keys)
    config.hydra.job.override_dirname = style.item_sep.join(lines).replace("=", style.kv_sep)
