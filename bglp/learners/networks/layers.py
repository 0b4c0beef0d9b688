"""Networks written for `Neural.network(layout)`, the older way to add one.

Such a network is a function of its weights by name, and every tensor has a leading axis of members.
"""

from collections.abc import Callable, Mapping, Sequence
from itertools import pairwise
from typing import Any

import numpy as np
import torch
from torch import Tensor, nn
from torch.func import functional_call

from bglp.learners.layout import Layout

Weights = dict[str, Tensor]
Network = Callable[[Weights, Tensor, Tensor], Tensor]
"""A function of the weights, a sequence and static features that returns forecasts.

The shapes are (members, rows, steps, channels), (members, rows, static) and (members, rows,
outputs).
"""


class Dense:
    """A linear layer whose weights are reserved in a layout."""

    def __init__(
        self, layout: Layout, name: str, inputs: int, outputs: int, fan: int | None = None
    ) -> None:
        self.weight, self.bias = layout.reserve_dense(name, inputs, outputs, fan)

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


class LayoutModule(nn.Module):
    """A `Network` as an ordinary module, whose state has the layout's names."""

    def __init__(self, network: Network, layout: Layout) -> None:
        super().__init__()
        self.network, self.layout = network, layout
        random = np.random.default_rng(int(torch.randint(2**31, ())))
        self.flat = nn.Parameter(torch.from_numpy(layout.draw(random)))

    def forward(self, sequence: Tensor, static: Tensor) -> Tensor:
        weights = {name: weight[None] for name, weight in self._named(self.flat).items()}
        return self.network(weights, sequence[None], static[None])[0]

    def state_dict(self, *args: Any, **kwargs: Any) -> Any:
        if args or kwargs:  # as a part of another module
            return super().state_dict(*args, **kwargs)
        return self._named(self.flat.detach())

    def load_state_dict(self, state_dict: Mapping[str, Any], *args: Any, **kwargs: Any) -> Any:
        flat = torch.cat([state_dict[name].flatten() for name in self.layout.shapes])
        return super().load_state_dict({"flat": flat}, *args, **kwargs)

    def _named(self, flat: Tensor) -> Weights:
        named = zip(self.layout.shapes.items(), flat.split(self.layout.sizes), strict=True)
        return {name: part.view(shape) for (name, shape), part in named}


def as_network(module: nn.Module, layout: Layout) -> Network:
    """Reserve a module's weights in `layout`, for a subclass that builds on a built-in network."""
    names = [
        layout.reserve(name, tuple(weight.shape), weight.abs().max().item())
        for name, weight in module.named_parameters()
    ]

    def network(weights: Weights, sequence: Tensor, static: Tensor) -> Tensor:
        module.to(sequence.device)
        forecasts = [
            functional_call(module, {name: weights[name][member] for name in names}, inputs)
            for member, inputs in enumerate(zip(sequence, static, strict=True))
        ]
        return torch.stack(forecasts)

    return network
