"""The baseline: torch.nn's layers, and a Trainer and a DataLoader for each model."""

import logging
import warnings
from collections.abc import Sequence

import numpy as np
import torch
from pytorch_lightning import LightningModule, Trainer
from torch import Tensor, nn
from torch.utils.data import DataLoader, TensorDataset

from bglp import learners
from bglp.learners import Fitted, Inputs, Problem
from bglp.learners.base import State
from bglp.learners.neural import Neural, Recurrent
from bglp.learners.own.networks import OwnModule
from bglp.learners.targets.names import locate
from bglp.learners.trainable import Trainable

logging.getLogger("pytorch_lightning").setLevel(logging.ERROR)
warnings.filterwarnings("ignore", module="pytorch_lightning")


class Network(nn.Module):
    """The same network as `learner`: an MLP of one hidden layer, or a plain recurrent stack."""

    def __init__(self, learner: Neural, steps: int, channels: int, outputs: int) -> None:
        super().__init__()
        self.learner = learner
        widths = learner.widths(steps)
        units = widths[0]
        if isinstance(learner, Recurrent):
            kind, ways = getattr(nn, learner.cell.upper()), learner.directions
            self.body = kind(channels, units, len(widths), batch_first=True, bidirectional=ways > 1)
            self.head = nn.Linear(ways * units, outputs)
        else:
            self.body = nn.Sequential(nn.Flatten(), nn.Linear(steps * channels, units), nn.ReLU())
            self.head = nn.Linear(units, outputs)
        for layer in self.modules():
            if learner.init == "he_uniform" and isinstance(layer, nn.Linear):
                nn.init.kaiming_uniform_(layer.weight, nonlinearity="relu")
                nn.init.zeros_(layer.bias)

    def forward(self, x: Tensor) -> Tensor:
        if isinstance(self.learner, learners.Mlp):
            return self.head(self.body(x))
        final = self.body(x)[1]
        final = final[0] if isinstance(final, tuple) else final
        return self.head(torch.cat(list(final[-self.learner.directions :]), -1))


class Forecaster(LightningModule):
    def __init__(self, learner: Trainable, network: nn.Module) -> None:
        super().__init__()
        self.learner, self.network = learner, network

    def training_step(self, batch: list[Tensor]) -> Tensor:
        mse = nn.functional.mse_loss(self.network(batch[0]), batch[1])
        return mse.sqrt() if self.learner.loss == "rmse" else mse

    def configure_optimizers(self) -> torch.optim.Optimizer:
        return torch.optim.Adam(self.parameters(), self.learner.learning_rate)


class Stock(Neural):
    """Put before one of bglp's learners, it keeps the settings and trains the usual way."""

    def fit(self, problems: Sequence[Problem], device: str) -> list[Fitted]:
        return [self._fit_one(problem) for problem in problems]

    def predict(self, state: State, inputs: Inputs, device: str) -> np.ndarray:
        model = Network(self, *inputs.sequence.shape[1:], len(state["head.bias"]))
        model.load_state_dict({name: torch.tensor(array) for name, array in state.items()})
        return _forecast(model, inputs)

    def _fit_one(self, problem: Problem) -> Fitted:
        return Fitted({name: t.numpy() for name, t in _fit(self, problem).state_dict().items()})


class Mlp(Stock, learners.Mlp): ...


class Rnn(Stock, learners.Rnn): ...


class Lstm(Stock, learners.Lstm): ...


class Gru(Stock, learners.Gru): ...


def fit_and_forecast(learner: Trainable, problem: Problem, test: Inputs) -> np.ndarray:
    return _forecast(_fit(learner, problem), test)


def _forecast(model: nn.Module, inputs: Inputs) -> np.ndarray:
    with torch.inference_mode():
        return model.eval()(torch.from_numpy(inputs.sequence)).numpy()


def _fit(learner: Trainable, problem: Problem) -> nn.Module:
    torch.manual_seed(problem.seed)
    torch.set_flush_denormal(True)  # few users know to, but bglp does it
    x, y = torch.from_numpy(problem.train.inputs.sequence), torch.from_numpy(problem.train.targets)
    sizes = x.shape[1], x.shape[2], y.shape[1]
    if isinstance(learner, OwnModule):
        network = locate(learner.constructor["_target_"])(*sizes)
    else:
        network = Network(learner, *sizes)
    trainer = Trainer(
        accelerator="cpu",
        max_epochs=learner.epochs,
        logger=False,
        enable_checkpointing=False,
        enable_progress_bar=False,
        enable_model_summary=False,
    )
    batches = DataLoader(TensorDataset(x, y), learner.batch_size, shuffle=True)
    trainer.fit(Forecaster(learner, network), batches)
    return network
