"""Recurrent networks, with a convolution in front, attention behind, both or neither."""

from collections.abc import Callable

import torch
from torch import Tensor, nn
from torch.nn import functional

from bglp.learners.base import Shape
from bglp.learners.compiled.chain import TAPS, Chain
from bglp.learners.networks.cells import recurrent_layer
from bglp.learners.networks.dense import FeedForward


class RecurrentNetwork(nn.Module):
    """Recurrent layers and a dense head, with an optional convolution and optional attention."""

    def __init__(
        self,
        shape: Shape,
        chain: Chain,
        filters: int | None = None,
        attention: Callable[[int], nn.Module] | None = None,
    ) -> None:
        super().__init__()
        self.front = nn.Conv1d(shape.channels, filters, TAPS) if filters else None
        self.recurrent = nn.ModuleList()
        self.units, width = chain.recurrent[-1], filters or shape.channels
        for units in chain.recurrent:
            both_ways = chain.directions == 2
            self.recurrent.append(
                recurrent_layer(chain.cell, width, units, both_ways, chain.activation)
            )
            width = chain.directions * units
        self.attention = attention(width) if attention else None
        self.head = FeedForward([width + shape.static, *chain.dense, shape.outputs])

    def forward(self, sequence: Tensor, static: Tensor) -> Tensor:
        x = sequence
        if self.front is not None:
            x = self.front(functional.pad(x.mT, (TAPS - 1, 0))).relu().mT
        for layer in self.recurrent:
            x = layer(x)[0]
        # The forward direction ends on the last step, and any backward one on the first.
        summary = torch.cat([x[:, -1, : self.units], x[:, 0, self.units :]], -1)
        if self.attention is not None:
            summary = self.attention(x, summary)
        return self.head(summary, static)
