"""Modules that name `quantiles` in their constructors."""

import numpy as np
import pytest
import torch
from pytorch_lightning import LightningModule
from scipy import stats
from sklearn.metrics import mean_pinball_loss
from torch import nn

from bglp.errors import InputError
from bglp.learners.base import Examples, Inputs, Problem, Shape, Units
from bglp.learners.catalogue import Catalogue, learner_config, load_learner
from bglp.learners.own.trial import try_out

LEVELS = (0.1, 0.5, 0.9)
SHAPE = Shape(steps=1, channels=1, static=0, outputs=1)


class Head(nn.Module):
    def __init__(self, outputs, quantiles):
        super().__init__()
        self.line, self.outputs = nn.Linear(1, outputs * len(quantiles)), outputs

    def forward(self, sequence):
        return self.line(sequence[:, -1, :1]).unflatten(-1, (self.outputs, -1))


class Recurrent(Head):
    """vmap cannot stack it."""

    def __init__(self, outputs, quantiles):
        super().__init__(outputs, quantiles)
        self.unused = nn.GRU(1, 1)


class WithDefault(Head):
    def __init__(self, outputs, quantiles=(0.25, 0.75)):
        super().__init__(outputs, quantiles)


class Lit(Head, LightningModule):
    def __init__(self, outputs, quantiles):
        super().__init__(outputs, quantiles)
        self.levels = torch.tensor(quantiles)

    def training_step(self, batch):
        miss = batch[-1][..., None] - self(batch[0])
        return torch.maximum(self.levels * miss, (self.levels - 1) * miss).mean()

    def configure_optimizers(self):
        return torch.optim.Adam(self.parameters(), 0.03)


class Point(nn.Linear):
    """It means something else by the name."""

    def __init__(self, outputs, quantiles=(0.25, 0.75)):
        super().__init__(len(quantiles), outputs)
        self.levels = torch.tensor(quantiles)

    def forward(self, sequence):
        return super().forward(sequence[..., 0].quantile(self.levels, dim=1).T)


def built(outputs, quantiles):
    return Head(outputs, quantiles)


def learner(target, quantiles=LEVELS, **settings):
    config = {"mine": {"_target_": f"{__name__}.{target}", **settings}}
    shared = {"epochs": 8, "batch_size": 256, "learning_rate": 0.1, "schedule": "cosine"}
    return Catalogue(config, quantiles=quantiles).make("mine", shared | {"patience": 8}, {})


def examples(rows, seed):
    """The target is exponential, with a scale that the input gives."""
    random = np.random.default_rng(seed)
    scale = random.uniform(0.2, 1, (rows, 1)).astype(np.float32)
    targets = random.exponential(scale).astype(np.float32)
    units = Units(np.zeros((rows, 1), np.float32), np.ones(1, np.float32))
    return Examples(Inputs(4 * (scale[..., None] - 0.6), scale[:, :0]), targets, units=units)


@pytest.mark.parametrize(
    ("target", "settings", "kernel"),
    [
        ("built", {}, "vmap"),
        ("Recurrent", {}, "loop"),
        ("Head", {"trainer": {"gradient_clip_val": 10}}, "Trainer"),
        ("Lit", {}, "Trainer"),
    ],
)
def test_every_kernel_learns_the_true_quantiles(target, settings, kernel):
    mine, held = learner(target, (0.9, 0.1), **settings), examples(500, 1)
    [fitted] = mine.fit([Problem(examples(6000, 0), held, seed=0)], "cpu")
    assert mine.backend("cpu", fitted.state).startswith(kernel)

    mine = load_learner(learner_config(mine), "saved", trusted=True)
    made = mine.predict_quantiles(fitted.state, held.inputs, "cpu")[:, 0]
    expected = stats.expon.ppf(LEVELS, scale=held.inputs.sequence[:, 0] / 4 + 0.6)
    assert np.abs(made - expected).mean(axis=0) == pytest.approx([0, 0, 0], abs=0.06)
    median = mine.predict(fitted.state, held.inputs, "cpu")
    np.testing.assert_array_equal(median[:, 0], np.median(made, axis=1))
    losses = [
        mean_pinball_loss(held.targets, q, alpha=x) for q, x in zip(made.T, LEVELS, strict=True)
    ]
    assert min(fitted.curve) == pytest.approx(np.mean(losses), rel=1e-4)
    rmse = np.sqrt(np.mean((median - held.targets) ** 2))
    assert fitted.validation_rmse[np.argmin(fitted.curve)] == pytest.approx(rmse, rel=1e-4)


def test_a_head_trains_with_the_auxiliary_losses_and_says_that_its_loss_is_not_used():
    mine = learner("Head", loss="mae", adversarial=0.1, collaborative=0.1)
    assert try_out("mine", mine, SHAPE._replace(steps=4, outputs=2)) == [
        "mine forecasts quantiles, so it trains by pinball loss, not mae"
    ]


def test_another_meaning_of_the_name_works_as_before():
    assert try_out("mine", learner("Point", ()), SHAPE) == []
    config = {"mine": {"_target_": f"{__name__}.Point", "quantiles": [0.2]}}
    mine = Catalogue(config, quantiles=LEVELS).make("mine", {}, {})
    assert (try_out("mine", mine, SHAPE), mine.own_quantiles) == ([], ())


@pytest.mark.parametrize(
    ("target", "levels", "message"),
    [
        ("Head", (), r"takes the run's levels: set quantiles=\["),
        ("built", (), r"takes the run's levels: set quantiles=\["),
        ("WithDefault", (), r"returned \(23, 1, 2\).*For a quantile head, set quantiles=\["),
        ("Point", LEVELS, r"\(rows, 1, 3\), whose last axis is for the quantiles 0.1, 0.5 and 0.9"),
    ],
)
def test_a_head_that_does_not_match_the_run_is_refused(target, levels, message):
    with pytest.raises(InputError, match=message):
        try_out("mine", learner(target, levels), SHAPE)
