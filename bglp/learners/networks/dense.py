"""Dense layers, and how any network's weights start."""

import math
from collections.abc import Sequence
from itertools import pairwise

import torch
from torch import Tensor, nn

from bglp.learners.base import Shape


class FeedForward(nn.ModuleList):
    """Linear layers with ReLU between them. `widths` runs from the inputs to the outputs."""

    def __init__(self, widths: Sequence[int]) -> None:
        super().__init__(nn.Linear(*sizes) for sizes in pairwise(widths))

    def forward(self, *inputs: Tensor) -> Tensor:
        *hidden, output = self
        x = torch.cat(inputs, -1)
        for layer in hidden:
            x = layer(x).relu()
        return output(x)


class MlpNetwork(nn.Module):
    """Dense layers over the flattened window and the static features."""

    def __init__(self, shape: Shape, widths: Sequence[int]) -> None:
        super().__init__()
        inputs = shape.steps * shape.channels + shape.static
        self.head = FeedForward([inputs, *widths, shape.outputs])

    def forward(self, sequence: Tensor, static: Tensor) -> Tensor:
        return self.head(sequence.flatten(1), static)


def he_uniform(network: nn.Module) -> None:
    """Draw the weights of linear, convolutional and recurrent layers as He et al. do."""
    for layer in network.modules():
        if isinstance(layer, nn.Linear | nn.Conv1d):
            inputs = layer.weight[0].numel()
        elif hasattr(layer, "weight_hh_l0"):
            inputs = sum(layer.get_parameter(f"weight_{of}_l0").shape[1] for of in ("ih", "hh"))
        else:
            continue
        for name, parameter in layer.named_parameters():
            if name.startswith("weight"):
                nn.init.uniform_(parameter, -math.sqrt(6 / inputs), math.sqrt(6 / inputs))
            elif name.startswith("bias"):
                nn.init.zeros_(parameter)
