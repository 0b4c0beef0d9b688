import pytorch_lightning as pl
import torch
from sklearn.linear_model import Ridge
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import PolynomialFeatures
from torch import nn


class Net(nn.Module):
    def __init__(self, steps, channels, outputs, version=1):
        super().__init__()
        self.hidden = nn.Linear(steps * channels, 4 * version)
        self.head = nn.Linear(4 * version, outputs)

    def forward(self, sequence):
        return self.head(self.hidden(sequence.flatten(1)).tanh())


class Gru(pl.LightningModule):
    def __init__(self, channels, outputs, hidden=4):
        super().__init__()
        self.gru = nn.GRU(channels, hidden, batch_first=True)
        self.head = nn.Linear(hidden, outputs)

    def forward(self, sequence):
        return self.head(self.gru(sequence)[0][:, -1])

    def training_step(self, batch):
        sequence, targets = batch
        return nn.functional.mse_loss(self(sequence), targets)

    def configure_optimizers(self):
        return torch.optim.Adam(self.parameters(), 0.02)


def quadratic(alpha=1.0):
    return make_pipeline(PolynomialFeatures(), Ridge(alpha))
