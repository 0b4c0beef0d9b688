"""The neural learners' settings. `networks` holds what they compute, `training` how they learn."""

from abc import abstractmethod
from collections.abc import Sequence
from functools import partial
from typing import TYPE_CHECKING, Annotated, Any, ClassVar, Literal

from pydantic import BeforeValidator, Field, NonNegativeFloat, PositiveFloat, PositiveInt

from bglp.learners.base import Fitted, Floats, Inputs, Learner, Problem, State
from bglp.learners.layout import Activation, Cell, Init, Layout, Loss

if TYPE_CHECKING:
    from bglp.learners.networks.layers import Network


def _listed(widths: Any) -> Any:
    return (widths,) if isinstance(widths, int | float | str) else widths


Widths = Annotated[tuple[PositiveInt, ...], BeforeValidator(_listed), Field(min_length=1)]


class Neural(Learner):
    hidden: Widths = (64,)
    """A width, or a width for each layer."""
    layers: PositiveInt = 1
    """How many layers a single width stands for."""
    init: Init = "default"
    loss: Loss = "mse"
    epochs: PositiveInt = 100
    max_steps: PositiveInt | None = None
    batch_size: PositiveInt = 128
    learning_rate: PositiveFloat = 0.001
    weight_decay: NonNegativeFloat = 0.0
    schedule: Literal["constant", "plateau", "cosine"] = "constant"
    plateau_patience: PositiveInt = 10
    patience: PositiveInt | None = None
    adversarial: NonNegativeFloat = 0.0
    collaborative: NonNegativeFloat = 0.0
    bfloat16: bool = True
    """Let training multiply wide layers in bfloat16 on CPUs where that is faster."""

    @abstractmethod
    def network(self, layout: Layout) -> "Network":
        """Build the network, which reserves its weights in `layout`."""

    def layout(self, inputs: Inputs, outputs: int) -> Layout:
        return Layout.of(inputs, outputs, self.init)

    def widths(self, steps: int) -> tuple[int, ...]:
        return self.hidden if len(self.hidden) > 1 else self.hidden * self.layers

    @property
    def needs_later(self) -> bool:
        return bool(self.adversarial or self.collaborative)

    def fit(self, problems: Sequence[Problem], device: str) -> list[Fitted]:
        from bglp.learners.training.pack import fit

        return fit(self, problems, device)

    def predict(self, state: State, inputs: Inputs, device: str) -> Floats:
        from bglp.learners.training.kernels import predict

        return predict(self, state, inputs, device)


class Mlp(Neural):
    hidden: Widths = (100,)

    def network(self, layout: Layout) -> "Network":
        from bglp.learners.networks.chain import Chain

        return Chain(layout, dense=self.widths(layout.steps))


class Nhits(Neural):
    hidden: Widths = (128,)
    layers: PositiveInt = 2
    pools: Widths = (4, 2, 1)
    """A block each: how many steps it averages into one."""

    def network(self, layout: Layout) -> "Network":
        from bglp.learners.networks.multiscale import Hierarchy

        return Hierarchy(layout, self.widths(layout.steps), self.pools)


class Tcn(Neural):
    hidden: Widths = (32,)
    """Channels. The last width repeats until the network sees the whole window."""
    dense: Widths = (64,)

    def network(self, layout: Layout) -> "Network":
        from bglp.learners.networks.multiscale import Pyramid

        return Pyramid(layout, self.widths(layout.steps), self.dense)


class Recurrent(Neural):
    cell: ClassVar[Cell] = "lstm"
    directions: ClassVar[int] = 1

    hidden_per_input: PositiveFloat | None = None
    """Overrides `hidden` with this many units for each step of the window."""
    activation: Activation = "tanh"
    """Inside the cells, as in Keras. The gates keep their sigmoid."""

    def layout(self, inputs: Inputs, outputs: int) -> Layout:
        return Layout.of(inputs, outputs, self.init, self.activation)

    def widths(self, steps: int) -> tuple[int, ...]:
        widths = super().widths(steps)
        if self.hidden_per_input is None:
            return widths
        return (max(1, round(self.hidden_per_input * steps)),) * len(widths)

    def network(self, layout: Layout) -> "Network":
        from bglp.learners.networks.chain import Chain

        return Chain(layout, self.widths(layout.steps), self.cell, self.directions)


class Rnn(Recurrent):
    cell: ClassVar[Cell] = "rnn"


class Gru(Recurrent):
    cell: ClassVar[Cell] = "gru"


class Lstm(Recurrent):
    pass


class StackedLstm(Recurrent):
    layers: PositiveInt = 2


class BiLstm(Recurrent):
    directions: ClassVar[int] = 2


class PeepholeLstm(Recurrent):
    cell: ClassVar[Cell] = "peephole"


class LstmDense(Recurrent):
    dense: Widths = (100,)

    def network(self, layout: Layout) -> "Network":
        from bglp.learners.networks.chain import Chain

        return Chain(layout, self.widths(layout.steps), dense=self.dense)


class CnnBiLstm(Recurrent):
    filters: PositiveInt = 32

    def network(self, layout: Layout) -> "Network":
        from bglp.learners.networks.attention import Reader

        return Reader(layout, self.widths(layout.steps), filters=self.filters)


class CnnBiLstmAttention(CnnBiLstm):
    def network(self, layout: Layout) -> "Network":
        from bglp.learners.networks.attention import Additive, Reader

        return Reader(layout, self.widths(layout.steps), Additive, self.filters)


class BiLstmAttention(Recurrent):
    def network(self, layout: Layout) -> "Network":
        from bglp.learners.networks.attention import Additive, Reader

        return Reader(layout, self.widths(layout.steps), Additive)


class BiLstmMultihead(Recurrent):
    heads: PositiveInt = 4

    def network(self, layout: Layout) -> "Network":
        from bglp.learners.networks.attention import Multihead, Reader

        return Reader(layout, self.widths(layout.steps), partial(Multihead, heads=self.heads))
