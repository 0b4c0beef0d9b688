"""Networks that read the window at several time scales."""

import math
from collections.abc import Sequence

import torch
from torch import Tensor, nn
from torch.nn import functional

from bglp.learners.base import Shape
from bglp.learners.networks.dense import FeedForward


class NhitsNetwork(nn.Module):
    """A network after N-HiTS, of blocks from coarse to fine.

    Each adds to the forecast, and takes its backcast out of the glucose window before the next one
    sees it.
    """

    def __init__(self, shape: Shape, widths: Sequence[int], pools: Sequence[int]) -> None:
        super().__init__()
        last = len(pools) - 1
        self.blocks = nn.ModuleList(
            NhitsBlock(shape, widths, pool, place < last) for place, pool in enumerate(pools)
        )

    def forward(self, sequence: Tensor, static: Tensor) -> Tensor:
        glucose, others = sequence[..., 0], sequence[..., 1:].mT.contiguous()
        forecasts = []
        for block in self.blocks:
            glucose, forecast = block(glucose, others, static)
            forecasts.append(forecast)
        return sum(forecasts[1:], forecasts[0])


class NhitsBlock(nn.Module):
    """One block of N-HiTS, which sees the window at one time scale."""

    pooling: Tensor
    interpolation: Tensor

    def __init__(self, shape: Shape, widths: Sequence[int], pool: int, backcasts: bool) -> None:
        super().__init__()
        groups = torch.arange(shape.steps).flip(0) // pool  # counted back from the newest step
        pooling = (groups[:, None] == torch.arange(math.ceil(shape.steps / pool))).float()
        self.register_buffer("pooling", pooling / pooling.sum(0), persistent=False)
        knots = math.ceil(shape.outputs / pool)
        interpolation = functional.interpolate(
            torch.eye(knots)[None], shape.outputs, mode="linear", align_corners=True
        )
        self.register_buffer("interpolation", interpolation[0], persistent=False)
        self.sizes = [shape.steps if backcasts else 0, knots]
        inputs = pooling.shape[1] * shape.channels + shape.static
        self.body = FeedForward([inputs, *widths, sum(self.sizes)])

    def forward(self, glucose: Tensor, others: Tensor, static: Tensor) -> tuple[Tensor, Tensor]:
        pooled = glucose @ self.pooling, (others @ self.pooling).flatten(1)
        backcast, knots = self.body(*pooled, static).split(self.sizes, -1)
        return glucose - backcast if self.sizes[0] else glucose, knots @ self.interpolation


class TcnNetwork(nn.Module):
    """A residual TCN: causal convolutions two steps wide, at dilations 1, 2, 4, ...

    Only the last step's output is used, and it depends on every second position of the layer
    below. So a stride of 2 stands in for the dilation, and no other position is computed.
    """

    def __init__(self, shape: Shape, widths: Sequence[int], dense: Sequence[int]) -> None:
        super().__init__()
        self.convolutions = nn.ModuleList()
        width = shape.channels
        for depth in range(max(len(widths), (shape.steps - 1).bit_length())):
            below, width = width, widths[min(depth, len(widths) - 1)]
            self.convolutions.append(nn.Conv1d(below, width, 2, stride=2))
        self.head = FeedForward([width + shape.channels + shape.static, *dense, shape.outputs])

    def forward(self, sequence: Tensor, static: Tensor) -> Tensor:
        x = sequence
        for convolution in self.convolutions:
            if x.shape[1] % 2:
                x = functional.pad(x, (0, 0, 1, 0))
            y = convolution(x.mT).mT.relu()
            x = y + x[:, 1::2] if y.shape[2] == x.shape[2] else y
        return self.head(x[:, 0], sequence[:, -1], static)
