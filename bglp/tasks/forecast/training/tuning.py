"""A system whose settings a search can choose: `tuned`, or an entry of `models`."""

from abc import ABC, abstractmethod
from collections.abc import Callable, Collection, Iterable, Mapping, Sequence
from dataclasses import dataclass
from typing import Any

from bglp.engine.contract import Params
from bglp.engine.space import Search
from bglp.errors import InputError
from bglp.learners.catalogue import Catalogue, learner_config
from bglp.prepare.preprocess import Preprocess
from bglp.stacking.graph import Node
from bglp.utils.settings import Settings, build

PREPARATION = "preprocess."
# Cleaning would change the scored points, and the others are no choices.
_NOT_SEARCHED = ("cleaning", "amounts", "test_stationarity")

ValidationLoss = Callable[[Node], float]
"""Fits a node and scores it on validation data, lower being better."""


class Tuned(Settings):
    """How a search's result becomes a system."""

    ensemble: bool = False
    """Make `tuned` a greedy selection among the members of all trials, in place of the best one."""
    fall_back: bool = True
    """Make `tuned` a fixed system in place of the best trial, if its validation score is better."""
    refit: bool = True
    """Train `tuned` and every entry of `models` again on training plus validation rows."""


@dataclass(frozen=True, kw_only=True)
class Tunable(ABC):
    """Turns a trial's parameters into a graph.

    A name such as `preprocess.features` changes the preparation of the whole graph, unless its
    value is null. What the other names mean is up to the subclass.
    """

    name: str
    search: Search
    catalogue: Catalogue
    preprocess: Preprocess
    """The run's preparation."""
    logged: Collection[str] | None = None
    """The cohort's events and further columns, once it has been read."""

    @property
    @abstractmethod
    def where(self) -> str:
        """The key of its space in the config, for messages."""

    @abstractmethod
    def members(self, params: Params) -> list[Node]:
        """Return the nodes of a trial's graph that see windows."""

    @abstractmethod
    def system(self, params: Params, loss: ValidationLoss) -> Node:
        """Return the graph that a trial's parameters describe."""

    @abstractmethod
    def candidates(self) -> list[Node]:
        """Return nodes that show each learner, lag and preparation that the search could draw.

        Refuses a space with a value that cannot be built.
        """

    def notes(self) -> list[str]:
        """Return a note for each part of the search space that has no effect."""
        return []

    def defaults(self, params: Params) -> Params:
        """Return the values that a trial runs with, for the names of the space that it left out."""
        members = self.members(params)
        values = {name: self._value_in(name, members) for name in self.search.space}
        return {name: found[0] for name, found in values.items() if found and name not in params}

    @property
    def drawn(self) -> dict[str, list[Any]]:
        """Each name of the space with its listed values, or the ends of its range."""
        drawn = {name: list(one.values) for name, one in self.search.space.items()}
        for params in self.search.first:
            for name, value in params.items():
                drawn.setdefault(name, []).append(value)
        return drawn

    @property
    def own_preprocess(self) -> Preprocess:
        """The preparation that its trials start from."""
        return self.preprocess

    def _value_in(self, name: str, members: Sequence[Node]) -> list[Any]:
        """Return the value that the members share for a name, or nothing if they have none."""
        setting = name.rpartition(".")[2]
        if name.startswith(PREPARATION):
            own = members[0].preprocess or self.preprocess
            return [own.model_dump(mode="json").get(setting, [])]
        configs = [learner_config(member.learner) for member in members]
        values = [config[setting] for config in configs if setting in config]
        return values[:1] if all(value == values[0] for value in values) else []

    def _preparation(self, params: Params) -> Preprocess | None:
        """Return a trial's preparation, or None if it is the run's, so that fits are shared."""
        changes = {
            name.removeprefix(PREPARATION): value
            for name, value in params.items()
            if name.startswith(PREPARATION) and value is not None
        }
        if fixed := [name for name in changes if name in _NOT_SEARCHED or "." in name]:
            open_to = [name for name in Preprocess.model_fields if name not in _NOT_SEARCHED]
            raise InputError(
                f"{self.where}.{PREPARATION}{fixed[0]} cannot be searched: "
                f"choose among {', '.join(open_to)}"
            )
        own = laid_over(self.own_preprocess, changes, f"{self.where}.preprocess")
        run = self.preprocess
        if self.logged is not None:
            own, run = own.within(self.logged), run.within(self.logged)
        return None if own == run else own


def laid_over(base: Preprocess, changes: Mapping[str, Any], where: str) -> Preprocess:
    """Return a preparation with some settings changed. An amount stays one while it is an input."""
    own = build(Preprocess, {**dict(base), "amounts": (), **changes}, where)
    amounts = dict.fromkeys([*base.amounts, *own.amounts])
    return own.model_copy(update={"amounts": tuple(x for x in amounts if x in own.channels)})


def as_list(value: Any) -> list[Any]:
    return list(value) if isinstance(value, list | tuple) else [value]


def each(values: Iterable[Any]) -> list[Any]:
    """Return the different items of values that may be lists."""
    items = [one for value in values for one in as_list(value)]
    return [one for place, one in enumerate(items) if one not in items[:place]]
