"""A paper's fixed systems, as conf/stack describes them."""

from collections.abc import Collection, Iterable, Iterator, Mapping, Sequence
from fnmatch import fnmatchcase
from itertools import product
from typing import Annotated, Any, Literal, Self

from pydantic import Field, PositiveInt, model_validator

from bglp.errors import InputError
from bglp.learners.base import Learner
from bglp.learners.catalogue import Catalogue
from bglp.learners.history import FromHistory
from bglp.learners.pretrained import Pretrained
from bglp.prepare.preprocess import Preprocess
from bglp.stacking.graph import Node
from bglp.stacking.outline import PERSISTENCE, TUNED
from bglp.utils.settings import BASELINE, Settings

NAME = r"^\w[\w.-]*$"
Name = Annotated[str, Field(pattern=NAME)]
_WIDTH_PER_STEP = "hidden_per_input"


class _Entry(Settings):
    learner: str | None = None
    """The learner's name in the config. By default it is the entry's own name."""
    settings: dict[str, Any] = Field(default_factory=dict)


class MemberEntry(_Entry):
    """An entry of a stack's `members`."""

    personal: bool = False
    """Fit it to each person alone, even where the other members learn from everyone."""
    from_start: bool = False
    """Have it predict a correction to the forecast of the system that the run starts from."""

    def node(self, name: str, kind: str, learner: Learner, lag: int) -> Node:
        if isinstance(learner, FromHistory):
            if self.personal or self.from_start:
                raise InputError(f"{name} is not trained, so it cannot be personal or from_start")
            return Node(name, kind, learner, preprocess=Preprocess())
        from_start = self.from_start or isinstance(learner, Pretrained)
        return Node(name, kind, learner, lag, personal=self.personal, from_start=from_start)


class CombinerEntry(_Entry):
    """An entry of a stack's `combiners`."""

    over: tuple[str, ...] | None = None
    """Patterns for the names of its inputs, among the members and earlier combiners.

    By default its inputs are all members but the baselines.
    """
    per_lag: bool = False
    """Make one for each lag, over the inputs of that lag."""
    window: bool = False
    """Also show it the longest window that its inputs saw."""
    along_horizon: bool = False
    """Let a network step along the horizon, with a channel for each input, and not the converse."""


class Stack(Settings):
    """The settings of the fixed systems: their members, their combiners and how those learn."""

    fit_on: Literal["holdout", "out_of_fold", "in_sample", "all_rows"] = "holdout"
    """Which of the members' predictions the combiners learn from."""
    last_reading: bool = True
    """Show combiners the last reading, and have them predict the change from it."""
    folds: Annotated[int, Field(ge=2)] = 5
    """The number of folds, with `fit_on=out_of_fold`."""
    lags: Annotated[tuple[PositiveInt, ...], Field(min_length=1)]
    settings: dict[str, Any] = Field(default_factory=dict)
    """Settings for every learner that has them, combiners and the search's trials included."""
    grid: dict[str, Annotated[tuple[Any, ...], Field(min_length=1)]] = Field(default_factory=dict)
    """Lists of values by setting. Each member is made once for each lag and each combination."""
    members: dict[Name, MemberEntry | None]
    baselines: tuple[Name, ...] = ()
    """The members whose entry is the word `baseline`. They are scored beside the others, and a
    combiner or a search draws on one only if it names it."""
    combiners: dict[Name, CombinerEntry | None] = Field(default_factory=dict)

    @model_validator(mode="before")
    @classmethod
    def _find_baselines(cls, values: Any) -> Any:
        if not isinstance(values, Mapping) or not isinstance(values.get("members"), Mapping):
            return values
        names = [name for name, entry in values["members"].items() if entry == BASELINE]
        members = {**values["members"], **{name: {} for name in names}}
        return {"baselines": names, **values, "members": members}

    @property
    def stacked_members(self) -> list[str]:
        """The members that combiners and the search draw on, unless they name others."""
        names = [name for name, member in self.members.items() if member]
        return [name for name in names if name not in self.baselines] or names

    @property
    def corner(self) -> dict[str, Any]:
        """The first value of each setting of the grid."""
        return {setting: values[0] for setting, values in self.grid.items()}

    def systems_of(self, members: Iterable[str], catalogue: Catalogue) -> set[str]:
        """Return the names of the systems that some entries of `members` make."""
        return {node.name for name in members for node in self._members(name, catalogue)}

    def systems(self, catalogue: Catalogue) -> list[Node]:
        """Return every member, then every combiner. An entry set to null is left out."""
        self._check_shared_settings(catalogue)
        nodes = [node for name in self.members for node in self._members(name, catalogue)]
        if not nodes:
            raise InputError("stack.members is empty")
        apart = self.systems_of(self.members.keys() - self.stacked_members, catalogue)
        members = [node for node in nodes if node.name not in apart]
        for name, combiner in self.combiners.items():
            if combiner:
                over = combiner.over
                inputs = members if over is None else _matching(name, over, nodes, apart)
                nodes += self._combiners(name, combiner, inputs, catalogue)

        names = [PERSISTENCE, TUNED, *(node.name for node in nodes)]
        if repeated := next((name for name in names if names.count(name) > 1), None):
            raise InputError(f"stack: two systems would be called {repeated}")
        return nodes

    def combine(self, label: str, name: str, inputs: Sequence[Node], catalogue: Catalogue) -> Node:
        """Return a combiner of `inputs`.

        `name` is one of the stack's combiners, or else a learner.
        """
        combiner = self.combiners.get(name) or CombinerEntry()
        kind = combiner.learner or name
        learner = catalogue.make(kind, self.settings, combiner.settings)
        if isinstance(learner, FromHistory):
            raise InputError(f"{kind} takes a history, so it can be a member but not a combiner")
        window = max(map(_longest_lag, inputs), default=0) if combiner.window else 0
        return Node(
            label,
            kind,
            learner,
            window or None,
            tuple(inputs),
            last_reading=self.last_reading,
            along_horizon=combiner.along_horizon,
        )

    def for_unseen_people(self) -> Self:
        shared = {name: None if m and m.personal else m for name, m in self.members.items()}
        return self.model_copy(update={"members": shared})

    def without_start(self) -> Self:
        """Return the stack without the members that are set to correct a starting system."""
        members = {name: m for name, m in self.members.items() if not (m and m.from_start)}
        return self.model_copy(update={"members": members})

    def _members(self, name: str, catalogue: Catalogue) -> Iterator[Node]:
        if not (member := self.members[name]):
            return
        kind = member.learner or name
        grid = {key: values for key, values in self.grid.items() if catalogue.takes(kind, key)}
        lags = self.lags[:1] if catalogue.takes_history(kind) else self.lags
        for lag, *values in product(lags, *grid.values()):
            point = dict(zip(grid, values, strict=True))
            label = [name, f"lag{lag}"] if len(lags) > 1 else [name]
            label += [label_of(key, value) for key, value in point.items() if len(grid[key]) > 1]
            learner = make_learner(catalogue, kind, self.settings, point, member.settings)
            yield member.node("_".join(label), kind, learner, lag)

    def _combiners(
        self, name: str, combiner: CombinerEntry, inputs: list[Node], catalogue: Catalogue
    ) -> list[Node]:
        groups = {name: inputs}
        if combiner.per_lag and (lags := sorted({_longest_lag(node) for node in inputs} - {0})):
            groups = {
                f"{name}_lag{lag}": [node for node in inputs if _longest_lag(node) in (lag, 0)]
                for lag in lags
            }
        return [self.combine(label, name, group, catalogue) for label, group in groups.items()]

    def _check_shared_settings(self, catalogue: Catalogue) -> None:
        for setting in self.grid:
            if not any(catalogue.takes(kind, setting) for kind in catalogue.configs):
                raise InputError(f"stack.grid.{setting} is not a setting of any learner")
        for setting in self.settings:
            if any(catalogue.shares(kind, setting) for kind in catalogue.configs):
                continue
            fault = "is not a setting of any learner"
            if own := [kind for kind in catalogue.configs if catalogue.takes(kind, setting)]:
                fault = f"would not reach a constructor of yours: set learner.{own[0]}.{setting}"
            raise InputError(f"stack.settings.{setting} {fault}")


def make_learner(
    catalogue: Catalogue, kind: str, shared: Mapping[str, Any], *layers: Mapping[str, Any]
) -> Learner:
    """Build a learner from the shared settings and its own. A later layer of those wins."""
    own: dict[str, Any] = {}
    for layer in layers:
        # An inherited width for each step would overrule the width that this layer asks for.
        if "hidden" in layer and (shared.get(_WIDTH_PER_STEP) or own.get(_WIDTH_PER_STEP)):
            own |= {_WIDTH_PER_STEP: None} if catalogue.shares(kind, _WIDTH_PER_STEP) else {}
        own |= layer
    return catalogue.make(kind, shared, own)


def label_of(setting: str, value: object) -> str:
    """Return a setting as part of a name: batch_size=128 gives batch128."""
    values = value if isinstance(value, list | tuple) else [value]
    return setting.split("_")[0] + "-".join(map(str, values))


def _longest_lag(node: Node) -> int:
    """Return the longest lag under a node. It is 0 for a member that takes a history."""
    return node.lag_min or max(map(_longest_lag, node.inputs), default=0)


def _matching(
    name: str, patterns: Sequence[str], nodes: Sequence[Node], baselines: Collection[str]
) -> list[Node]:
    def matches(system: str, pattern: str) -> bool:
        return fnmatchcase(system, pattern) and not (system in baselines and pattern[0] == "*")

    found = [node for node in nodes if any(matches(node.name, p) for p in patterns)]
    if not found:
        raise InputError(
            f"stack.combiners.{name}.over={list(patterns)} matches none of "
            f"{', '.join(node.name for node in nodes)}: change it, or set the combiner to null"
        )
    return found
