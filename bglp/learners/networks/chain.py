"""The networks that the compiled kernel can also run."""

from collections.abc import Sequence

from torch import Tensor

from bglp.learners.layout import Cell, Layout
from bglp.learners.networks.layers import Perceptron, Weights
from bglp.learners.networks.recurrent import Recurrence


class Chain:
    """Recurrent layers, if any, then dense ones, which also see the static features."""

    def __init__(
        self,
        layout: Layout,
        recurrent: Sequence[int] = (),
        cell: Cell = "lstm",
        directions: int = 1,
        dense: Sequence[int] = (),
    ) -> None:
        self.recurrent, self.cell, self.directions, self.dense = recurrent, cell, directions, dense
        self.recurrence = Recurrence(layout, cell, layout.channels, recurrent, directions)
        summary = self.recurrence.outputs if recurrent else layout.steps * layout.channels
        self.head = Perceptron(layout, "head", [summary + layout.static, *dense, layout.outputs])

    def __call__(self, weights: Weights, sequence: Tensor, static: Tensor) -> Tensor:
        summary = self.recurrence(weights, sequence)[1] if self.recurrent else sequence.flatten(2)
        return self.head(weights, summary, static)
