"""A composed config as typed, checked settings that are ready to run."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any, Self

from omegaconf import DictConfig

from bglp.config.budget import at_budget
from bglp.config.composition import compose
from bglp.config.files import ConfigFiles
from bglp.config.messages import suggesting
from bglp.config.overrides import parse
from bglp.config.resolution import resolve
from bglp.config.saved import against_the_paper, defaults_for
from bglp.config.values import split_groups
from bglp.engine.contract import Task, Thinned
from bglp.engine.options import EngineOptions
from bglp.errors import InputError
from bglp.utils.settings import BASELINE, TARGET, build


@dataclass(frozen=True)
class ConfiguredRun:
    """A run whose settings have been checked. It has read no data and written nothing yet."""

    task: Task
    engine: EngineOptions
    config: dict[str, Any]
    """All the settings as plain values, as the run's config.yaml will hold them."""
    thinned: Sequence[Thinned]
    """The settings that the budget holds below the paper's."""

    @classmethod
    def of(
        cls, composed: DictConfig, files: ConfigFiles, values: Mapping[str, Any] | None = None
    ) -> Self:
        """Check a config that Hydra composed from `files`, after setting `values` in it."""
        config, thinned = at_budget(resolve(composed, values or {}))
        if files.is_resolved:
            config, thinned = against_the_paper(config, files)
        _settle_baseline(config)
        of_task = {key: value for key, value in config.items() if key not in ("task", "budget")}
        of_engine = {key: of_task.pop(key) for key in EngineOptions.model_fields if key in of_task}
        with suggesting(config):
            _check_learners(config)
            engine = build(EngineOptions, of_engine, "")
            task = build(Task, {TARGET: config.get("task"), **of_task}, "")
        return cls(task, engine, config, thinned)

    def run(self, **inputs: Any) -> str:
        """Run or resume, and return the MLflow run's id. `inputs` go to the task's `prepare`."""
        budget, search = self.config["budget"], self.engine.search
        workload = self.task.prepare(budget, self.thinned, search, **inputs)

        from bglp.engine.session import execute  # only now, so that a refusal is quick

        return execute(workload, self.engine, self.config, self.defaults)

    def defaults(self) -> list[dict[str, Any]]:
        """Return the configs that its task, and its experiment, give with no other override."""
        return defaults_for(self.config)


def configure(
    overrides: Sequence[str] = (),
    config_dirs: Sequence[Path] = (),
    *,
    values: Mapping[str, Any] | None = None,
    config_file: Path | None = None,
) -> ConfiguredRun:
    """Compose and check one run's settings. It may be called inside another Hydra application.

    `overrides` are in Hydra's syntax. `values` maps dotted keys to Python values, which are taken
    literally; the name of a config group takes one of its options. `config_file` takes the place
    of conf/config.yaml, and may be a run's own.
    """
    files = ConfigFiles.of(config_file, config_dirs)
    choices, settings = split_groups(values or {}, files)
    composed, _ = compose(files, [parse(line) for line in (*overrides, *choices)])
    return ConfiguredRun.of(composed, files, settings)


def _check_learners(config: Mapping[str, Any]) -> None:
    """Refuse a misspelt learner, which no system would build and so nothing else would notice."""
    learners = config.get("learner")
    for name, entry in learners.items() if isinstance(learners, Mapping) else ():
        if isinstance(entry, Mapping) and TARGET not in entry:
            raise InputError(f"learner.{name} is not a setting")


def _settle_baseline(config: Mapping[str, Any]) -> None:
    """Make a stack's baseline an ordinary member, if it is the stack's only member."""
    stack, search = config.get("stack"), config.get("search")
    members = stack.get("members") if isinstance(stack, dict) else None
    space = search.get("space") if isinstance(search, dict) else None
    if not isinstance(members, dict) or (isinstance(space, dict) and "learners" in space):
        return
    if [entry for entry in members.values() if entry is not None] == [BASELINE]:
        members.update({name: {} for name in members if members[name]})
