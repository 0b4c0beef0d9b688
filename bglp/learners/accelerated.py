"""What the built-in networks share: their sizes, and the C kernel for those that it can run."""

from typing import TYPE_CHECKING, Annotated, Any

from pydantic import BeforeValidator, Field, PositiveInt

from bglp.learners import layout_network
from bglp.learners.base import Floats, Inputs, Preference, Shape, State
from bglp.learners.compiled.chain import as_module_state
from bglp.learners.layout import Init, Layout
from bglp.learners.trainable import USUAL_SHAPE, Trainable
from bglp.learners.training import native
from bglp.learners.training.member import PackMember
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
    """The settings that the built-in networks share, and the base class of them all."""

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

    def __init_subclass__(cls, **arguments: Any) -> None:
        super().__init_subclass__(**arguments)
        if cls.network is not Neural.network:
            layout_network.adapt(cls)

    @property
    def preferred_device(self) -> Preference:
        chain = self._compiled_chain(USUAL_SHAPE.steps)
        widths = chain.recurrent + chain.convolutions + chain.dense if chain else ()
        return "cpu" if self.has_c_kernel and max(widths) <= CPU_WIDTH else "gpu"

    def count_parameters(self, state: State) -> int:
        """Count the weights in the state, which holds little else, without importing torch."""
        return sum(a.size for name, a in self._current(state).items() if name not in (SHAPE, SEED))

    def _architecture(self, shape: Shape) -> "nn.Module":
        raise NotImplementedError(f"{type(self).__name__} must define network(layout)")

    def _module(self, shape: Shape) -> "nn.Module":
        return self._initialised(shape)

    def _initialised(self, shape: Shape) -> "nn.Module":
        from bglp.learners.networks.dense import he_uniform

        module = self._architecture(shape)
        if self.init == "he_uniform":
            he_uniform(module)
        return module

    def _can_stack(self, shape: Shape) -> bool:
        from bglp.learners.training.modules import build
        from bglp.learners.training.stacked import has_fused_recurrence

        return not has_fused_recurrence(build(self._module, shape, seed=0))

    def _start(self, member: PackMember, shape: Shape) -> "Objective":
        """Return the member's networks at their first weights.

        A network that C can run starts from its layout's draw, so every kernel makes the same fit.
        """
        from bglp.learners.training.modules import load_weights

        objective = super()._start(member, shape)
        if chain := self._compiled_chain(shape.steps):
            layout = native.training_layout(chain, shape, self)
            drawn = as_module_state(layout.to_state(layout.draw(member.initialiser)))
            load_weights(objective, drawn | {f"network.{k}": w for k, w in drawn.items()})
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
        return make_state(from_format_1(state), *built_with(state))
