"""From a trial's parameters to a graph."""

from collections.abc import Callable, Collection, Sequence
from dataclasses import dataclass, replace
from typing import Any

from bglp.engine.contract import Params
from bglp.engine.space import Search
from bglp.errors import InputError
from bglp.learners.catalogue import Catalogue
from bglp.learners.voting import Greedy, Mean
from bglp.prepare.preprocess import Preprocess
from bglp.stacking.graph import Node
from bglp.stacking.stack import Member, Stack
from bglp.utils.settings import Settings, build

SHAPE = ("learners", "lags", "depth", "combiner")
PREPARATION = "preprocess."
DEEPEST = 3
# Cleaning would change the scored points, and the others are no choices.
_NOT_SEARCHED = ("cleaning", "amounts", "test_stationarity")
_SAFEGUARD = Greedy(prior_rows=300)


class Tuned(Settings):
    """How the search's result becomes the system `tuned`."""

    ensemble: bool = False
    """Select greedily among the members of all completed trials, in place of the best trial."""
    fall_back: bool = True
    """Take a fixed system in place of the best trial, if its validation score is better."""
    refit: bool = True
    """Train its members again on training plus validation rows, where they have a hold-out."""


@dataclass(frozen=True)
class GraphBuilder:
    """Parameters other than `SHAPE` are settings, for each member that has them.

    A name such as `mlp.hidden` is for that learner alone, and one such as `preprocess.features`
    changes the preparation of the trial's whole graph, unless it is null.
    """

    catalogue: Catalogue
    stack: Stack
    preprocess: Preprocess
    logged: Collection[str] | None = None
    """The cohort's events and further columns, once it has been read."""

    def members(self, params: Params) -> list[Node]:
        """Return a trial's members, the longest lag first, so that it shows its promise early."""
        lags = sorted(_listed(params.get("lags", self.stack.lags)), reverse=True)
        return [
            self._member(name, lag, params)
            for lag in lags
            for name in _listed(params.get("learners", self._own_members))
        ]

    def system(self, params: Params, score: Callable[[Node], float]) -> Node:
        """Return the graph that a trial's parameters describe.

        Depth 0 picks the best member and depth 1 combines all. Depth 2 first combines each
        learner's lags. Depth 3 does that and the converse, and then combines the two.
        """
        members, depth = self.members(params), params.get("depth", 1)
        kind = params.get("combiner", "mean")

        def nested(name: str, group_of: Callable[[Node], str]) -> Node:
            groups: dict[str, list[Node]] = {}
            for member in members:
                groups.setdefault(group_of(member), []).append(member)
            stacks = [self._stack(f"stack_{key}", kind, group) for key, group in groups.items()]
            return self._stack(name, kind, stacks)

        if depth == 0:
            return min(members, key=score)
        if depth == 1:
            return self._stack("stack", kind, members)
        by_learner = nested("by_learner", lambda member: member.name.rpartition("_lag")[0])
        if depth == 2:
            return by_learner
        by_lag = nested("by_lag", lambda member: f"lag{member.lag_min}")
        return self._stack("stack", kind, [by_learner, by_lag])

    def combine(self, name: str, kind: str, inputs: Sequence[Node]) -> Node:
        """Return a combiner, which takes its inputs' preparation if they all have the same."""
        node = self.stack.combine(name, kind, inputs, self.catalogue)
        shared = {below.preprocess for below in inputs}
        return replace(node, preprocess=shared.pop()) if len(shared) == 1 else node

    def preparations(self, search: Search) -> list[Preprocess | None]:
        """Return the preparation for each value that the search could draw for one."""
        drawn = _drawn(search).items()
        return [self._preparation({name: value}) for name, values in drawn for value in values]

    def check(self, search: Search) -> list[int]:
        """Build every value that the search could draw. Returns the lags among them."""
        drawn = _drawn(search)
        learners = _each(drawn.pop("learners", [self._own_members]))
        lags = _each(drawn.pop("lags", []))
        if not all(isinstance(lag, int) and lag > 0 for lag in lags):
            raise InputError(f"search.space.lags={lags}: lags are whole minutes above 0")
        if not set(drawn.pop("depth", [])) <= set(range(DEEPEST + 1)):
            raise InputError(f"search.space.depth must lie between 0 and {DEEPEST}")
        for kind in drawn.pop("combiner", []):
            self.combine(kind, kind, [])
        self.members({"learners": learners, "lags": [0]})
        self.preparations(search)
        for name, values in drawn.items():
            if name.startswith(PREPARATION):
                continue
            owner, _, setting = name.rpartition(".")
            candidates = [self._member(owner, 0, {}).kind] if owner else self.catalogue.configs
            if not any(self.catalogue.takes(kind, setting) for kind in candidates):
                raise InputError(f"search.space.{name} is not a setting of any learner")
            for value in values:
                self.members({"learners": learners, "lags": [0], name: value})
        return lags

    def candidates(self, search: Search) -> list[Node]:
        """Return each learner that the search could draw, at each lag, and its combiners."""
        drawn = _drawn(search)
        lags = _each(drawn.get("lags", [self.stack.lags]))
        learners = _each(drawn.get("learners", [self._own_members]))
        # A constructor may have no default for a setting that is always drawn.
        first = {name: values[0] for name, values in drawn.items()}
        members = self.members(first | {"learners": learners, "lags": lags})
        return members + [self.combine(k, k, members) for k in _each(drawn.get("combiner", []))]

    @property
    def _own_members(self) -> list[str]:
        return [name for name, member in self.stack.members.items() if member]

    def _stack(self, name: str, kind: str, inputs: Sequence[Node]) -> Node:
        """A combiner that learns has few rows to learn from, and its errors grow from level to
        level. So it counts only as far as its held-out forecasts beat its inputs and their mean."""
        node = self.combine(name, kind, inputs)
        if isinstance(node.learner, Mean | Greedy):
            return node
        plain = Node(f"{name}_mean", "mean", Mean(), None, node.inputs, preprocess=node.preprocess)
        choices = (plain, replace(node, name=f"{name}_{kind}"), *inputs)
        return replace(plain, name=name, kind="greedy", learner=_SAFEGUARD, inputs=choices)

    def _member(self, name: str, lag: int, params: Params) -> Node:
        drawn = {key: value for key, value in params.items() if key not in SHAPE}
        drawn |= {key.removeprefix(f"{name}."): v for key, v in drawn.items() if "." in key}
        corner = {setting: values[0] for setting, values in self.stack.grid.items()}
        entry = self.stack.members.get(name) or Member()
        kind = entry.learner or name
        corner, drawn = (
            {key: value for key, value in settings.items() if self.catalogue.takes(kind, key)}
            for settings in (corner, drawn)
        )
        learner = self.catalogue.make(kind, self.stack.settings, corner | entry.settings | drawn)
        node = entry.node(f"{name}_lag{lag}", kind, learner, lag)
        return replace(node, preprocess=self._preparation(params))

    def _preparation(self, params: Params) -> Preprocess | None:
        """None where the parameters leave the run's as it is, so that its fits are shared."""
        changes = {
            name.removeprefix(PREPARATION): value
            for name, value in params.items()
            if name.startswith(PREPARATION) and value is not None
        }
        if fixed := [name for name in changes if name in _NOT_SEARCHED or "." in name]:
            open_to = [name for name in Preprocess.model_fields if name not in _NOT_SEARCHED]
            raise InputError(
                f"search.space.{PREPARATION}{fixed[0]} cannot be searched: "
                f"choose among {', '.join(open_to)}"
            )
        run = self.preprocess
        own = build(Preprocess, dict(run) | {"amounts": ()} | changes, "search.space.preprocess")
        own = own.model_copy(update={"amounts": tuple(x for x in run.amounts if x in own.inputs)})
        own = own if self.logged is None else own.within(self.logged)
        return None if own == run else own


def _drawn(search: Search) -> dict[str, list[Any]]:
    drawn: dict[str, list[Any]] = {name: list(d.values) for name, d in search.space.items()}
    for params in search.first:
        for name, value in params.items():
            drawn.setdefault(name, []).append(value)
    return drawn


def _each(values: Sequence[Any]) -> list[Any]:
    return [one for value in values for one in _listed(value)]


def _listed(value: Any) -> list[Any]:
    return list(value) if isinstance(value, list | tuple) else [value]
