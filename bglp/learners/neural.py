"""The built-in networks' settings. `networks` holds their modules, `training` how they learn."""

from dataclasses import replace
from functools import partial
from typing import TYPE_CHECKING, Annotated, ClassVar, Self

from pydantic import Field, PositiveFloat, PositiveInt, model_validator

from bglp.learners.accelerated import Neural, Widths
from bglp.learners.base import Shape
from bglp.learners.compiled.chain import Activation, CellKind, Chain

if TYPE_CHECKING:
    from torch import nn


class Mlp(Neural):
    """A multilayer perceptron over the flattened window."""

    hidden: Widths = (100,)

    def _architecture(self, shape: Shape) -> "nn.Module":
        from bglp.learners.networks import dense

        return dense.MlpNetwork(shape, self.widths(shape.steps))

    def _chain(self, steps: int) -> Chain:
        return Chain(dense=self.widths(steps), init=self.init)


class Nhits(Neural):
    """A network after N-HiTS, which reads the window at several time scales."""

    hidden: Widths = (128,)
    layers: PositiveInt = 2
    pools: Widths = (4, 2, 1)
    """For each block, how many steps it averages into one."""

    def _architecture(self, shape: Shape) -> "nn.Module":
        from bglp.learners.networks import multiscale

        return multiscale.NhitsNetwork(shape, self.widths(shape.steps), self.pools)


class Tcn(Neural):
    """A temporal convolutional network."""

    hidden: Widths = (32,)
    """The channels of each layer.

    The last width repeats until the network sees the whole window.
    """
    dense: Widths = (64,)

    def _architecture(self, shape: Shape) -> "nn.Module":
        from bglp.learners.networks import multiscale

        return multiscale.TcnNetwork(shape, self.widths(shape.steps), self.dense)

    def _chain(self, steps: int) -> Chain:
        widths = self.widths(steps)
        repeats = max((steps - 1).bit_length() - len(widths), 0)
        return Chain(dense=self.dense, init=self.init, convolutions=widths + widths[-1:] * repeats)


class Transformer(Neural):
    """A Transformer encoder over the window's steps."""

    hidden: Widths = (32,)
    heads: PositiveInt = 4
    dropout: Annotated[float, Field(ge=0, lt=1)] = 0.0

    @model_validator(mode="after")
    def _check_width(self) -> Self:
        if len(set(self.hidden)) > 1 or self.hidden[0] % self.heads:
            raise ValueError(
                f"hidden={list(self.hidden)} must be one width that heads={self.heads} divides"
            )
        return self

    def _encoder(self, shape: Shape) -> tuple[int, int, int, float]:
        return self.hidden[0], len(self.widths(shape.steps)), self.heads, self.dropout

    def _architecture(self, shape: Shape) -> "nn.Module":
        from bglp.learners.networks import transformers

        return transformers.TransformerNetwork(shape, *self._encoder(shape))


class PatchTst(Transformer):
    """A Transformer encoder over patches of the window, after PatchTST."""

    hidden: Widths = (16,)
    patch: PositiveInt = 4
    """Steps in a patch."""
    stride: PositiveInt = 2

    def _architecture(self, shape: Shape) -> "nn.Module":
        from bglp.learners.networks import transformers

        return transformers.PatchTstNetwork(shape, *self._encoder(shape), self.patch, self.stride)


class Recurrent(Neural):
    """The settings that the recurrent networks share."""

    cell: ClassVar[CellKind] = "lstm"
    directions: ClassVar[int] = 1

    hidden_per_input: PositiveFloat | None = None
    """Overrides `hidden` with this many units for each step of the window."""
    activation: Activation = "tanh"
    """The activation inside the cells, as in Keras. The gates keep their sigmoid."""

    def widths(self, steps: int) -> tuple[int, ...]:
        widths = super().widths(steps)
        if self.hidden_per_input is None:
            return widths
        return (max(1, round(self.hidden_per_input * steps)),) * len(widths)

    def _layers(self, steps: int) -> Chain:
        widths = self.widths(steps)
        return Chain(widths, self.cell, self.activation, self.directions, init=self.init)

    def _architecture(self, shape: Shape) -> "nn.Module":
        from bglp.learners.networks.recurrent import RecurrentNetwork

        return RecurrentNetwork(shape, self._layers(shape.steps))

    def _chain(self, steps: int) -> Chain | None:
        # C would ignore whatever a subclass adds to the module.
        plain = type(self)._architecture is Recurrent._architecture
        return self._layers(steps) if plain else None


class Rnn(Recurrent):
    cell: ClassVar[CellKind] = "rnn"


class Gru(Recurrent):
    cell: ClassVar[CellKind] = "gru"


class Lstm(Recurrent):
    pass


class StackedLstm(Recurrent):
    layers: PositiveInt = 2


class BiLstm(Recurrent):
    directions: ClassVar[int] = 2


class PeepholeLstm(Recurrent):
    """An LSTM whose gates also see the cell's state."""

    cell: ClassVar[CellKind] = "peephole"


class LstmDense(Recurrent):
    """An LSTM with hidden dense layers after it."""

    dense: Widths = (100,)

    def _layers(self, steps: int) -> Chain:
        return replace(super()._layers(steps), dense=self.dense)


class CnnBiLstm(BiLstm):
    """A convolution, then a bidirectional LSTM."""

    filters: PositiveInt = 32

    def _architecture(self, shape: Shape) -> "nn.Module":
        from bglp.learners.networks.recurrent import RecurrentNetwork

        return RecurrentNetwork(shape, self._layers(shape.steps), self.filters)


class CnnBiLstmAttention(CnnBiLstm):
    """A convolution, a bidirectional LSTM, and additive attention over its steps."""

    def _architecture(self, shape: Shape) -> "nn.Module":
        from bglp.learners.networks.attention import Additive
        from bglp.learners.networks.recurrent import RecurrentNetwork

        return RecurrentNetwork(shape, self._layers(shape.steps), self.filters, Additive)


class BiLstmAttention(BiLstm):
    """A bidirectional LSTM with additive attention over its steps."""

    def _architecture(self, shape: Shape) -> "nn.Module":
        from bglp.learners.networks.attention import Additive
        from bglp.learners.networks.recurrent import RecurrentNetwork

        return RecurrentNetwork(shape, self._layers(shape.steps), attention=Additive)


class BiLstmMultihead(BiLstm):
    """A bidirectional LSTM with multi-head attention over its steps."""

    heads: PositiveInt = 4

    def _architecture(self, shape: Shape) -> "nn.Module":
        from bglp.learners.networks.attention import Multihead
        from bglp.learners.networks.recurrent import RecurrentNetwork

        attention = partial(Multihead, heads=self.heads)
        return RecurrentNetwork(shape, self._layers(shape.steps), attention=attention)
