"""Handing `bglp tune` to `hydra.main`, which launches every run and answers for its own flags."""

import os
import sys
import warnings
from collections.abc import Callable, Collection, Iterator, Sequence
from contextlib import contextmanager, suppress
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import hydra
from hydra.core.global_hydra import GlobalHydra
from hydra.core.hydra_config import HydraConfig
from hydra.core.override_parser.types import Override
from hydra.core.utils import env_override
from omegaconf import DictConfig, OmegaConf

from bglp.config.composition import VERSION_BASE, apply, lines_for, note_overrides, primary_name
from bglp.config.configured import ConfiguredRun
from bglp.config.files import ConfigFiles
from bglp.config.messages import one_line_errors
from bglp.config.overrides import literal, parse, quoted
from bglp.config.spaces import is_in_a_space
from bglp.engine.credentials import redact
from bglp.engine.folder import refuse_a_file
from bglp.utils.terminal import command


@dataclass(frozen=True)
class Application:
    """A command's config files and overrides, once `compose` has accepted them."""

    files: ConfigFiles
    overrides: Sequence[Override]
    listless: Collection[str]
    """The keys at which Hydra would refuse a list, as `compose` gives them."""

    def run(self, composed: DictConfig) -> None:
        """Check the config that `compose` gave, and launch it as one run."""
        output_dir = ConfiguredRun.of(composed, self.files).config["output_dir"]
        folder = os.path.expanduser(output_dir)  # noqa: PTH111 (a Path would respell it)
        refuse_a_file(Path(folder).resolve())

        def start(config: DictConfig) -> None:
            GlobalHydra.instance().clear()  # a user's model may compose a config of its own
            OmegaConf.copy_cache(composed, config)  # the ${now:...} of the folder's name
            note_overrides(config, self.overrides)
            if config.hydra.job.chdir:
                config.hydra.run.dir = literal(config.hydra.runtime.output_dir)
            ConfiguredRun.of(config, self.files).run()

        with _removed_if_left_empty(Path(folder).resolve()):
            self.launch([f"hydra.run.dir={quoted(literal(folder))}"], start)

    def multirun(self, folder: Path, on_run: Callable[[ConfiguredRun], None]) -> None:
        """Call `on_run` for each combination of the overrides' values, each below `folder`."""

        def start(config: DictConfig) -> None:
            config.hydra.run.dir = literal(config.hydra.runtime.output_dir)
            on_run(ConfiguredRun.of(config, self.files))

        self.launch([f"hydra.sweep.dir={quoted(literal(str(folder)))}", "--multirun"], start)

    def launch(
        self, arguments: Sequence[str], start: Callable[[DictConfig], None] = lambda config: None
    ) -> None:
        """Call `hydra.main` with further `arguments`. `start` gets each job's whole config."""
        for_hydra, afterwards = self._divided()

        def task(config: DictConfig) -> None:
            with command():  # or Hydra would add a line of its own to a refusal
                apply(whole := _with_hydra_node(config), afterwards)
                start(whole)

        warnings.filterwarnings("ignore", ".*Defaults list is missing `_self_`")  # as in `compose`
        argv, name = sys.argv, primary_name(self.files, self.overrides)
        sys.argv = [argv[0], *lines_for(self.files, for_hydra), *arguments]
        try:  # with this variable Hydra raises, and leaves the message to us
            with one_line_errors(self.files), env_override({"HYDRA_FULL_ERROR": "1"}):
                hydra.main(str(self.files.root), name, VERSION_BASE)(task)()
        finally:
            sys.argv = argv

    def _divided(self) -> tuple[list[Override], list[Override]]:
        """Return the overrides for Hydra, and those to apply to each config that it composes.

        Hydra would misplace a key in a search space, and would print and store a password.
        """
        for_hydra, afterwards = [], []
        latest = {override.key_or_group: override for override in self.overrides}
        for override in self.overrides:
            key = override.key_or_group
            if is_in_a_space(key) and not override.is_sweep_override():
                afterwards.append(override)
            elif _holds_a_secret(override):
                afterwards += [override] if override is latest[key] else []
            elif key in self.listless:  # once it is null, it takes a list
                for_hydra += [parse(f"++{key}=null"), parse(str(override.input_line).lstrip("+"))]
            else:
                for_hydra.append(override)
        return for_hydra, afterwards


def _with_hydra_node(config: DictConfig) -> DictConfig:
    """Put back the node that Hydra takes out of a job's config."""
    settings: Any = OmegaConf.to_container(config)
    whole = OmegaConf.create({**settings, "hydra": HydraConfig.get()})
    OmegaConf.copy_cache(config, whole)
    OmegaConf.set_readonly(whole.hydra, False)
    return whole


def _holds_a_secret(override: Override) -> bool:
    if override.is_sweep_override() or override.is_hydra_override():
        return False
    return isinstance(value := override.value(), str) and redact(value) != value


@contextmanager
def _removed_if_left_empty(folder: Path) -> Iterator[None]:
    """Hydra makes the folder before the data is read, and a refused run is to leave nothing."""
    new = [path for path in (folder, *folder.parents) if not path.exists()]
    try:
        yield
    finally:
        with suppress(OSError):
            for path in new:
                path.rmdir()
