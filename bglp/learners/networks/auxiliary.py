"""The two networks that train beside a forecaster, for its auxiliary losses."""

import torch
from torch import Tensor, nn
from torch.nn import functional

from bglp.learners.base import Shape
from bglp.learners.compiled.chain import DISCRIMINATOR_FILTERS, SUCCESSOR_WIDTHS, TAPS
from bglp.learners.networks.dense import FeedForward


class Successor(FeedForward):
    """Predicts the stretch after the horizon, from the inputs and the predicted horizon."""

    def __init__(self, shape: Shape) -> None:
        inputs = shape.steps * shape.channels + shape.static + shape.outputs
        super().__init__([inputs, *SUCCESSOR_WIDTHS, shape.outputs])


class Discriminator(nn.Module):
    """Gives the logit that history, horizon and the stretch after it are all real."""

    def __init__(self, shape: Shape) -> None:
        super().__init__()
        first, second = DISCRIMINATOR_FILTERS
        self.first = nn.Conv1d(1, first, TAPS)
        self.second = nn.Conv1d(first, second, TAPS)
        self.logit = nn.Linear(second * (shape.steps + 2 * shape.outputs), 1)

    def forward(self, *stretches: Tensor) -> Tensor:
        x = torch.cat(stretches, -1)[:, None]
        for convolution in (self.first, self.second):
            x = convolution(functional.pad(x, (TAPS - 1, 0))).relu()
        return self.logit(x.mT.flatten(1))
