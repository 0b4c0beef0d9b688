"""A fit that is paused or killed goes on to the very result of one that was not."""

from collections import deque
from functools import partial

import lightning
import numpy as np
import pytest
import pytorch_lightning as pl
import torch
from numpy.testing import assert_allclose, assert_array_equal
from torch import nn
from torchmetrics import MeanSquaredError

from bglp.learners.training.checkpoint import Monitor, from_arrays, to_arrays
from tests.learners import modules
from tests.learners.problems import learner, problem
from tests.learners.test_own import own
from tests.learners.test_trainer import NO_EFFECT, misleading

STOP = {"_target_": "pytorch_lightning.callbacks.EarlyStopping", "monitor": "val_loss"}


class Stateful(pl.LightningModule):
    """Its course depends on noise, a counter, a scheduler, its own hooks and the Trainer's step."""

    def __init__(self, steps, channels, outputs, own_generator=False):
        super().__init__()
        self.save_hyperparameters()
        self.layers = nn.Sequential(
            nn.Flatten(), nn.BatchNorm1d(steps * channels), nn.Dropout(0.2), nn.LazyLinear(outputs)
        )
        self.recent, self.ended = deque([1.0], maxlen=3), 0
        self.generator = np.random.default_rng(0) if own_generator else None

    def forward(self, sequence):
        return self.layers(sequence)

    def training_step(self, batch):
        loss = (self(batch[0]) - batch[1]).square().mean()
        self.recent.append(loss.item())
        noise = (self.generator or np.random).random()
        return loss * (noise + self.ended + self.global_step % 4) / np.mean(self.recent)

    def validation_step(self, batch):
        self.log("val_loss", (self(batch[0]) - batch[1]).square().mean())

    def on_train_epoch_end(self):
        self.ended += 1

    def configure_optimizers(self):
        optimizer = torch.optim.Adam(self.parameters(), 0.05)
        cuts = torch.optim.lr_scheduler.ReduceLROnPlateau(optimizer, factor=0.7, patience=0)
        return [optimizer], [{"scheduler": cuts, "monitor": "val_loss"}]


class ByHand(lightning.LightningModule):
    """Of Lightning's other package, with a metric and gradients that outlast an epoch."""

    def __init__(self, channels, outputs):
        super().__init__()
        self.automatic_optimization = False
        self.attention = nn.TransformerEncoderLayer(channels, 1, 4, batch_first=True)
        self.head, self.metric = nn.Linear(channels, outputs), MeanSquaredError()

    def forward(self, sequence):
        return self.head(self.attention(sequence)[:, -1])

    def training_step(self, batch, index):
        self.manual_backward(self.metric(self(batch[0]), batch[1]))
        self.log("error", self.metric, on_epoch=True)
        if index == 1:
            self.optimizers().step()
            self.optimizers().zero_grad()

    def configure_optimizers(self):
        return torch.optim.SGD(self.parameters(), 0.05, momentum=0.9)


class ExpectsMore(Stateful):
    def on_load_checkpoint(self, checkpoint):
        return checkpoint["absent"]


class Counting(pl.Callback):
    """Has no `state_dict`."""

    epochs = 0

    def on_train_epoch_start(self, trainer, module):
        self.epochs += 1
        trainer.optimizers[0].param_groups[0]["weight_decay"] = self.epochs * torch.rand(()).item()


class Kept:
    """The checkpoint of one fit, and the epochs that it has plotted."""

    def __init__(self, killed_after=None):
        self.arrays, self.plotted, self.killed_after = None, [], killed_after

    def monitor(self, until=1.0, seconds=np.inf):
        return Monitor(until, seconds, lambda: self.arrays, self.save, self.plot)

    def save(self, arrays):
        self.arrays = arrays

    def plot(self, epoch, rmse):
        if epoch == self.killed_after:
            self.killed_after = None
            raise MemoryError
        self.plotted.append(epoch)


def assert_same(found, expected):
    assert found.state.keys() == expected.state.keys()
    for name, array in expected.state.items():
        assert_array_equal(found.state[name], array, name)
    assert (found.curve, found.validation_rmse) == (expected.curve, expected.validation_rmse)


PLATEAU = {"epochs": 12, "schedule": "plateau", "plateau_patience": 1, "patience": 5}
COSINE = {"epochs": 9, "max_steps": 26, "schedule": "cosine"}
MODELS = {
    "C": learner("gru", **COSINE, adversarial=1),
    "C, stopping": learner("mlp", **PLATEAU),
    "vmap": own(partial(modules.Plain, dropout=0.3, norm=True), **COSINE),
    "loop": own(modules.Recurrent, **PLATEAU),
    "loop, with a counter": own(modules.Annealed, **COSINE),
    "Trainer": learner("mlp", **COSINE, trainer=NO_EFFECT),
    "Trainer, stopping": learner("mlp", **PLATEAU, max_steps=99, trainer=NO_EFFECT),
    "LightningModule": own(Stateful, epochs=9, max_steps=26),
    "by hand": own(ByHand, epochs=9),
    "callbacks": own(
        Stateful,
        epochs=30,
        trainer={
            "accumulate_grad_batches": 2,
            "callbacks": [STOP | {"patience": 4}, {"_target_": f"{__name__}.Counting"}],
        },
    ),
}


@pytest.mark.parametrize("name", MODELS)
def test_a_fit_goes_on_after_a_pause_and_a_kill_and_repeats_no_finished_epoch(name):
    model, tasks = MODELS[name], [misleading(problem(96, seed)) for seed in (0, 1)]
    expected = model.fit(tasks, "cpu")
    kept = [Kept(), Kept(killed_after=4)]
    interim = model.fit_monitored(tasks, [one.monitor(until=0.11) for one in kept], "cpu")
    assert 0 < len(interim[0].curve) < 4
    with pytest.raises(MemoryError):
        model.fit_monitored(tasks, [one.monitor(seconds=0) for one in kept], "cpu")
    found = model.fit_monitored(tasks, [one.monitor() for one in kept], "cpu")
    for fitted, whole in zip(found, expected, strict=True):
        assert_same(fitted, whole)
    assert kept[1].plotted == list(range(len(expected[1].curve)))
    assert len(kept[0].plotted) <= len(expected[0].curve) + 1  # it was beside the killed one


@pytest.mark.parametrize("name", ["C", "vmap", "LightningModule"])
def test_an_interim_fit_is_the_same_whatever_checkpoint_there_is(name):
    def fit(kept, until):
        return MODELS[name].fit_monitored([problem(96)], [kept.monitor(until)], "cpu")[0]

    kept = Kept()
    inside_the_first_epoch = fit(kept, 0.03)
    assert kept.arrays is None and not kept.plotted
    third = fit(kept, 1 / 3)
    assert_same(fit(kept, 2 / 3), fit(Kept(), 2 / 3))
    assert_same(fit(kept, 0.03), inside_the_first_epoch)
    assert_same(fit(kept, 1 / 3), third)
    assert len(third.curve) == 3


def test_members_of_a_pack_may_resume_at_different_epochs():
    model, tasks, kept = MODELS["vmap"], [problem(96, 0), problem(96, 1)], [Kept(), Kept()]
    model.fit_monitored(tasks, [kept[0].monitor(0.2), kept[1].monitor(0.6)], "cpu")
    found = model.fit_monitored(tasks, [one.monitor() for one in kept], "cpu")
    for fitted, whole in zip(found, model.fit(tasks, "cpu"), strict=True):
        assert_allclose(fitted.curve, whole.curve, rtol=1e-4)


@pytest.mark.parametrize(
    ("module", "cause"),
    [
        (partial(Stateful, own_generator=True), r"a Generator in Stateful\.generator"),
        (ExpectsMore, r"what its hooks expect \(KeyError: 'absent'"),
    ],
)
def test_a_fit_that_cannot_go_on_says_why_and_starts_again(module, cause):
    model, kept, tasks = own(module, epochs=4), Kept(), [problem(64)]
    with pytest.warns(UserWarning, match=f"cannot hold {cause}"):
        fits = [model.fit_monitored(tasks, [kept.monitor(until)], "cpu") for until in (0.5, 1)]
    assert_same(fits[1][0], model.fit(tasks, "cpu")[0])


def test_the_curve_in_mg_dl_is_the_error_at_the_last_output_whatever_the_loss():
    model, task = learner("mlp", loss="mae"), problem()
    (fitted,) = model.fit([task], "cpu")
    miss = model.predict(fitted.state, task.validation.inputs, "cpu") - task.validation.targets
    assert len(fitted.validation_rmse) == 3
    assert_allclose(fitted.validation_rmse[-1], 60 * np.sqrt(np.mean(miss[:, 1] ** 2)), rtol=1e-5)


def test_values_keep_their_types():
    plain = {1: (np.float32(2), [None, "a"], {2**100}), "b": deque([np.inf], 2)}
    tensors = [torch.ones(2, 3, dtype=torch.bfloat16).T, torch.tensor(True), torch.ones(0, 2)]
    assert repr(from_arrays(to_arrays([plain, tensors]))) == repr([plain, tensors])
