"""BiLSTMs with a convolution in front, attention behind, or both."""

import math
from collections.abc import Callable, Sequence

from torch import Tensor

from bglp.learners.layout import Layout
from bglp.learners.networks.layers import Convolution, Dense, Perceptron, Weights
from bglp.learners.networks.recurrent import Recurrence

Attention = Callable[[Weights, Tensor, Tensor], Tensor]
"""The output at every step and the final output, to a summary as wide as either."""


class Additive:
    """An average of the steps, each weighted by a small network's opinion of it."""

    def __init__(self, layout: Layout, width: int) -> None:
        self.key = Dense(layout, "attention.key", width, width)
        self.score = layout.reserve("attention.score", (1, 1, width), width**-0.5)

    def __call__(self, weights: Weights, steps: Tensor, final: Tensor) -> Tensor:
        scores = (self.key(weights, steps).tanh() * weights[self.score]).sum(-1)
        return (scores.softmax(-1)[..., None] * steps).sum(2)


class Multihead:
    """Scaled dot-product attention of the final output over the steps, added to that output."""

    def __init__(self, layout: Layout, width: int, heads: int) -> None:
        self.heads, self.size = heads, math.ceil(width / heads)
        inner = heads * self.size
        self.query = Dense(layout, "attention.query", width, inner)
        # A bias would add the same to every step's score, and so do nothing.
        self.key = layout.reserve("attention.key", (width, inner), width**-0.5)
        self.value = Dense(layout, "attention.value", width, inner)
        self.merge = Dense(layout, "attention.merge", inner, width)

    def __call__(self, weights: Weights, steps: Tensor, final: Tensor) -> Tensor:
        by_head = (*steps.shape[:2], -1, self.heads, self.size)
        query = self.query(weights, final).view(by_head) / math.sqrt(self.size)
        keys = (steps.flatten(1, 2) @ weights[self.key]).view(by_head)
        shares = (query * keys).sum(-1, keepdim=True).softmax(2)
        mixed = (shares * self.value(weights, steps).view(by_head)).sum(2)
        return final + self.merge(weights, mixed.flatten(2))


class Reader:
    def __init__(
        self,
        layout: Layout,
        widths: Sequence[int],
        attention: Callable[[Layout, int], Attention] | None = None,
        filters: int = 0,
    ) -> None:
        self.front = Convolution(layout, "front", layout.channels, filters) if filters else None
        self.recurrence = Recurrence(layout, "lstm", filters or layout.channels, widths, 2)
        width = self.recurrence.outputs
        self.attention = attention(layout, width) if attention else None
        self.head = Perceptron(layout, "head", [width + layout.static, layout.outputs])

    def __call__(self, weights: Weights, sequence: Tensor, static: Tensor) -> Tensor:
        if self.front:
            sequence = self.front(weights, sequence)
        steps, final = self.recurrence(weights, sequence)
        summary = self.attention(weights, steps, final) if self.attention else final
        return self.head(weights, summary, static)
