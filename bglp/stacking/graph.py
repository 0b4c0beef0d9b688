"""A system is a small graph: members at level 0, and combiners of the levels below."""

from collections import Counter
from collections.abc import Collection, Iterable, Iterator, Mapping
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

from bglp.engine.revisions import Revisions
from bglp.learners.base import Learner
from bglp.learners.catalogue import code_of, learner_config
from bglp.learners.history import FromHistory
from bglp.learners.own.code import Code
from bglp.prepare.preprocess import Preprocess
from bglp.stacking.outline import NodeInfo
from bglp.utils.digest import digest

_AUXILIARY_LOSSES = ("adversarial", "collaborative")


@dataclass(frozen=True, eq=False)
class Node:
    """One learner in a system's graph: a member, or a combiner of its `inputs`."""

    name: str
    kind: str
    """The learner's name in the config."""
    learner: Learner
    lag_min: int | None = None
    """The length of its window.

    A combiner usually has none, nor does a member that takes a history.
    """
    inputs: tuple["Node", ...] = ()
    personal: bool = False
    """Whether it is a member with a model for each person, in a graph that all otherwise share."""
    last_reading: bool = True
    """Whether a combiner is shown the last reading, and predicts the change from it."""
    along_horizon: bool = False
    """Whether a combiner's steps are those of the horizon, and its channels are its inputs."""
    from_start: bool = False
    """Whether it is a member that corrects the forecast of the system that a run starts from."""
    preprocess: Preprocess | None = None
    """Its own preparation, where a search has changed the run's."""

    @cached_property
    def level(self) -> int:
        return max((node.level + 1 for node in self.inputs), default=0)

    @property
    def takes_history(self) -> bool:
        """Whether it is a member that sees raw readings, and is not trained."""
        return isinstance(self.learner, FromHistory)

    @property
    def contains_history(self) -> bool:
        """Whether it, or any node that it draws on, takes a history."""
        return any(node.takes_history for node in in_order([self]))

    def prepared_by(self, preprocess: Preprocess | None) -> "Node":
        """Return the member with its own preparation, unless it takes readings as they are."""
        return self if self.takes_history else replace(self, preprocess=preprocess)

    @cached_property
    def identity(self) -> str:
        """A digest that any two nodes share if they compute the same, whatever they are called."""
        return self._digest(learner_config(self.learner))

    @cached_property
    def seed_key(self) -> str:
        """The identity without the auxiliary losses, so that variants start from equal weights."""
        config = learner_config(self.learner)
        return self._digest({k: v for k, v in config.items() if k not in _AUXILIARY_LOSSES})

    def _digest(self, config: Mapping[str, Any]) -> str:
        inputs = [node.identity for node in self.inputs]
        shape = self.lag_min, self.personal, self.last_reading, self.along_horizon, self.from_start
        own = [self.preprocess.model_dump(mode="json")] if self.preprocess else []
        return digest(config, inputs, shape, *own)

    @cached_property
    def code(self) -> Code:
        """The user's code that its own learner reaches, as this process runs it."""
        return code_of(self.learner)

    def code_key(self, revisions: Revisions) -> str:
        """Return what stands for its learner's code, beyond bglp's, in the keys of its fits."""
        code = self.code
        own = revisions.key(self.kind, code.version is not None) if code.is_own else None
        return digest(code.libraries, code.version, own)

    def __getstate__(self) -> dict[str, Any]:
        return {name: value for name, value in vars(self).items() if name != "code"}


def in_order(roots: Iterable[Node]) -> list[Node]:
    """Return the roots and all they draw on, each once and after its inputs."""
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


def outline(roots: Iterable[Node]) -> tuple[NodeInfo, ...]:
    """Return the graph as run.json tells it.

    Nodes that differ only in their settings are numbered.
    """
    names: dict[Node, str] = {}
    uses: Counter[str] = Counter()

    def visit(node: Node) -> None:
        if node not in names:
            for below in node.inputs:
                visit(below)
            uses[node.name] += 1
            count = uses[node.name]
            names[node] = f"{node.name}_{count}" if count > 1 else node.name

    for root in roots:
        visit(root)
    return tuple(
        NodeInfo(
            name=name,
            learner=node.kind,
            level=node.level,
            lag_min=node.lag_min,
            inputs=tuple(names[below] for below in node.inputs),
        )
        for node, name in names.items()
    )


def without(node: Node, left_out: Collection[str]) -> Node | None:
    """Return the graph without the nodes of these identities, or None if nothing is left of it."""
    if node.identity in left_out:
        return None
    inputs = tuple(filter(None, (without(below, left_out) for below in node.inputs)))
    if inputs == node.inputs:
        return node
    return replace(node, inputs=inputs) if inputs else None
