"""What training minimises: the network's own error, and the two auxiliary losses."""

from collections.abc import Callable, Iterable, Mapping, Sequence
from typing import NamedTuple, Self

import torch
from torch import Tensor, nn
from torch.nn import functional

from bglp.learners.base import MEDIAN, Shape
from bglp.learners.networks.auxiliary import Discriminator, Successor
from bglp.learners.training import grmse
from bglp.learners.training.member import TINY
from bglp.learners.training.modules import arguments_of, require_shape
from bglp.learners.training.settings import Loss, TrainingSettings


class Batch(NamedTuple):
    """The tensors of one training step."""

    sequence: Tensor
    static: Tensor
    targets: Tensor
    later: Tensor | None = None
    person: Tensor | None = None
    future: Tensor | None = None
    penalties: Tensor | None = None

    @classmethod
    def of(cls, names: Iterable[str], parts: Iterable[Tensor]) -> Self:
        return cls(**dict(zip(names, parts, strict=True)))

    def parts(self) -> dict[str, Tensor]:
        return {name: part for name, part in self._asdict().items() if part is not None}


def error(loss: Loss, forecast: Tensor, targets: Tensor, penalties: Tensor | None = None) -> Tensor:
    """Average the loss over the last two axes, which leaves one figure for each member."""
    if loss == "mae":
        return (forecast - targets).abs().mean((-2, -1))
    if loss == "cauchy":
        return (forecast - targets).square().mean(-1).log1p().mean(-1)
    if loss == "huber":
        return functional.huber_loss(forecast, targets, reduction="none").mean((-2, -1))
    squares = functional.mse_loss(forecast, targets, reduction="none")
    if penalties is not None:
        squares = squares * grmse.weights(forecast - targets, penalties)
    mse = squares.mean((-2, -1))
    return mse if loss == "mse" else (mse + TINY).sqrt()


def _pinball(quantiles: Tensor, targets: Tensor, levels: Sequence[float]) -> Tensor:
    miss = targets[..., None] - quantiles
    return (miss * miss.new_tensor(levels) - miss.clamp(max=0)).mean((-3, -2, -1))


class Objective(nn.Module):
    """A network with its auxiliary networks and their loss.

    The loss is one sum, whose gradient is right for all of them at once.
    """

    def __init__(self, settings: TrainingSettings, network: nn.Module, shape: Shape) -> None:
        super().__init__()
        self.settings, self.network = settings, network
        if settings.collaborative:
            self.successor = Successor(shape)
        if settings.adversarial:
            self.discriminator = Discriminator(shape)

    def forward(
        self, batch: Batch, parts: Mapping[str, Callable[..., Tensor]] | None = None
    ) -> tuple[Tensor, Tensor]:
        """Return the network's own error, and what to differentiate.

        `parts` stands in for the networks by name, in a pack whose batch has a leading axis.
        """
        settings, parts = self.settings, parts or dict(self.named_children())
        by_position, by_name = arguments_of(self.network, batch.parts())
        forecast = parts["network"](*by_position, **by_name)
        levels = settings.own_quantiles
        require_shape(
            forecast, (*batch.targets.shape, len(levels)) if levels else batch.targets.shape
        )
        forecast = forecast.to(batch.targets.dtype)  # from mixed precision
        if levels:
            total = own = _pinball(forecast, batch.targets, levels)
            forecast = forecast[..., levels.index(MEDIAN)]
        else:
            total = own = error(settings.loss, forecast, batch.targets, batch.penalties)
        if batch.later is None:
            return own, total
        if settings.collaborative:
            seen = _scale_gradient(forecast, settings.collaborative)
            later = parts["successor"](batch.sequence.flatten(-2), batch.static, seen)
            total = total + error(settings.loss, later, batch.later)
        if settings.adversarial:
            history = batch.sequence[..., 0]
            seen = _scale_gradient(forecast, settings.adversarial)
            real = parts["discriminator"](history, batch.targets, batch.later)
            fake = parts["discriminator"](history, seen, batch.later)
            total = total + (functional.softplus(-real) + functional.softplus(fake)).mean((-2, -1))
            if seen.requires_grad:
                # The network wants the opposite label. Its slope at the logit, sigmoid(z) - 1, is
                # the discriminator's times -exp(-z), so one backward pass serves both.
                flip = -(-fake.detach().to(seen.dtype)).clamp(max=60).exp()
                seen.register_hook(lambda gradient: gradient * flip)
        return own, total


def trainable(module: nn.Module) -> list[nn.Parameter]:
    return [parameter for parameter in module.parameters() if parameter.requires_grad]


def _scale_gradient(x: Tensor, factor: float) -> Tensor:
    return torch.lerp(x.detach(), x, factor)
