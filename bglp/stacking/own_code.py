"""The user's code in a run: what the engine keeps of it, and what workers are given."""

import sys
from collections.abc import Callable, Iterable, Mapping, Sequence
from contextlib import suppress
from dataclasses import dataclass
from pathlib import Path
from typing import Self

from bglp.engine.revisions import CodeRecord, Sample
from bglp.errors import InputError
from bglp.files import PACKAGE
from bglp.learners.base import Shape
from bglp.learners.chronos import Chronos
from bglp.learners.own.assignments import Assignments, running_models
from bglp.learners.own.code import Code
from bglp.learners.own.trial import made_up_forecasts
from bglp.learners.trainable import Trainable
from bglp.stacking.graph import Node, in_order
from bglp.stacking.histories import made_up_path
from bglp.stacking.own_models import check_own_models, refuse_edited
from bglp.utils.digest import digest
from bglp.utils.wording import listed

SET_BY_THE_CALLER = "set from Python, and not in their files"


@dataclass(frozen=True)
class OwnCode:
    """The user's code that a run depends on, and the checks that workers run the same."""

    modules: Sequence[str]
    """The user's modules."""
    records: dict[str, CodeRecord]
    """By the name of each learner, or other thing, that runs any of the user's code."""
    notes: list[str]
    assignments: Assignments
    sampled: Sequence[tuple[Node, Shape | None, Sample]]
    """What each model gives in this process, and must give on a worker."""

    @classmethod
    def of(
        cls,
        roots: Iterable[Node],
        shape_of: Callable[[Node], Shape],
        others: Mapping[str, Code] | None = None,
    ) -> Self:
        """Try and describe the user's models among these nodes. It costs nothing without any.

        `others` is further code that workers run, such as a metric, by the name of its record.
        """
        nodes = in_order(roots)
        others = {name: code for name, code in (others or {}).items() if code.is_own}
        own: dict[str, list[Node]] = {}
        for node in nodes:
            if node.code.is_own:
                refuse_edited(node)
                own.setdefault(node.kind, []).append(node)
        codes = [*(node.code for node in nodes), *others.values()]
        modules = sorted({module for code in codes for module in code.modules})
        given = Assignments() if _is_a_command() else Assignments.find(modules)

        records, sampled = {name: _record([code], given) for name, code in others.items()}, []
        with running_models(modules, given):
            notes = check_own_models(nodes, shape_of)
            for kind, same in own.items():
                sample, first = None, same[0]
                is_vouched_for = all(node.code.version is not None for node in same)
                shape = None if first.takes_history else shape_of(first)
                if not is_vouched_for and (sample := _sample(first, shape)):
                    sampled.append((first, shape, sample))
                records[kind] = _record([node.code for node in same], given, sample, is_vouched_for)
        records = _records_of_weights(nodes) | records
        if names := list(given.within(modules)):
            notes.append(f"{SET_BY_THE_CALLER}: {listed(names)}")
        if given.note:
            notes.append(given.note)
        return cls(modules, records, notes, given, sampled)

    def prepare_worker(self) -> None:
        """Give this process the models that the caller holds, or refuse the run."""
        self.assignments.apply()
        for node, shape, sample in self.sampled:
            values = _made_up(node, shape)
            if values is not None and sample.differs_from(values):
                raise InputError(
                    f"{node.kind} forecasts made-up rows otherwise on a worker than where the run "
                    "was started, so it depends on something that workers lack, such as a file, "
                    "an environment variable or a patched library: pass that as a setting, or "
                    f"give {node.kind} a version to vouch for it"
                )


def _records_of_weights(nodes: Sequence[Node]) -> dict[str, CodeRecord]:
    """Return a record of each Chronos model's weights, so that no trial outlasts them."""
    parts: dict[str, dict[str, str]] = {}
    for node in nodes:
        if isinstance(node.learner, Chronos):
            parts.setdefault(node.kind, {})[node.learner.model] = node.learner.weights().digest
    return {kind: CodeRecord(digest(own), own, is_vouched_for=True) for kind, own in parts.items()}


def _is_a_command() -> bool:
    """Tell whether this process is a bglp command, in which no script can have set anything."""
    program = Path(sys.argv[0]) if sys.argv else Path()
    return program.stem == "bglp" or program.parent == PACKAGE


def _record(
    codes: Sequence[Code],
    given: Assignments,
    sample: Sample | None = None,
    is_vouched_for: bool = False,
) -> CodeRecord:
    parts: dict[str, str] = {}
    libraries: dict[str, str] = {}
    for code in codes:
        parts |= code.parts | given.within(code.modules)
        libraries |= code.libraries
    return CodeRecord(digest(parts, libraries), parts | libraries, sample, is_vouched_for)


def _made_up(node: Node, shape: Shape | None) -> list[float] | None:
    """Return a model's forecasts of made-up data, or None if it fails.

    A member that takes a history has no `shape`.
    """
    if shape:
        return made_up_forecasts(node.learner, shape)
    with suppress(InputError):
        return made_up_path(node).ravel().tolist()
    return None


def _sample(node: Node, shape: Shape | None) -> Sample | None:
    """Return forecasts by which to recognise a model, or None if its fits differ by chance."""
    values, again = _made_up(node, shape), _made_up(node, shape)
    if values is None or values != again:
        return None
    if node.takes_history:
        return Sample(values, tolerance=0.1)  # in mg/dL
    # Adam makes a whole step of a gradient that is only rounding.
    return Sample(values, tolerance=0.01 if isinstance(node.learner, Trainable) else 1e-4)
