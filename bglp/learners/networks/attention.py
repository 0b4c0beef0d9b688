"""Attention over a recurrent network's steps, given the output that it ends on."""

import math

from torch import Tensor, nn


class Additive(nn.Module):
    """An average of the steps, each weighted by a small network's score for it."""

    def __init__(self, width: int) -> None:
        super().__init__()
        self.key = nn.Linear(width, width)
        self.score = nn.Linear(width, 1, bias=False)

    def forward(self, steps: Tensor, final: Tensor) -> Tensor:
        return (self.score(self.key(steps).tanh()).softmax(1) * steps).sum(1)


class Multihead(nn.Module):
    """Scaled dot-product attention of the final output over the steps, added to that output.

    Unlike in `nn.MultiheadAttention`, the heads need not divide the width.
    """

    def __init__(self, width: int, heads: int) -> None:
        super().__init__()
        self.heads, self.size = heads, math.ceil(width / heads)
        inner = heads * self.size
        self.query = nn.Linear(width, inner)
        self.key = nn.Linear(width, inner, bias=False)  # a bias would shift every score alike
        self.value = nn.Linear(width, inner)
        self.merge = nn.Linear(inner, width)

    def forward(self, steps: Tensor, final: Tensor) -> Tensor:
        query, keys, values = (
            x.unflatten(-1, (self.heads, self.size))
            for x in (self.query(final[:, None]), self.key(steps), self.value(steps))
        )
        shares = (query / math.sqrt(self.size) * keys).sum(-1, keepdim=True).softmax(1)
        return final + self.merge((shares * values).sum(1).flatten(1))
