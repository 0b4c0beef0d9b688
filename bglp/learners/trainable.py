"""A learner that is an `nn.Module`, and the choice of the kernel that trains it."""

from abc import abstractmethod
from collections.abc import Sequence
from dataclasses import replace
from typing import TYPE_CHECKING, Any

import numpy as np

from bglp.errors import InputError
from bglp.learners.base import (
    Fitted,
    Floats,
    Inputs,
    Learner,
    Preference,
    Problem,
    Shape,
    State,
    releases,
)
from bglp.learners.training.member import Member
from bglp.learners.training.settings import Training
from bglp.learners.training.state import built_with, make_state

if TYPE_CHECKING:
    from torch import nn

    from bglp.learners.training.objective import Objective

USUAL_SHAPE = Shape(steps=12, channels=1, static=1, outputs=2, people=2, ahead=2, announced=1)
UNKNOWN_SHARE = 0.1
"""The share of training rows that are shown as person 0, so that anyone new can be forecast."""


class Trainable(Training, Learner):
    """torch is imported only once a module is needed, and Lightning only once a Trainer is."""

    @abstractmethod
    def _module(self, shape: Shape) -> "nn.Module": ...

    def lightning_module(
        self, steps: int, channels: int = 1, static: int = 0, outputs: int = 1
    ) -> Any:
        """Build the network as a LightningModule, with this learner's loss and optimiser."""
        shape = Shape(steps, channels, static, outputs)
        return self._for_lightning(self._module(shape), shape)

    def load(self, state: State) -> Any:
        """Build the LightningModule of a fitted model, in evaluation mode."""
        return self._for_lightning(self._restore(state), built_with(state)[0]).eval()

    def fit(self, problems: Sequence[Problem], device: str) -> list[Fitted]:
        fits: dict[int, Fitted] = {}
        for people in {problem.train.inputs.people for problem in problems}:  # folds differ in it
            alike = {n: p for n, p in enumerate(problems) if p.train.inputs.people == people}
            fits.update(zip(alike, self._fit_alike(list(alike.values()), device), strict=True))
        return [fits[number] for number in range(len(problems))]

    def predict(self, state: State, inputs: Inputs, device: str) -> Floats:
        shape, _ = built_with(state)
        given = Shape.of(inputs, shape.outputs)
        if shape[4:] != given[4:]:
            raise InputError(
                f"the saved network takes {list(shape[4:])} people, steps ahead and announced "
                f"inputs, not {list(given[4:])}"
            )
        if shape != given:
            raise InputError(
                f"the saved network takes {list(shape[:3])} steps, channels and static features, "
                f"not {list(given[:3])}"
            )
        return self._predict(state, inputs, shape, device)

    def count_parameters(self, state: State) -> int:
        return sum(weight.numel() for weight in self._restore(state).parameters())

    @property
    def stops_early(self) -> bool:
        return self.patience is not None or "EarlyStopping" in str(self.trainer.get("callbacks"))

    @property
    def preferred_device(self) -> Preference:
        return "gpu" if str(self.trainer.get("precision")).startswith("16") else "either"

    def backend(self, device: str, state: State | None = None) -> str:
        if self.trainer:
            return f"Trainer on {device}; {releases('torch', 'pytorch-lightning')}"
        if state is None and not type(self).__module__.startswith("bglp.learners.neural"):
            kernel = "vmap or loop"
        else:
            shape = USUAL_SHAPE if state is None else built_with(state)[0]
            kernel = "vmap" if self._can_stack(shape) else "loop"
        return f"{kernel} on {device}; {releases('torch')}"

    def _fit_alike(self, problems: Sequence[Problem], device: str) -> list[Fitted]:
        shape = Shape.of(problems[0].train.inputs, problems[0].train.targets.shape[1])
        for problem in problems:
            self._check(problem, shape)
        results = self._fit([Member(self, _with_unknown(p)) for p in problems], shape, device)
        return [
            Fitted(make_state(fitted.state, shape, problem.seed), fitted.curve)
            for fitted, problem in zip(results, problems, strict=True)
        ]

    def _fit(self, members: Sequence[Member], shape: Shape, device: str) -> list[Fitted]:
        if self.trainer:
            return [self._fit_in_trainer(member, shape, device) for member in members]
        from bglp.learners.training.loop import LoopKernel
        from bglp.learners.training.packed import PackedKernel

        objectives = {member: self._start(member, shape) for member in members}
        if self._can_stack(shape):
            kernel = PackedKernel(objectives, self._objective(shape, 0), device)
            return kernel.fit(members)
        fits = LoopKernel(objectives, device).fit(members)
        for member, objective in objectives.items():
            self._check_restores(objective.network, member, shape)
        return fits

    def _fit_in_trainer(self, member: Member, shape: Shape, device: str) -> Fitted:
        from bglp.learners.training.lightning import ForecastModule
        from bglp.learners.training.trainer import fit_in_trainer

        module = ForecastModule(self._start(member, shape))
        fitted = fit_in_trainer(module, module.network, member, device)
        self._check_restores(module.network, member, shape)
        return fitted

    def _check_restores(self, trained: "nn.Module", member: Member, shape: Shape) -> None:
        """A user's module may learn things that its `state_dict` leaves out. Ours do not."""

    def _predict(self, state: State, inputs: Inputs, shape: Shape, device: str) -> Floats:
        from bglp.learners.training.modules import forecast

        return forecast(self._restore(state).to(device), inputs, shape.outputs, device)

    def _restore(self, state: State) -> "nn.Module":
        from bglp.learners.training.modules import build, load_weights

        module = build(self._module, *built_with(state))
        load_weights(module, state)
        return module

    def _start(self, member: Member, shape: Shape) -> "Objective":
        """The member's networks at their first weights."""
        return self._objective(shape, member.problem.seed)

    def _objective(self, shape: Shape, seed: int) -> "Objective":
        from bglp.learners.training.modules import build, seeded
        from bglp.learners.training.objective import Objective

        network = build(self._module, shape, seed)
        with seeded(seed + 1):
            return Objective(self, network, shape)

    def _for_lightning(self, network: "nn.Module", shape: Shape) -> Any:
        from bglp.learners.training.lightning import ForecastModule
        from bglp.learners.training.objective import Objective

        return ForecastModule(Objective(self, network, shape))

    def _can_stack(self, shape: Shape) -> bool:
        from bglp.learners.training.modules import build
        from bglp.learners.training.stacked import can_stack

        return can_stack(lambda seed: build(self._module, shape, seed), shape)

    def _check(self, problem: Problem, shape: Shape) -> None:
        if not len(problem.train.inputs):
            raise InputError("there are no examples to train a network on")
        if self.needs_later and problem.train.later is None:
            raise InputError(
                "adversarial and collaborative training need readings after the horizon"
            )
        for examples in filter(None, (problem.train, problem.validation)):
            rows, inputs = len(examples.inputs), examples.inputs
            found = Shape.of(inputs, shape.outputs), examples.targets.shape
            wanted = shape, (rows, shape.outputs)
            later = examples.later if self.needs_later and examples is problem.train else None
            uneven = any(len(array) != rows for array in inputs.arrays().values())
            if found != wanted or uneven or (later is not None and later.shape != wanted[1]):
                raise ValueError(
                    f"the problems of one fit must share shapes: {found} is not {wanted}"
                )


def _with_unknown(problem: Problem) -> Problem:
    inputs = problem.train.inputs
    if inputs.person is None:
        return problem
    unknown = np.random.default_rng(problem.seed).random(len(inputs)) < UNKNOWN_SHARE
    inputs = replace(inputs, person=np.where(unknown, 0, inputs.person))
    return replace(problem, train=replace(problem.train, inputs=inputs))
