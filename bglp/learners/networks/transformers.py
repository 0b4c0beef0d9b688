"""Transformer encoders, over single steps or over patches of them."""

import math

import torch
from torch import Tensor, nn
from torch.nn import functional

from bglp.learners.base import Shape


class TransformerEncoder(nn.Module):
    """A linear embedding with learned positions, then pre-norm layers of self-attention."""

    def __init__(
        self, tokens: int, inputs: int, width: int, layers: int, heads: int, dropout: float
    ) -> None:
        super().__init__()
        self.embedding = nn.Linear(inputs, width)
        self.positions = nn.Parameter(0.02 * torch.randn(tokens, width))
        self.layers = nn.Sequential()
        for _ in range(layers):
            self.layers.append(
                nn.TransformerEncoderLayer(
                    width, heads, 2 * width, dropout, batch_first=True, norm_first=True
                )
            )

    def forward(self, tokens: Tensor) -> Tensor:
        return self.layers(self.embedding(tokens) + self.positions)


class TransformerNetwork(nn.Module):
    """A Transformer in which each step is a token, and the forecast is read from the newest."""

    def __init__(self, shape: Shape, width: int, layers: int, heads: int, dropout: float) -> None:
        super().__init__()
        self.encoder = TransformerEncoder(
            shape.steps, shape.channels, width, layers, heads, dropout
        )
        self.head = nn.Linear(width + shape.static, shape.outputs)

    def forward(self, sequence: Tensor, static: Tensor) -> Tensor:
        return self.head(torch.cat([self.encoder(sequence)[:, -1], static], -1))


class PatchTstNetwork(nn.Module):
    """After PatchTST: one encoder reads each channel by itself, as overlapping patches.

    Each window is centred. Since all channels inform one forecast of glucose, whose course depends
    on its level, the head sees every channel's tokens and mean, and the spread is left in.
    """

    def __init__(
        self,
        shape: Shape,
        width: int,
        layers: int,
        heads: int,
        dropout: float,
        patch: int,
        stride: int,
    ) -> None:
        super().__init__()
        patches = max(0, math.ceil((shape.steps - patch) / stride)) + 1
        self.patch, self.stride = patch, stride
        self.padding = (patches - 1) * stride + patch - shape.steps
        self.encoder = TransformerEncoder(patches, patch, width, layers, heads, dropout)
        self.head = nn.Linear(shape.channels * (patches * width + 1) + shape.static, shape.outputs)

    def forward(self, sequence: Tensor, static: Tensor) -> Tensor:
        mean = sequence.mean(1)
        series = (sequence - mean[:, None]).mT.flatten(0, 1)
        patches = functional.pad(series, (self.padding, 0)).unfold(1, self.patch, self.stride)
        tokens = self.encoder(patches).reshape(len(sequence), -1)
        return self.head(torch.cat([tokens, mean, static], -1))
