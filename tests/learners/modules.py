"""Models as their authors would write them, some with the faults that they would make."""

import random

import lightning
import pytorch_lightning
import torch
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import StandardScaler
from sklearn.svm import SVR
from torch import nn


class Plain(nn.Module):
    def __init__(self, steps, channels, outputs, width=8, dropout=0.0, norm=False):
        super().__init__()
        self.layers = nn.Sequential(
            nn.Flatten(),
            nn.Linear(steps * channels, width, bias=not norm),
            nn.BatchNorm1d(width) if norm else nn.Identity(),
            nn.ReLU(),
            nn.Dropout(dropout),
            nn.Linear(width, outputs),
        )

    def forward(self, x):
        return self.layers(x)


class Convolutional(nn.Module):
    """With static features, a lazy layer, a frozen one and tied weights."""

    def __init__(self, channels, outputs):
        super().__init__()
        self.first = nn.Conv1d(channels, 4, 3, padding=1).requires_grad_(False)
        self.second, self.third = nn.Conv1d(4, 4, 2), nn.Conv1d(4, 4, 2)
        self.third.weight = self.second.weight
        self.head = nn.LazyLinear(outputs)

    def forward(self, sequence, static):
        x = self.third(self.second(self.first(sequence.mT)).tanh())
        return self.head(torch.cat([x.flatten(1), static], 1))


class Recurrent(nn.Module):
    def __init__(self, channels, outputs, batch_first=True):
        super().__init__()
        self.gru, self.head = nn.GRU(channels, 6, batch_first=batch_first), nn.Linear(6, outputs)

    def forward(self, x, state=None):
        return self.head(self.gru(x, state)[0][:, -1])


class Branching(Plain):
    def forward(self, x):
        return super().forward(x if x.abs().max() < 100 else x.clamp(-100, 100))


class RandomProjection(Plain):
    """Holds a random tensor that is neither a parameter nor a buffer."""

    def __init__(self, steps, channels, outputs):
        super().__init__(steps, channels, outputs)
        self.mixing = torch.randn(channels, channels)

    def forward(self, x):
        return super().forward(x @ self.mixing)


class Annealed(Plain):
    calls = 0

    def forward(self, x):
        self.calls += self.training
        return super().forward(x + torch.randn_like(x) / self.calls if self.training else x)


class Jittered(Plain):
    def forward(self, x):
        return super().forward(x + random.random() if self.training else x)


class RunningMean(Plain):
    """Replaces a buffer, and does not update it in place."""

    def __init__(self, steps, channels, outputs):
        super().__init__(steps, channels, outputs)
        self.register_buffer("mean", torch.zeros(()))

    def forward(self, x):
        if self.training:
            self.mean = 0.5 * self.mean + 0.5 * x.mean()
            return super().forward(x)
        return super().forward(x - self.mean)


class Forgetful(Plain):
    shift = 0.0

    def forward(self, x):
        if self.training:
            self.shift = x.mean().item()
        return super().forward(x) + self.shift


class SharedLayer(Plain):
    def __init__(self, steps, channels, outputs, activation=nn.PReLU()):  # noqa: B008
        super().__init__(steps, channels, outputs)
        self.layers.append(activation)


class OneOutput(Plain):
    def forward(self, x):
        return super().forward(x)[:, :1]


class FixedWidth(nn.Module):
    def __init__(self):
        super().__init__()
        self.layer = nn.Linear(99, 2)

    def forward(self, x):
        return self.layer(x.flatten(1))


class Steps:
    def __init__(self, steps, channels, static, outputs, learning_rate=0.02):
        super().__init__()
        self.save_hyperparameters()
        inputs = steps * channels + static
        self.layers = nn.Sequential(
            nn.BatchNorm1d(inputs), nn.Dropout(0.05), nn.Linear(inputs, outputs)
        )

    def forward(self, sequence, static):
        return self.layers(torch.cat([sequence.flatten(1), static], 1))

    def training_step(self, batch, batch_idx):
        loss = nn.functional.mse_loss(self(*batch[:2]), batch[2])
        self.log("train_loss", loss, prog_bar=True)
        return loss

    def validation_step(self, batch, batch_idx):
        self.log("val_loss", nn.functional.mse_loss(self(*batch[:2]), batch[2]))

    def configure_optimizers(self):
        optimizer = torch.optim.Adam(self.parameters(), self.hparams.learning_rate)
        scheduler = torch.optim.lr_scheduler.ReduceLROnPlateau(optimizer)
        return {"optimizer": optimizer, "lr_scheduler": scheduler, "monitor": "val_loss"}


class Lit(Steps, pytorch_lightning.LightningModule):
    pass


class UnifiedLit(Steps, lightning.LightningModule):
    pass


def svr(cost=1.0):
    return make_pipeline(StandardScaler(), SVR(C=cost))
