"""Any forecasting module as a LightningModule, trained by the shared settings."""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
from pytorch_lightning import LightningModule
from torch import Tensor, nn
from torch.optim.lr_scheduler import LambdaLR, ReduceLROnPlateau

from bglp.learners.training.loop import adamw
from bglp.learners.training.member import PLATEAU_FACTOR, cosine
from bglp.learners.training.modules import call
from bglp.learners.training.objective import Batch, Objective

Parts = Sequence[Tensor] | Mapping[str, Tensor]


class ForecastModule(LightningModule):
    """A forecasting module as a LightningModule.

    A batch is (sequence, targets) or (sequence, static, targets). The auxiliary losses need the
    stretch after the targets as a fourth part. A batch may also be a dictionary with the fields of
    `Batch`, which is how it carries any others.
    """

    def __init__(self, objective: Objective) -> None:
        super().__init__()
        self.objective = objective

    @property
    def network(self) -> nn.Module:
        return self.objective.network

    def forward(self, sequence: Tensor, static: Tensor | None = None, **named: Tensor) -> Tensor:
        static = sequence[:, 0, :0] if static is None else static
        return call(self.network, {"sequence": sequence, "static": static, **named})

    def training_step(self, batch: Parts) -> dict[str, Tensor]:
        whole = self._whole(batch)
        if self.objective.settings.needs_later and whole.later is None:
            raise ValueError("auxiliary losses need batches of (sequence, static, targets, later)")
        own, total = self.objective(whole)
        self.log("train_loss", own, on_step=False, on_epoch=True, batch_size=len(whole.targets))
        return {"loss": total, "forecast_error": own.detach()}

    def validation_step(self, batch: Parts) -> None:
        whole = self._whole(batch)._replace(later=None)
        self.log("val_loss", self.objective(whole)[0], batch_size=len(whole.targets))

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

    def _whole(self, batch: Parts) -> Batch:
        if isinstance(batch, Mapping):
            whole = Batch(**batch)
        elif len(batch) == 2:
            whole = Batch(batch[0], batch[0][:, 0, :0], batch[1])
        else:
            whole = Batch(*batch)
        if self.objective.settings.loss == "grmse" and whole.penalties is None:
            raise ValueError("loss=grmse needs glucose in mg/dL, which only bglp's batches carry")
        return whole
