"""A system is a small graph: members at level 0, and combiners of the levels below."""

import inspect
from collections import Counter
from collections.abc import Iterable, Iterator, Mapping
from dataclasses import dataclass
from functools import cache, cached_property
from pathlib import Path
from typing import Any

from bglp import results
from bglp.digest import digest
from bglp.errors import InputError
from bglp.learners.base import Learner
from bglp.settings import TARGET, build, locate

_AUXILIARY_LOSSES = ("adversarial", "collaborative")


@dataclass(frozen=True, eq=False)
class Node:
    name: str
    kind: str
    """The learner's name in the config."""
    learner: Learner
    lag_min: int | None = None
    """The window that it sees. A combiner usually sees none."""
    inputs: tuple["Node", ...] = ()
    personal: bool = False
    """A member with a model for each person, in a graph that is otherwise shared by all."""
    last_reading: bool = True
    """A combiner is shown the last reading, and predicts the change from it."""
    along_horizon: bool = False
    """A combiner's steps are those of the horizon, and its channels are its inputs."""
    from_start: bool = False
    """A member that predicts a correction to the forecast of the system that a run starts from."""

    @cached_property
    def level(self) -> int:
        return max((node.level + 1 for node in self.inputs), default=0)

    @cached_property
    def identity(self) -> str:
        """The same for any two nodes that compute the same thing, whatever they are called."""
        return self._digest(learner_config(self.learner))

    @cached_property
    def seed_key(self) -> str:
        """The identity without the auxiliary losses, so that variants start from equal weights."""
        config = learner_config(self.learner)
        return self._digest({k: v for k, v in config.items() if k not in _AUXILIARY_LOSSES})

    def _digest(self, config: Mapping[str, Any]) -> str:
        inputs = [node.identity for node in self.inputs]
        shape = self.lag_min, self.personal, self.last_reading, self.along_horizon, self.from_start
        return digest(config, inputs, shape)

    @cached_property
    def source(self) -> str:
        """A digest of the learners' own modules, which may lie outside bglp."""
        return digest(_source_of(type(self.learner)), [node.source for node in self.inputs])


def in_order(roots: Iterable[Node]) -> list[Node]:
    """The roots and all they draw on, each once and after its inputs."""
    found: dict[str, Node] = {}

    def visit(node: Node) -> None:
        if node.identity not in found:
            for below in node.inputs:
                visit(below)
            found[node.identity] = node

    for root in roots:
        visit(root)
    return list(found.values())


def members_of(roots: Iterable[Node]) -> Iterator[Node]:
    return (node for node in in_order(roots) if not node.inputs)


def outline(roots: Iterable[Node]) -> tuple[results.Node, ...]:
    """The graph as run.json tells it. Nodes that differ only in their settings are numbered."""
    names: dict[Node, str] = {}
    uses: Counter[str] = Counter()

    def visit(node: Node) -> None:
        if node not in names:
            for below in node.inputs:
                visit(below)
            uses[node.name] += 1
            names[node] = node.name + f"_{uses[node.name]}" * (uses[node.name] > 1)

    for root in roots:
        visit(root)
    return tuple(
        results.Node(
            name=name,
            learner=node.kind,
            level=node.level,
            lag_min=node.lag_min,
            inputs=tuple(names[below] for below in node.inputs),
        )
        for node, name in names.items()
    )


def learner_config(learner: Learner) -> dict[str, Any]:
    """What `build` needs to make the learner again, under its public name if it is ours."""
    kind = type(learner)
    module = "bglp.learners" if kind.__module__.startswith("bglp.") else kind.__module__
    return {TARGET: f"{module}.{kind.__qualname__}", **learner.model_dump(mode="json")}


@cache
def _source_of(kind: type) -> str:
    path = Path(inspect.getfile(kind))
    return digest(path.read_text(encoding="utf-8") if path.is_file() else kind.__qualname__)


@dataclass(frozen=True)
class Catalogue:
    """The config's learners, by name."""

    configs: Mapping[str, Mapping[str, Any]]

    def takes(self, kind: str, setting: str) -> bool:
        return setting in self._class(kind).model_fields

    def make(self, kind: str, shared: Mapping[str, Any], own: Mapping[str, Any]) -> Learner:
        """`shared` settings apply where the learner has them; its `own` must all exist."""
        applicable = {name: value for name, value in shared.items() if self.takes(kind, name)}
        learner = build(Learner, {**self._config(kind), **applicable, **own}, f"learner.{kind}")
        learner.check_installed()
        return learner

    def _config(self, kind: str) -> Mapping[str, Any]:
        if kind not in self.configs:
            raise InputError(f"no learner is called {kind}: choose among {', '.join(self.configs)}")
        if TARGET not in self.configs[kind]:
            raise InputError(f"learner.{kind}.{TARGET} must name the learner's class")
        return self.configs[kind]

    def _class(self, kind: str) -> type[Learner]:
        return locate(self._config(kind)[TARGET], Learner, f"learner.{kind}")
