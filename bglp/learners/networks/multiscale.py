"""Networks that read the window at several time scales."""

import math
from collections.abc import Sequence

import torch
from torch import Tensor
from torch.nn import functional

from bglp.learners.layout import Layout
from bglp.learners.networks.layers import Dense, Perceptron, Weights


class Hierarchy:
    """After N-HiTS: blocks from coarse to fine, each adding to the forecast and taking what it
    has explained out of the glucose window before the next one sees it."""

    def __init__(self, layout: Layout, widths: Sequence[int], pools: Sequence[int]) -> None:
        last = len(pools) - 1
        self.blocks = [Block(layout, i, widths, pool, i < last) for i, pool in enumerate(pools)]

    def __call__(self, weights: Weights, sequence: Tensor, static: Tensor) -> Tensor:
        glucose, others = sequence[..., 0], sequence[..., 1:].mT.contiguous()
        forecasts = []
        for block in self.blocks:
            glucose, forecast = block(weights, glucose, others, static)
            forecasts.append(forecast)
        return sum(forecasts[1:], forecasts[0])


class Block:
    def __init__(
        self, layout: Layout, index: int, widths: Sequence[int], pool: int, explains: bool
    ) -> None:
        self.pooling = _pooling(layout.steps, pool)
        knots = math.ceil(layout.outputs / pool)
        self.interpolation = functional.interpolate(
            torch.eye(knots)[None], layout.outputs, mode="linear", align_corners=True
        )[0]
        self.parts = [layout.steps * explains, knots]
        inputs = self.pooling.shape[1] * layout.channels + layout.static
        self.body = Perceptron(layout, f"block.{index}", [inputs, *widths, sum(self.parts)])

    def __call__(
        self, weights: Weights, glucose: Tensor, others: Tensor, static: Tensor
    ) -> tuple[Tensor, Tensor]:
        self.pooling, self.interpolation = self.pooling.to(static), self.interpolation.to(static)
        pooled = glucose @ self.pooling, (others @ self.pooling).flatten(2)
        explained, knots = self.body(weights, *pooled, static).split_with_sizes(self.parts, -1)
        return glucose - explained if self.parts[0] else glucose, knots @ self.interpolation


class Pyramid:
    """A residual TCN: causal convolutions two steps wide, at dilations 1, 2, 4, ...

    Only the last step's output is used, and it depends on every second position of the layer
    below. So each layer merges pairs of steps, and no other position is computed.
    """

    def __init__(self, layout: Layout, widths: Sequence[int], dense: Sequence[int]) -> None:
        self.merges = []
        width = layout.channels
        for depth in range(max(len(widths), (layout.steps - 1).bit_length())):
            below, width = width, widths[min(depth, len(widths) - 1)]
            self.merges.append(Dense(layout, f"merge.{depth}", 2 * below, width))
        inputs = width + layout.channels + layout.static
        self.head = Perceptron(layout, "head", [inputs, *dense, layout.outputs])

    def __call__(self, weights: Weights, sequence: Tensor, static: Tensor) -> Tensor:
        x = sequence
        for merge in self.merges:
            if x.shape[2] % 2:
                x = functional.pad(x, (0, 0, 1, 0))
            width = x.shape[3]
            pairs = x.reshape(*x.shape[:2], -1, 2 * width)
            x = merge(weights, pairs).relu()
            if x.shape[3] == width:
                x = x + pairs[..., width:]
        return self.head(weights, x[:, :, 0], sequence[:, :, -1], static)


def _pooling(steps: int, pool: int) -> Tensor:
    """(steps, groups): means of `pool` steps, counted back from the newest."""
    groups = functional.one_hot(torch.arange(steps).flip(0) // pool).float()
    return groups / groups.sum(0)
