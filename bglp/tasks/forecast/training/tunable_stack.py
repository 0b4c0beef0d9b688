"""The search for `tuned`: over learners, lags, settings and the depth of their stack."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from typing import Any

from bglp.engine.contract import Params
from bglp.errors import InputError
from bglp.learners.voting import Greedy, Mean
from bglp.stacking.graph import Node, in_order
from bglp.stacking.outline import TUNED
from bglp.stacking.stack import MemberEntry, Stack, make_learner
from bglp.tasks.forecast.training.tuning import PREPARATION, Tunable, ValidationLoss, as_list, each
from bglp.utils.wording import listed

SHAPE = ("learners", "lags", "depth", "combiner")
DEEPEST = 3
_SAFEGUARD = Greedy(prior_rows=300)


@dataclass(frozen=True, kw_only=True)
class TunableStack(Tunable):
    """The system `tuned`, whose trials choose members and how they are stacked.

    Parameters other than `SHAPE` are settings, for each member that has them. A name such as
    `mlp.hidden` is for that learner alone.
    """

    stack: Stack
    name: str = TUNED

    @property
    def where(self) -> str:
        return "search.space"

    def members(self, params: Params) -> list[Node]:
        """Return a trial's members, the longest lag first, so that it shows its promise early."""
        params = self._usual_shape | params
        lags = sorted(as_list(params["lags"]), reverse=True)
        return [
            self._member(name, lag, params)
            for lag in lags
            for name in as_list(params["learners"])
            if lag == lags[0] or not self.catalogue.takes_history(self._kind(name))
        ]

    def system(self, params: Params, loss: ValidationLoss) -> Node:
        """Return the graph that a trial's parameters describe.

        Depth 0 picks the best member and depth 1 combines all. Depth 2 first combines each
        learner's lags. Depth 3 also combines each lag's learners, and then the two results.
        """
        params = self._usual_shape | params
        members, depth, kind = self.members(params), params["depth"], params["combiner"]

        def nested(name: str, group_of: Callable[[Node], str]) -> Node:
            groups: dict[str, list[Node]] = {}
            for member in members:
                groups.setdefault(group_of(member), []).append(member)
            stacks = [self._stack(f"stack_{key}", kind, group) for key, group in groups.items()]
            return self._stack(name, kind, stacks)

        if depth == 0:
            return min(members, key=loss)
        if depth == 1:
            return self._stack("stack", kind, members)
        by_learner = nested("by_learner", _learner_of)
        if depth == 2:
            return by_learner
        by_lag = nested("by_lag", lambda one: f"lag{one.lag_min}" if one.lag_min else "history")
        return self._stack("stack", kind, [by_learner, by_lag])

    def combine(self, name: str, kind: str, inputs: Sequence[Node]) -> Node:
        """Return a combiner, which takes its inputs' preparation if they all have the same."""
        node = self.stack.combine(name, kind, inputs, self.catalogue)
        shared = {below.preprocess for below in inputs if not below.takes_history}
        return replace(node, preprocess=shared.pop()) if len(shared) == 1 else node

    def candidates(self) -> list[Node]:
        drawn = self.drawn
        lags = each(drawn.get("lags", [self.stack.lags]))
        if not all(type(lag) is int and lag > 0 for lag in lags):
            raise InputError(f"{self.where}.lags={lags}: lags are whole minutes above 0")
        if not set(drawn.get("depth", [])) <= set(range(DEEPEST + 1)):
            raise InputError(f"{self.where}.depth must lie between 0 and {DEEPEST}")
        # A constructor may have no default for a setting that is always drawn.
        first = {name: values[0] for name, values in drawn.items()} | {"learners": self.learners}
        members = self.members(first | {"lags": lags})
        others = []
        for name in (name for name in drawn if name not in SHAPE):
            built = [self.members(first | {"lags": lags[:1], name: value}) for value in drawn[name]]
            others += [nodes[0] for nodes in built if name.startswith(PREPARATION)]
        combiners = [self.combine(k, k, members) for k in each(drawn.get("combiner", []))]
        return in_order([*members, *others, *combiners])

    def notes(self) -> list[str]:
        """Name the settings that no learner of the search has. Refuses a space of nothing else."""
        drawn = self.drawn
        unused = [name for name in drawn if not self._is_used(name)]
        varied = [name for name, values in drawn.items() if values.count(values[0]) < len(values)]
        for name in unused:
            owner, _, setting = name.rpartition(".")
            kinds = [self._kind(owner)] if owner else self.catalogue.configs
            if not any(self.catalogue.takes(kind, setting) for kind in kinds):
                raise InputError(f"{self.where}.{name} is not a setting of any learner")
        if not (unused := [name for name in unused if name in varied]):
            return self._overruled_widths(varied)
        fault = f"{listed(f'{self.where}.{name}' for name in unused)} cannot change a trial"
        cause = f"the search draws only on {listed(self.learners)}"
        if unused == varied:
            raise InputError(f"{fault}, since {cause}: search a setting of those, or `learners`")
        return [f"{fault}, since {cause}", *self._overruled_widths(varied)]

    def _overruled_widths(self, varied: Sequence[str]) -> list[str]:
        widths = [name for name in varied if name.rpartition(".")[2] == "hidden"]
        if not widths or not all(self.drawn.get("hidden_per_input", [None])):
            return []
        return [
            f"{self.where}.hidden_per_input overrules {listed(widths)} in recurrent networks: "
            f"~{self.where}.hidden_per_input removes it"
        ]

    @property
    def _usual_shape(self) -> Params:
        members, lags = self.stack.stacked_members, list(self.stack.lags)
        return {"learners": members, "lags": lags, "depth": 1, "combiner": "mean"}

    @property
    def learners(self) -> list[str]:
        """Every learner that a trial may draw."""
        return each(self.drawn.get("learners", [self.stack.stacked_members]))

    def _is_used(self, name: str) -> bool:
        if name in SHAPE or name.startswith(PREPARATION):
            return True
        if name in self.search.space and "learners" in self.search.space[name].when:
            return True  # its condition says whom it is for
        owner, _, setting = name.rpartition(".")
        reached = [learner for learner in self.learners if owner in ("", learner)]
        return any(self.catalogue.takes(self._kind(learner), setting) for learner in reached)

    def _value_in(self, name: str, members: Sequence[Node]) -> list[Any]:
        if name in SHAPE:
            return [] if name == "combiner" else [self._usual_shape[name]]
        if (owner := name.rpartition(".")[0]) and not name.startswith(PREPARATION):
            members = [one for one in members if _learner_of(one) == owner]
        return super()._value_in(name, members)

    def _stack(self, name: str, kind: str, inputs: Sequence[Node]) -> Node:
        """Return a combiner of `inputs`, with a safeguard if it is one that learns.

        Such a combiner has few rows to learn from, and its errors grow from level to level. So it
        counts only as far as its held-out forecasts beat its inputs and their mean.
        """
        node = self.combine(name, kind, inputs)
        if isinstance(node.learner, Mean | Greedy):
            return node
        plain = Node(f"{name}_mean", "mean", Mean(), None, node.inputs, preprocess=node.preprocess)
        choices = (plain, replace(node, name=f"{name}_{kind}"), *inputs)
        return replace(plain, name=name, kind="greedy", learner=_SAFEGUARD, inputs=choices)

    def _entry(self, name: str) -> MemberEntry:
        return self.stack.members.get(name) or MemberEntry()

    def _kind(self, name: str) -> str:
        return self._entry(name).learner or name

    def _member(self, name: str, lag: int, params: Params) -> Node:
        drawn = {key: value for key, value in params.items() if key not in SHAPE}
        drawn |= {key.removeprefix(f"{name}."): v for key, v in drawn.items() if "." in key}
        entry, kind = self._entry(name), self._kind(name)
        corner, drawn = (
            {key: value for key, value in settings.items() if self.catalogue.takes(kind, key)}
            for settings in (self.stack.corner, drawn)
        )
        layers = corner, entry.settings, drawn
        learner = make_learner(self.catalogue, kind, self.stack.settings, *layers)
        label = name if self.catalogue.takes_history(kind) else f"{name}_lag{lag}"
        return entry.node(label, kind, learner, lag).prepared_by(self._preparation(params))


def _learner_of(member: Node) -> str:
    """Return a member's name among the search's `learners`."""
    return member.name.removesuffix(f"_lag{member.lag_min}")
