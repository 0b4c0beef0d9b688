"""From a composed config to plain values: its interpolations and its output folder."""

import os
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from typing import Any

from hydra.core.utils import setup_globals
from omegaconf import DictConfig, OmegaConf

from bglp.config.files import options
from bglp.config.messages import one_line_errors
from bglp.config.overrides import literal
from bglp.config.values import assign
from bglp.errors import InputError

_HYDRAS_RESOLVERS = ("now", "hydra", "python_version")


@contextmanager
def resolvers() -> Iterator[None]:
    """Offer Hydra's resolvers for the block, and leave none behind that was not there.

    `${hydra:...}` reads the config that it stands in, and not that of a job that Hydra is running.
    """

    def from_own_node(path: str, *, _root_: DictConfig) -> Any:
        return OmegaConf.select(_root_.hydra, path)

    absent = [name for name in _HYDRAS_RESOLVERS if not OmegaConf.has_resolver(name)]
    setup_globals()
    OmegaConf.register_new_resolver("hydra", from_own_node, replace=True)
    try:
        yield
    finally:
        setup_globals()
        for name in absent:
            OmegaConf.clear_resolver(name)


def resolve(config: DictConfig, values: Mapping[str, Any]) -> dict[str, Any]:
    """Return a config as plain values, without its `hydra` node, and with `values` set in it.

    Its `output_dir` is `hydra.run.dir`, which by default refers to the `output_dir` as written.
    """
    with one_line_errors(), resolvers():
        for key, value in values.items():  # so that interpolations see them
            if isinstance(value, str | int | float | None) and written(config, key) is not None:
                OmegaConf.update(config, key, literal(value), merge=False)
        if "experiment" not in config:
            raise InputError(f"choose one of +experiment={'|'.join(options('experiment'))}")
        _settle_output_dir(config)
        plain = {str(key): _plain(config[key]) for key in config if key != "hydra"}
    for key, value in values.items():
        if key not in ("output_dir", "hydra.run.dir"):
            assign(plain, key, value)
    return plain


def resolved(config: DictConfig, key: str) -> Any:
    """Return one setting with its interpolations resolved."""
    with one_line_errors(), resolvers():
        return OmegaConf.select(config, key, throw_on_missing=True)


def written(config: DictConfig, key: str, default: Any = None) -> Any:
    """Return one setting as it is written, with its interpolations."""
    value = OmegaConf.to_container(config)
    for name in key.split("."):
        if not isinstance(value, dict) or name not in value:
            return default
        value = value[name]
    return value


def _settle_output_dir(config: DictConfig) -> None:
    if written(config, "hydra.run.dir") == "${output_dir}":
        if not isinstance(folder := written(config, "output_dir"), str | int):
            raise InputError(f"output_dir={folder}: name a folder")
        if "hydra:run.dir" in str(folder) or "hydra:runtime.output_dir" in str(folder):
            raise InputError(f"output_dir={folder} refers to itself: set hydra.run.dir as well")
    folder = str(config.hydra.run.dir)
    config.hydra.runtime.output_dir = literal(os.path.abspath(folder))  # noqa: PTH100 (as Hydra)
    config.output_dir = literal(folder)


def _plain(value: Any) -> Any:
    if OmegaConf.is_config(value):
        return OmegaConf.to_container(value, resolve=True, throw_on_missing=True)
    return value
