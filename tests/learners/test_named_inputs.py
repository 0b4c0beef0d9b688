"""Modules that are told whose rows they see and what is announced, and the loss `grmse`."""

from dataclasses import replace
from functools import partial

import numpy as np
import pytest
import torch
from numpy.testing import assert_allclose, assert_array_equal
from pytorch_lightning import LightningModule
from torch import nn

from bglp.errors import InputError
from bglp.learners import Examples, Inputs, Problem, Ridge
from bglp.learners.base import Shape, Units
from bglp.learners.own.trial import try_out
from bglp.learners.training.grmse import penalties
from bglp.learners.training.objective import error
from tests.learners.problems import forecast, learner, problem
from tests.learners.test_own import own


class Informed(nn.Module):
    def __init__(self, people, announced, outputs, recurrent=False):
        super().__init__()
        self.own = nn.Embedding(people, outputs)
        self.coming = nn.Linear(announced, outputs, bias=False)
        self.unused = nn.GRU(1, 1).requires_grad_(False) if recurrent else None

    def forward(self, sequence, future, *, person):
        return self.own(person) + self.coming(future[:, -1])


class InformedLightning(Informed, LightningModule):
    def training_step(self, batch):
        sequence, future, person, targets = batch
        return (self(sequence, future, person=person) - targets).square().mean()

    def configure_optimizers(self):
        return torch.optim.Adam(self.parameters(), 0.2)


class StaticByAnotherName(nn.Module):
    def __init__(self, static, outputs):
        super().__init__()
        self.layer = nn.Linear(static, outputs)

    def forward(self, sequence, person):
        return self.layer(person)


def personal(levels, rows=400):
    """Each target is its person's level plus twice the last announced value."""
    random = np.random.default_rng(0)
    inputs = Shape(3, 1, 1, 1, len(levels) + 1, 2, 1).made_up(rows, random)
    inputs = replace(inputs, person=1 + np.arange(rows) % len(levels))
    targets = np.float32(levels)[inputs.person - 1, None] + 2 * inputs.future[:, -1]
    return Problem(Examples(inputs, targets), None, 0)


@pytest.mark.parametrize(
    ("model", "settings", "kernel"),
    [
        (Informed, {"learning_rate": 0.2}, "vmap"),
        (partial(Informed, recurrent=True), {"learning_rate": 0.2}, "loop"),
        (Informed, {"learning_rate": 0.2, "trainer": {"gradient_clip_val": 9.0}}, "Trainer"),
        (InformedLightning, {}, "Trainer"),
    ],
)
def test_every_kernel_shows_the_person_and_the_future(model, settings, kernel):
    mine, task = own(model, epochs=12, **settings), personal([2, 4])
    assert mine.needs_person and mine.needs_future
    state = mine.fit([personal([1, 7], rows=32), task], "cpu")[1].state
    assert mine.backend("cpu", state).startswith(kernel)
    inputs = task.train.inputs
    assert_allclose(mine.predict(state, inputs, "cpu"), task.train.targets, atol=0.5)
    anyone = mine.predict(state, replace(inputs, person=0 * inputs.person), "cpu")
    assert_allclose(anyone, 3 + 2 * inputs.future[:, -1], atol=0.8)
    assert try_out("mine", mine, Shape(3, 1, 0, 1, 3, 2, 1)) == []
    with pytest.raises(InputError, match="people, steps ahead and announced"):
        mine.predict(state, replace(inputs, future=None), "cpu")


def test_a_second_parameter_called_person_is_the_static_features_without_a_table():
    mine = own(StaticByAnotherName, epochs=30)
    assert not mine.needs_person and not mine.needs_future
    inputs = problem().validation.inputs
    moved = replace(inputs, static=inputs.static + np.float32([1, 0]))
    change = forecast(mine, problem(), moved) - forecast(mine, problem(), inputs)
    assert_allclose(change, 0.4, atol=0.2)


def test_a_module_that_needs_the_future_says_so_when_nothing_is_announced():
    class Needy(StaticByAnotherName):
        def forward(self, sequence, static, future): ...

    with pytest.raises(InputError, match=r"preprocess\.announced"):
        try_out("mine", own(Needy), Shape(3, 1, 1, 1))


@pytest.mark.parametrize(
    ("model", "count"),
    [
        (Ridge(), 12 * 2 + 2),
        (learner("mlp"), 12 * 8 + 8 + 8 * 2 + 2),
        (own(StaticByAnotherName), 2 * 2 + 2),
        (learner("random_forest"), None),
    ],
)
def test_parameters_are_counted(model, count):
    assert model.count_parameters(model.fit([problem(40)], "cpu")[0].state) == count


def test_grmse_has_its_value_in_a_worked_example():
    glucose = np.float32([40, 50, 50, 80, 120, 120, 260, 260])[:, None]
    forecasts = np.float32([30, 70, 70, 65, 130, 130, 260, 260])[:, None]
    units = Units(glucose[::-1] + 7, np.float32([20]))
    targets, scaled = ((x - units.offset) / 20 for x in (glucose, forecasts))
    examples = Examples(Inputs(targets[..., None], targets), targets, units=units)
    found = error("grmse", *map(torch.tensor, (scaled, targets, penalties(examples))))
    assert_allclose(20 * found, 17.7658, rtol=1e-5)


@pytest.mark.parametrize(
    ("name", "trainer"), [("mlp", {}), ("nhits", {}), ("mlp", {"gradient_clip_val": 9.0})]
)
def test_grmse_errs_low_where_a_low_may_come(name, trainer):
    """Half the targets are 40 mg/dL and half 120, so the best guess is (2.5 * 40 + 120) / 3.5."""
    targets = np.float32([[-1], [1]] * 32)
    inputs = Inputs(np.zeros((64, 4, 1), np.float32), targets[:, :0])
    examples = Examples(inputs, targets, units=Units(np.full_like(targets, 80), np.float32([40])))
    settings = {"epochs": 80, "batch_size": 64, "schedule": "cosine", "trainer": trainer}
    found = forecast(learner(name, loss="grmse", **settings), Problem(examples, examples, 0))
    assert_allclose(80 + 40 * found, 220 / 3.5, atol=1.5)
    assert_array_equal(found, found[0, 0])
