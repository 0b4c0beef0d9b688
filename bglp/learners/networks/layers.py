"""Layers hold the names of their weights, so that one network serves a pack of any size."""

import math
from collections.abc import Callable, Sequence
from itertools import pairwise

import torch
from torch import Tensor
from torch.nn import functional

from bglp.learners.layout import Layout

Weights = dict[str, Tensor]
Network = Callable[[Weights, Tensor, Tensor], Tensor]
"""(members, rows, steps, channels) and (members, rows, static) to (members, rows, outputs)."""


def unflatten(layout: Layout, flat: Tensor) -> Weights:
    """Views of (members, weights) by name."""
    named = zip(layout.shapes.items(), flat.split_with_sizes(layout.sizes, 1), strict=True)
    return {name: part.view(-1, *shape) for (name, shape), part in named}


class Dense:
    def __init__(
        self, layout: Layout, name: str, inputs: int, outputs: int, fan: int | None = None
    ) -> None:
        """By default weights start as torch.nn's do, within 1 / sqrt(fan or inputs)."""
        weight_bound = bias_bound = 1 / math.sqrt(fan or inputs)
        if layout.init == "he_uniform":
            weight_bound, bias_bound = math.sqrt(6 / inputs), 0.0
        self.weight = layout.reserve(f"{name}.weight", (outputs, inputs), weight_bound)
        self.bias = layout.reserve(f"{name}.bias", (outputs,), bias_bound)

    def __call__(self, weights: Weights, x: Tensor) -> Tensor:
        y = torch.baddbmm(weights[self.bias][:, None], x.flatten(1, -2), weights[self.weight].mT)
        return y if x.dim() == 3 else y.unflatten(1, x.shape[1:-1])


class Perceptron:
    """Dense layers with ReLU between them. `widths` runs from the inputs to the outputs."""

    def __init__(self, layout: Layout, name: str, widths: Sequence[int]) -> None:
        self.layers = [Dense(layout, f"{name}.{i}", *io) for i, io in enumerate(pairwise(widths))]

    def __call__(self, weights: Weights, *inputs: Tensor) -> Tensor:
        x = torch.cat(inputs, -1)
        for layer in self.layers[:-1]:
            x = layer(weights, x).relu()
        return self.layers[-1](weights, x)


class Convolution:
    """Three steps wide, then ReLU. Zeros before the first step keep the length."""

    def __init__(self, layout: Layout, name: str, channels: int, filters: int) -> None:
        self.taps = Dense(layout, name, 3 * channels, filters)

    def __call__(self, weights: Weights, x: Tensor) -> Tensor:
        padded = functional.pad(x, (0, 0, 2, 0))
        return self.taps(weights, torch.cat([padded[:, :, :-2], padded[:, :, 1:-1], x], -1)).relu()
