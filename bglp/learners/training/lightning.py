"""Any forecasting module as a LightningModule, trained by the shared settings."""

from collections.abc import Sequence
from typing import Any

import numpy as np
from pytorch_lightning import LightningModule
from torch import Tensor, nn
from torch.optim.lr_scheduler import LambdaLR, ReduceLROnPlateau

from bglp.learners.training.loop import adamw
from bglp.learners.training.member import PLATEAU_FACTOR, cosine
from bglp.learners.training.modules import inputs_of
from bglp.learners.training.objective import Batch, Objective


class ForecastModule(LightningModule):
    """A batch is (sequence, targets) or (sequence, static, targets).

    The auxiliary losses need the stretch after the targets as a fourth part.
    """

    def __init__(self, objective: Objective) -> None:
        super().__init__()
        self.objective = objective

    @property
    def network(self) -> nn.Module:
        return self.objective.network

    def forward(self, sequence: Tensor, static: Tensor | None = None) -> Tensor:
        static = sequence[:, 0, :0] if static is None else static
        return self.network(*inputs_of(self.network, sequence, static))

    def training_step(self, batch: Sequence[Tensor]) -> dict[str, Tensor]:
        if self.objective.settings.needs_later and len(batch) < len(Batch._fields):
            raise ValueError("auxiliary losses need batches of (sequence, static, targets, later)")
        own, total = self.objective(_whole(batch))
        self.log("train_loss", own, on_step=False, on_epoch=True, batch_size=len(batch[0]))
        return {"loss": total, "forecast_error": own.detach()}

    def validation_step(self, batch: Sequence[Tensor]) -> None:
        own, _ = self.objective(_whole(batch[:3]))
        self.log("val_loss", own, batch_size=len(batch[0]))

    def configure_optimizers(self) -> Any:
        settings = self.objective.settings
        # Lightning cannot clip the gradients of a fused optimiser under mixed precision.
        optimizer = adamw(self.objective, fuse=not self.trainer.gradient_clip_val)
        if settings.schedule == "cosine":
            total = self.trainer.estimated_stepping_batches
            falling = LambdaLR(optimizer, lambda step: float(cosine(np.array(step + 1), total)))
            return [optimizer], [{"scheduler": falling, "interval": "step"}]
        if settings.schedule == "plateau":
            patience = settings.plateau_patience - 1
            cutting = ReduceLROnPlateau(optimizer, "min", PLATEAU_FACTOR, patience, 0, eps=0)
            watched = "val_loss" if self.trainer.enable_validation else "train_loss"
            every = self.trainer.check_val_every_n_epoch or 1
            return [optimizer], [{"scheduler": cutting, "monitor": watched, "frequency": every}]
        return optimizer


def _whole(batch: Sequence[Tensor]) -> Batch:
    if len(batch) == 2:
        return Batch(batch[0], batch[0][:, 0, :0], batch[1])
    return Batch(*batch)
