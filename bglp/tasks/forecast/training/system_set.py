"""Every system that a run's config asks for: fixed, untuned or searched."""

from collections.abc import Collection, Iterator, Mapping, Sequence
from dataclasses import dataclass, replace
from itertools import chain
from typing import Any, Self

from bglp.engine.space import Search
from bglp.errors import InputError
from bglp.learners.catalogue import Catalogue
from bglp.prepare.preprocess import Preprocess
from bglp.stacking.graph import Node, in_order, without
from bglp.stacking.outline import PERSISTENCE, TUNED
from bglp.stacking.stack import Stack
from bglp.tasks.forecast.run_info import Choice
from bglp.tasks.forecast.training.tunable_model import TunableModel
from bglp.tasks.forecast.training.tunable_stack import TunableStack
from bglp.tasks.forecast.training.tuning import Tunable
from bglp.utils.wording import listed

Winners = Mapping[str, Mapping[str, Choice]]
"""The winners that a config gives, by system and fold."""


@dataclass(frozen=True)
class SystemSet:
    """All the systems of a run: the fixed ones, and those that a search chooses."""

    fixed: Sequence[Node]
    """The stack's systems, and then the entries of `models` that are not searched."""
    tunables: Mapping[str, Tunable]
    """The systems that a search chooses, or that the config gives winners for."""
    candidates: Mapping[str, Sequence[Node]]
    """For each of `tunables`, nodes that show what its search may draw."""
    models: Sequence[str]
    baselines: Collection[str]
    """The stack's systems that `tuned` does not draw on."""
    notes: Sequence[str]

    @classmethod
    def of(
        cls,
        stack: Stack,
        models: Mapping[str, Any],
        catalogue: Catalogue,
        preprocess: Preprocess,
        search: Search,
        winners: Winners,
        logged: Collection[str] | None = None,
    ) -> Self:
        """Build every system, and so refuse one that cannot be built.

        `logged` is the cohort's events and further columns, once it has been read.
        """
        fixed = stack.systems(catalogue)
        entries = [
            replace(
                TunableModel.of(name, entry, stack, catalogue, preprocess, search), logged=logged
            )
            for name, entry in models.items()
            if entry is not None
        ]
        taken = {PERSISTENCE, TUNED, *(node.name for node in fixed)}
        if name := next((one.name for one in entries if one.name in taken), None):
            raise InputError(f"models.{name}: another system has that name, so choose another")
        tuned = TunableStack(
            search=search, catalogue=catalogue, preprocess=preprocess, logged=logged, stack=stack
        )
        every: dict[str, Tunable] = {one.name: one for one in (*entries, tuned)}
        if stray := [name for name in winners if name not in every]:
            raise InputError(f"winners.{stray[0]} is neither tuned nor an entry of models")
        if not (search.space or search.first) and any(one.search.space for one in entries):
            every[TUNED] = replace(tuned, search=search.model_copy(update={"trials": 0}))

        tunables = {k: one for k, one in every.items() if one.search.trials or k in winners}
        candidates = {
            name: list(_given(one, winners[name])) if name in winners else one.candidates()
            for name, one in tunables.items()
        }
        untuned = [one for one in entries if one.name not in tunables]
        notes = [note for k, one in tunables.items() if k not in winners for note in one.notes()]
        if idle := [one.where for one in untuned if one.search.space]:
            notes.append(f"with search.trials=0, {listed(idle)} is not used")
        roots = [*fixed, *chain(*candidates.values())]
        if any(root.inputs and root.contains_history for root in roots):
            notes.append("reliance on inputs is not measured for a system that takes a history")
        apart = set(stack.baselines) - set(tuned.learners)
        return cls(
            fixed=[*fixed, *(one.members({})[0] for one in untuned)],
            tunables=tunables,
            candidates=candidates,
            models=[one.name for one in entries],
            baselines=stack.systems_of(apart, catalogue),
            notes=notes,
        )

    @property
    def nodes(self) -> list[Node]:
        return in_order([*self.fixed, *chain(*self.candidates.values())])

    def lags(self) -> dict[str, list[int]]:
        """Return the lags of the models and the searches, by the setting that gives them."""
        lags = {f"models.{n.name}.lag_min": [n] for n in self.fixed if n.name in self.models}
        for name, nodes in self.candidates.items():
            lags[f"models.{name}.lag_min" if name != TUNED else "search.space.lags"] = list(nodes)
        return {setting: [node.lag_min or 0 for node in nodes] for setting, nodes in lags.items()}

    def without_start(self, cause: str) -> Self:
        """Return the systems that can be had without a starting system."""
        for name, nodes in self.candidates.items():
            if any(node.from_start for node in in_order(nodes)):
                raise InputError(
                    f"{self.tunables[name].where} needs a starting system, but {cause}"
                )
        needing = {node.identity for node in in_order(self.fixed) if node.from_start}
        if not (fixed := list(filter(None, (without(node, needing) for node in self.fixed)))):
            raise InputError(f"every system needs a starting system, but {cause}")
        return replace(self, fixed=fixed)


def _given(tunable: Tunable, choices: Mapping[str, Choice]) -> Iterator[Node]:
    for choice in (part for one in choices.values() for part in one.ensemble or [one]):
        if not choice.fixed:
            yield from tunable.members(choice.params)
            yield tunable.system(choice.params, lambda member: 0)
