"""What training minimises: the network's own error, and the two auxiliary games."""

from typing import NamedTuple

import torch
from torch import Tensor
from torch.nn import functional

from bglp.learners.layout import Layout, Loss
from bglp.learners.networks.layers import Convolution, Dense, Network, Perceptron, Weights
from bglp.learners.neural import Neural

TINY = 1e-12
"""Keeps the slope of RMSE finite at a perfect fit."""


class Batch(NamedTuple):
    sequence: Tensor
    static: Tensor
    targets: Tensor
    later: Tensor | None = None


def error(loss: Loss, forecast: Tensor, targets: Tensor) -> Tensor:
    """The mean over the last two axes, so one figure for each member."""
    if loss == "mae":
        return (forecast - targets).abs().mean((-2, -1))
    if loss == "huber":
        return functional.huber_loss(forecast, targets, reduction="none").mean((-2, -1))
    mse = functional.mse_loss(forecast, targets, reduction="none").mean((-2, -1))
    return (mse + TINY).sqrt() if loss == "rmse" else mse


class Discriminator:
    """The logit that history, horizon and the stretch after it are all real."""

    def __init__(self, layout: Layout) -> None:
        self.first = Convolution(layout, "discriminator.0", 1, 20)
        self.second = Convolution(layout, "discriminator.1", 20, 10)
        self.verdict = Dense(layout, "discriminator.2", 10 * (layout.steps + 2 * layout.outputs), 1)

    def __call__(self, weights: Weights, *stretches: Tensor) -> Tensor:
        series = torch.cat(stretches, -1)[..., None]
        return self.verdict(weights, self.second(weights, self.first(weights, series)).flatten(2))


class Objective:
    """One sum whose gradient is right for the stem and for each auxiliary network at once.

    The auxiliaries' weights follow the stem's in `layout`, so the stem starts the same without.
    """

    def __init__(self, learner: Neural, network: Network, layout: Layout) -> None:
        self.learner, self.network = learner, network
        if learner.collaborative:
            inputs = layout.steps * layout.channels + layout.static + layout.outputs
            self.successor = Perceptron(layout, "successor", [inputs, 50, 20, layout.outputs])
        if learner.adversarial:
            self.discriminator = Discriminator(layout)

    def __call__(self, weights: Weights, batch: Batch) -> tuple[Tensor, Tensor]:
        """Each member's own error, and what to differentiate."""
        learner = self.learner
        forecast = self.network(weights, batch.sequence, batch.static)
        total = own = error(learner.loss, forecast, batch.targets)
        if batch.later is None:
            return own, total
        if learner.collaborative:
            seen = _scale_gradient(forecast, learner.collaborative)
            later = self.successor(weights, batch.sequence.flatten(2), batch.static, seen)
            total = total + error(learner.loss, later, batch.later)
        if learner.adversarial:
            history = batch.sequence[..., 0]
            seen = _scale_gradient(forecast, learner.adversarial)
            real = self.discriminator(weights, history, batch.targets, batch.later)
            fake = self.discriminator(weights, history, seen, batch.later)
            total = total + (functional.softplus(-real) + functional.softplus(fake)).mean((1, 2))
            if seen.requires_grad:
                # The stem wants the opposite label. Its slope at the logit, sigmoid(z) - 1, is
                # the discriminator's times -exp(-z), so one backward pass serves both.
                flip = -(-fake.detach()).clamp(max=60).exp()
                seen.register_hook(lambda gradient: gradient * flip)
        return own, total


def _scale_gradient(x: Tensor, factor: float) -> Tensor:
    return torch.lerp(x.detach(), x, factor)
