"""The adapter for a subclass of `Neural` that writes `network(layout)`, the older way."""

from typing import TYPE_CHECKING, Any, cast

from bglp.learners.base import Shape, State
from bglp.learners.layout import Layout
from bglp.learners.trainable import Trainable
from bglp.learners.training.member import PackMember
from bglp.learners.training.state import built_with, from_format_1, is_format_1, make_state

if TYPE_CHECKING:
    from torch import nn

    from bglp.learners.training.objective import Objective


def adapt(subclass: type) -> None:
    """Put these methods in place of those that rest on a built-in module."""
    for method in (_module, _chain, _can_stack, _start, _current):
        setattr(subclass, method.__name__, method)


def _module(self: Any, shape: Shape) -> "nn.Module":
    from bglp.learners.networks.layers import LayoutModule

    layout = Layout(*shape[:4], self.init)
    return LayoutModule(self.network(layout), layout)


def _chain(self: Any, steps: int) -> None:
    """Return no chain, since the C kernel cannot run a user's network."""


def _can_stack(self: Any, shape: Shape) -> bool:
    return Trainable._can_stack(self, shape)


def _start(self: Any, member: PackMember, shape: Shape) -> "Objective":
    from bglp.learners.training.modules import load_weights

    objective = Trainable._start(self, member, shape)
    layout = cast(Layout, objective.network.layout)
    load_weights(objective.network, layout.to_state(layout.draw(member.initialiser)))
    return objective


def _current(self: Any, state: State) -> State:
    """Return a saved state in today's format.

    In format 1 the weights have the layout's names, unless the network builds on a built-in one.
    """
    if not is_format_1(state):
        return state
    shape, seed = built_with(state)
    if self._module(shape).state_dict().keys() <= state.keys():
        return state
    return make_state(from_format_1(state), shape, seed)
