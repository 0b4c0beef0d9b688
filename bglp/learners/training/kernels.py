"""The choice of what does the arithmetic."""

from collections.abc import Sequence
from typing import Protocol, cast

from bglp.errors import InputError
from bglp.learners.base import Floats, Inputs, State, stored
from bglp.learners.compiled.build import library
from bglp.learners.layout import Layout
from bglp.learners.networks.chain import Chain
from bglp.learners.neural import Neural
from bglp.learners.training.member import Member
from bglp.learners.training.native import NativeKernel, covers
from bglp.learners.training.objective import Objective
from bglp.learners.training.packed import PackedKernel


class Kernel(Protocol):
    def train(self, members: Sequence[Member]) -> list[float]:
        """Take each member through its next epoch, and return its mean training loss."""

    def predict(self, weights: Floats, inputs: Inputs) -> Floats: ...


def choose(objective: Objective, layout: Layout, device: str) -> Kernel:
    learner, network = objective.learner, objective.network
    # Exactly a Chain: C would ignore whatever a subclass overrides.
    suits_c = device == "cpu" and type(network) is Chain and covers(learner, network)
    if suits_c and (compiled := library("network")):
        return NativeKernel(compiled, learner, cast(Chain, network), layout)
    return PackedKernel(objective, layout, device)


def predict(learner: Neural, state: State, inputs: Inputs, device: str) -> Floats:
    *fitted, outputs = map(int, stored(state, "shape", 4))
    layout = learner.layout(inputs, outputs)
    if fitted != (given := [layout.steps, layout.channels, layout.static]) or outputs < 1:
        raise InputError(
            f"the saved network takes {fitted} steps, channels and static features, not {given}"
        )
    stem = learner.model_copy(update={"adversarial": 0.0, "collaborative": 0.0})
    objective = Objective(stem, stem.network(layout), layout)
    weights = layout.from_state(state)
    return choose(objective, layout, device).predict(weights, inputs)
