"""What the built-in networks share: their sizes, and the C kernel for those that it can run."""

import ctypes
from collections.abc import Sequence
from typing import TYPE_CHECKING, Annotated, Any, cast

from pydantic import BeforeValidator, Field, PositiveInt

from bglp.learners.base import Fitted, Floats, Inputs, Preference, Shape, State, releases
from bglp.learners.compiled.build import library
from bglp.learners.compiled.chain import Chain, as_module_state
from bglp.learners.layout import Init, Layout
from bglp.learners.trainable import USUAL_SHAPE, Trainable
from bglp.learners.training import native
from bglp.learners.training.member import Member
from bglp.learners.training.state import (
    SEED,
    SHAPE,
    built_with,
    from_format_1,
    is_format_1,
    make_state,
)

if TYPE_CHECKING:
    from torch import nn

    from bglp.learners.networks.layers import Network
    from bglp.learners.training.objective import Objective

CPU_WIDTH = 128
"""Up to this width, a whole step in C takes less time than torch needs to launch one on a GPU."""


def _listed(widths: Any) -> Any:
    return (widths,) if isinstance(widths, int | float | str) else widths


Widths = Annotated[tuple[PositiveInt, ...], BeforeValidator(_listed), Field(min_length=1)]


class Neural(Trainable):
    hidden: Widths = (64,)
    """A width, or a width for each layer."""
    layers: PositiveInt = 1
    """How many layers a single width stands for."""
    init: Init = "default"
    bfloat16: bool = True
    """Let training multiply wide layers in bfloat16 on CPUs where that is faster."""

    def widths(self, steps: int) -> tuple[int, ...]:
        return self.hidden if len(self.hidden) > 1 else self.hidden * self.layers

    def network(self, layout: Layout) -> "Network":
        """Build the network as a function of weights that it reserves in `layout`.

        Overriding this is the older way to add a network. A plain `nn.Module` needs no subclass.
        """
        from bglp.learners.networks.layers import as_network

        shape = Shape(layout.steps, layout.channels, layout.static, layout.outputs)
        return as_network(self._initialised(shape), layout)

    @property
    def preferred_device(self) -> Preference:
        chain = self._compiled_chain(USUAL_SHAPE.steps)
        widths = chain.recurrent + chain.convolutions + chain.dense if chain else ()
        if widths and native.can_train(self) and max(widths) <= CPU_WIDTH:
            return "cpu"
        return super().preferred_device

    def backend(self, device: str, state: State | None = None) -> str:
        if native.can_train(self) and (compiled := self._compiled(USUAL_SHAPE, device)):
            return f"{native.describe(compiled[0], self.bfloat16)}; {releases('numpy')}"
        return super().backend(device, state)

    def count_parameters(self, state: State) -> int:
        """These networks save nothing else, so torch need not be imported to tell."""
        return sum(a.size for name, a in self._current(state).items() if name not in (SHAPE, SEED))

    def _architecture(self, shape: Shape) -> "nn.Module":
        raise NotImplementedError(f"{type(self).__name__} must define network(layout)")

    def _chain(self, steps: int) -> Chain | None:
        """The same network as the C kernel knows it, if it is one of those."""
        return None

    @property
    def _has_own_network(self) -> bool:
        return type(self).network is not Neural.network

    def _module(self, shape: Shape) -> "nn.Module":
        if not self._has_own_network:
            return self._initialised(shape)
        from bglp.learners.networks.layers import LayoutModule

        layout = Layout(*shape[:4], self.init)
        return LayoutModule(self.network(layout), layout)

    def _initialised(self, shape: Shape) -> "nn.Module":
        from bglp.learners.networks.dense import he_uniform

        module = self._architecture(shape)
        if self.init == "he_uniform":
            he_uniform(module)
        return module

    def _compiled_chain(self, steps: int) -> Chain | None:
        chain = None if self._has_own_network else self._chain(steps)
        return chain if chain and native.can_run(chain) else None

    def _compiled(self, shape: Shape, device: str) -> tuple[ctypes.CDLL, Chain] | None:
        chain = self._compiled_chain(shape.steps)
        if chain and device == "cpu" and (compiled := library("network")):
            return compiled, chain
        return None

    def _fit(self, members: Sequence[Member], shape: Shape, device: str) -> list[Fitted]:
        if native.can_train(self) and (compiled := self._compiled(shape, device)):
            return native.NativeKernel(*compiled, shape, members, self.bfloat16).fit(members)
        return super()._fit(members, shape, device)

    def _can_stack(self, shape: Shape) -> bool:
        if self._has_own_network:
            return super()._can_stack(shape)
        from bglp.learners.training.modules import build
        from bglp.learners.training.stacked import has_fused_recurrence

        return not has_fused_recurrence(build(self._module, shape, seed=0))

    def _start(self, member: Member, shape: Shape) -> "Objective":
        """What has a layout starts from its draw, as in C, so every kernel makes the same fit."""
        from bglp.learners.training.modules import load_weights

        objective = super()._start(member, shape)
        if chain := self._compiled_chain(shape.steps):
            layout = native.training_layout(chain, shape, self)
            drawn = as_module_state(layout.to_state(layout.draw(member.initialiser)))
            load_weights(objective, drawn | {f"network.{k}": w for k, w in drawn.items()})
        elif self._has_own_network:
            layout = cast(Layout, objective.network.layout)
            load_weights(objective.network, layout.to_state(layout.draw(member.initialiser)))
        return objective

    def _predict(self, state: State, inputs: Inputs, shape: Shape, device: str) -> Floats:
        if compiled := self._compiled(shape, device):
            weights = compiled[1].flatten(self._current(state), shape)
            return native.Predictor(*compiled, shape)(weights, inputs)
        return super()._predict(state, inputs, shape, device)

    def _restore(self, state: State) -> "nn.Module":
        return super()._restore(self._current(state))

    def _current(self, state: State) -> State:
        if not is_format_1(state):
            return state
        shape, seed = built_with(state)
        if self._has_own_network and self._module(shape).state_dict().keys() <= state.keys():
            return state
        return make_state(from_format_1(state), shape, seed)
