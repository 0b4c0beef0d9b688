"""From overrides to typed objects: Hydra composes, the budget picks, and pydantic checks."""

import re
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from omegaconf import DictConfig

from bglp.config.budget import BUDGETS, at_budget
from bglp.config.composition import compose, resolve
from bglp.config.messages import suggestion
from bglp.config.overrides import parse
from bglp.config.saved import against_the_paper
from bglp.config.sources import CONFIG_DIR, Source, options
from bglp.config.values import split_groups
from bglp.engine.contract import Task, Thinned
from bglp.engine.options import EngineOptions
from bglp.errors import InputError
from bglp.utils.settings import BASELINE, TARGET, build

__all__ = ["BUDGETS", "CONFIG_DIR", "Job", "configure", "options"]


@dataclass(frozen=True)
class Job:
    """One run's settings, checked."""

    task: Task
    engine: EngineOptions
    config: dict[str, Any]
    """Resolved, at its budget."""
    thinned: Sequence[Thinned]

    @classmethod
    def of(cls, composed: DictConfig, source: Source, values: Mapping[str, Any]) -> "Job":
        """Check a config that Hydra has composed, once `values` are set in it."""
        config, thinned = at_budget(resolve(composed, values))
        if source.is_resolved:
            config, thinned = against_the_paper(config, source)
        _settle_baseline(config)
        own = {key: value for key, value in config.items() if key not in ("task", "budget")}
        shared = {key: own.pop(key) for key in EngineOptions.model_fields if key in own}
        try:
            _check_learners(config)
            engine = build(EngineOptions, shared, "")
            task = build(Task, {TARGET: config.get("task"), **own}, "")
        except InputError as error:
            if unknown := re.fullmatch(r"(\S+) is not a setting", str(error)):
                raise InputError(f"{error}{suggestion(unknown[1], config)}") from None
            raise
        return cls(task, engine, config, thinned)

    def run(self, **inputs: Any) -> str:
        """Run or resume, and return the MLflow run's id. `inputs` go to the task's `prepare`."""
        budget, search = self.config["budget"], self.engine.search
        workload = self.task.prepare(budget, self.thinned, search, **inputs)

        from bglp.engine.session import execute  # only now, so that a refusal is quick

        return execute(workload, self.engine, self.config)


def configure(
    overrides: Sequence[str] = (),
    config_dirs: Sequence[Path] = (),
    *,
    values: Mapping[str, Any] | None = None,
    config_file: Path | None = None,
) -> Job:
    """Compose and check one run's settings, leaving Hydra's global state as it was.

    `overrides` are in Hydra's syntax. `values` maps dotted keys to Python values, which are taken
    literally; the name of a config group takes one of its options. `config_file` takes the place
    of conf/config.yaml, and may be a run's own.
    """
    source = Source.of(config_file, config_dirs)
    choices, settings = split_groups(values or {}, source)
    composed, _ = compose(source, [parse(line) for line in (*overrides, *choices)])
    return Job.of(composed, source, settings)


def _check_learners(config: Mapping[str, Any]) -> None:
    """An entry that no system uses is never built, so a slip in its name would go unnoticed."""
    learners = config.get("learner")
    for name, entry in learners.items() if isinstance(learners, Mapping) else ():
        if isinstance(entry, Mapping) and TARGET not in entry:
            raise InputError(f"learner.{name} is not a setting")


def _settle_baseline(config: Mapping[str, Any]) -> None:
    """A baseline that has nothing to stand beside is an ordinary member, and is written as one."""
    stack, search = config.get("stack"), config.get("search")
    members = stack.get("members") if isinstance(stack, dict) else None
    space = search.get("space") if isinstance(search, dict) else None
    if not isinstance(members, dict) or (isinstance(space, dict) and "learners" in space):
        return
    if [entry for entry in members.values() if entry is not None] == [BASELINE]:
        members.update({name: {} for name in members if members[name]})
