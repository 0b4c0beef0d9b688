"""A learner that is an `nn.Module`, and the choice of the kernel that trains it."""

import ctypes
from abc import abstractmethod
from collections.abc import Sequence
from dataclasses import replace
from typing import TYPE_CHECKING, Any, Literal

import numpy as np

from bglp.errors import InputError
from bglp.learners.base import (
    Fitted,
    Floats,
    Inputs,
    Learner,
    Problem,
    Shape,
    State,
    releases,
)
from bglp.learners.compiled.build import library
from bglp.learners.compiled.chain import Chain
from bglp.learners.training import native
from bglp.learners.training.checkpoint import CannotSaveError, Monitor
from bglp.learners.training.member import PackMember
from bglp.learners.training.settings import TrainingSettings
from bglp.learners.training.state import built_with, make_state

if TYPE_CHECKING:
    from torch import nn

    from bglp.learners.training.objective import Objective

KernelName = Literal["C", "vmap", "loop", "Trainer"]

USUAL_SHAPE = Shape(steps=12, channels=1, static=1, outputs=2, people=2, ahead=2, announced=1)
UNKNOWN_SHARE = 0.1
"""The share of training rows that are shown as person 0, so that anyone new can be forecast."""
_FINISHED = "_finished_"


class Trainable(TrainingSettings, Learner):
    """A learner whose model is an `nn.Module`.

    torch is imported only once a module is needed, and Lightning only once a Trainer is.
    """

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
        return self.fit_monitored(problems, [Monitor()] * len(problems), device)

    def fit_monitored(
        self, problems: Sequence[Problem], monitors: Sequence[Monitor], device: str
    ) -> list[Fitted]:
        """Fit each problem from its monitor's checkpoint, and as far as its monitor says."""
        if not problems:
            return []
        shape = problems[0].shape
        for problem in problems:
            self._check(problem, shape)
        pairs = zip(map(_with_unknown, problems), monitors, strict=True)
        fits = self._fit([PackMember(self, *pair) for pair in pairs], shape, device)
        return [
            replace(fitted, state=make_state(fitted.state, shape, problem.seed))
            for fitted, problem in zip(fits, problems, strict=True)
        ]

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
    def has_c_kernel(self) -> bool:
        """Whether C trains it on a CPU that has a compiler."""
        return native.can_train(self) and self._compiled_chain(USUAL_SHAPE.steps) is not None

    def backend(self, device: str, state: State | None = None) -> str:
        shape = USUAL_SHAPE if state is None else built_with(state)[0]
        is_built_in = type(self).__module__ == "bglp.learners.neural"
        kernel = self._kernel(shape, device, probe=is_built_in or state is not None)
        if kernel == "C" and (compiled := self._compiled(shape, device)):
            return f"{native.describe(compiled[0], self._bfloat16)}; {releases('numpy')}"
        libraries = ["torch", self._lightning_package] if kernel == "Trainer" else ["torch"]
        return f"{kernel or 'vmap or loop'} on {device}; {releases(*libraries)}"

    def _kernel(self, shape: Shape, device: str, probe: bool = True) -> KernelName | None:
        """Choose the fastest kernel that can train the network.

        Without `probe`, return None if only trying the module could tell.
        """
        if self._needs_trainer:
            return "Trainer"
        if native.can_train(self) and self._compiled(shape, device):
            return "C"
        if probe:
            return "vmap" if self._can_stack(shape) else "loop"
        return None

    def _fit(self, members: Sequence[PackMember], shape: Shape, device: str) -> list[Fitted]:
        kernel = self._kernel(shape, device)
        if kernel == "Trainer":
            return [self._fit_in_trainer(member, shape, device) for member in members]
        if kernel == "C" and (compiled := self._compiled(shape, device)):
            return native.NativeKernel(*compiled, shape, members, self._bfloat16).fit(members)
        from bglp.learners.training.loop import LoopKernel
        from bglp.learners.training.packed import PackedKernel

        objectives = {member: self._start(member, shape) for member in members}
        if kernel == "vmap":
            return PackedKernel(objectives, self._objective(shape, 0), device).fit(members)
        fits = LoopKernel(objectives, device).fit(members)
        for member, objective in objectives.items():
            self._check_restores(objective.network, member, shape)
        return fits

    def _fit_in_trainer(self, member: PackMember, shape: Shape, device: str) -> Fitted:
        """Fit one member in a Lightning Trainer.

        Members take turns, so each that finishes leaves its weights as a checkpoint.
        """
        from bglp.learners.training.modules import weights_of
        from bglp.learners.training.trainer import fit_in_trainer

        saved = member.resume()
        if saved is not None and _FINISHED in saved:
            return member.result(saved[_FINISHED])
        module, network = self._start_in_trainer(member, shape)
        try:
            has_finished = fit_in_trainer(module, network, member, device, saved)
        except CannotSaveError as error:  # the checkpoint could not be restored
            error.warn()
            afresh = replace(member.monitor, load=lambda: None)
            return self._fit_in_trainer(PackMember(self, member.problem, afresh), shape, device)
        weights = weights_of(network)
        self._check_restores(network, member, shape)
        if has_finished:
            member.save(lambda: {_FINISHED: weights}, now=True)
        return member.result(weights)

    @property
    def _needs_trainer(self) -> bool:
        return bool(self.trainer)

    @property
    def _lightning_package(self) -> str:
        return "pytorch-lightning"

    def _start_in_trainer(self, member: PackMember, shape: Shape) -> tuple[Any, "nn.Module"]:
        """A LightningModule at its first weights, and the part of it that forecasts."""
        from bglp.learners.training.lightning import ForecastModule

        module = ForecastModule(self._start(member, shape))
        return module, module.network

    def _chain(self, steps: int) -> Chain | None:
        """The same network as the C kernel knows it, if it is one of those."""
        return None

    def _compiled_chain(self, steps: int) -> Chain | None:
        chain = self._chain(steps)
        return chain if chain and native.can_run(chain) else None

    def _compiled(self, shape: Shape, device: str) -> tuple[ctypes.CDLL, Chain] | None:
        chain = self._compiled_chain(shape.steps)
        if chain and device == "cpu" and (compiled := library("network")):
            return compiled, chain
        return None

    @property
    def _bfloat16(self) -> bool:
        return getattr(self, "bfloat16", False)

    def _check_restores(self, trained: "nn.Module", member: PackMember, shape: Shape) -> None:
        """Check that a trained module can be restored from its `state_dict`.

        Only a user's module can learn things that this leaves out, so by default nothing is done.
        """

    def _predict(self, state: State, inputs: Inputs, shape: Shape, device: str) -> Floats:
        from bglp.learners.training.modules import forecast

        module = self._restore(state).to(device)
        return forecast(module, inputs, shape.outputs, device, self.own_quantiles)

    def _restore(self, state: State) -> "nn.Module":
        from bglp.learners.training.modules import build, load_weights

        module = build(self._module, *built_with(state))
        load_weights(module, state)
        return module

    def _start(self, member: PackMember, shape: Shape) -> "Objective":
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
