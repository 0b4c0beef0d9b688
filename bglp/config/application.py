"""Handing a command to `hydra.main`: for its flags, its launchers and what it does around a job.

A plain run does not come this way, since `hydra.main` composes twice and makes the output folder
before a setting can be refused.
"""

import os
import sys
from collections.abc import Callable, Collection, Sequence
from typing import Any

import hydra
from hydra.core.hydra_config import HydraConfig
from hydra.core.override_parser.types import Override
from omegaconf import DictConfig, OmegaConf

from bglp.config import Job
from bglp.config.composition import VERSION_BASE, change_spaces, changes_a_space, own_hydra
from bglp.config.messages import one_line_errors
from bglp.config.overrides import parse
from bglp.config.sources import Source
from bglp.engine.credentials import redact
from bglp.utils.terminal import command

_FULL_ERROR = "HYDRA_FULL_ERROR"


def needs_launcher(config: DictConfig) -> bool:
    """Return whether the `hydra` node asks for something that only `hydra.main` does."""
    node = config.hydra
    logs = node.job_logging.get("root") or node.hydra_logging.get("root")
    job = node.job.chdir or node.job.env_set
    return bool(logs or job or node.callbacks or node.verbose or node.output_subdir)


def launch(
    source: Source,
    overrides: Sequence[Override],
    cleared: Collection[str],
    flags: Sequence[str] = (),
    run: Callable[[Job], object] = lambda job: job.run(),
) -> None:
    """Let Hydra act on `flags`, and call `run` for each job. `cleared` is from `compose`."""
    # Hydra prints overrides and writes them to files, so those with a password go around it.
    secrets = {o.key_or_group: o.value() for o in overrides if _holds_a_secret(o)}
    in_spaces = list(filter(changes_a_space, overrides))
    overrides = [
        step
        for override in overrides
        if not (_holds_a_secret(override) or override in in_spaces)
        for step in (_clearing(override) if override.key_or_group in cleared else [override])
    ]

    def task(config: DictConfig) -> None:
        written: Any = OmegaConf.to_container(config)
        whole = OmegaConf.create({**written, "hydra": HydraConfig.get()})
        OmegaConf.copy_cache(config, whole)
        with command():
            change_spaces(whole, in_spaces)
            run(Job.of(whole, source, secrets))

    argv, was_set = sys.argv, _FULL_ERROR in os.environ
    sys.argv = [argv[0], *source.lines(overrides), *flags]
    os.environ.setdefault(_FULL_ERROR, "1")  # so that Hydra raises, and leaves the message to us
    try:
        with one_line_errors(source), own_hydra(), source.primary(overrides) as name:
            hydra.main(str(source.root), name, VERSION_BASE)(task)()
    finally:
        sys.argv = argv
        if not was_set:
            del os.environ[_FULL_ERROR]


def _holds_a_secret(override: Override) -> bool:
    if override.is_sweep_override() or override.is_hydra_override():
        return False
    return isinstance(value := override.value(), str) and redact(value) != value


def _clearing(override: Override) -> list[Override]:
    """Hydra sets a list only where there is a key, and no mapping."""
    return [parse(f"++{override.key_or_group}=null"), parse(str(override.input_line).lstrip("+"))]
