"""The built-in networks as LightningModules, and `trainer` settings."""

from dataclasses import replace

import numpy as np
import pytest
import pytorch_lightning
import torch
from numpy.testing import assert_allclose
from torch.utils.data import DataLoader, TensorDataset

from bglp.errors import InputError
from bglp.learners import Gru
from bglp.learners.base import Shape
from bglp.learners.catalogue import Catalogue
from bglp.stacking.graph import Node
from bglp.stacking.own_models import check_own_models
from tests.learners.problems import forecast, learner, problem

NO_EFFECT = {"gradient_clip_val": 1e9}


def misleading(task):
    """Validation rows on which the loss soon stops falling."""
    return replace(task, validation=replace(task.validation, targets=task.validation.targets / 3))


@pytest.mark.parametrize(
    ("name", "changes"),
    [
        ("gru", {"schedule": "cosine", "max_steps": 8, "weight_decay": 0.2}),
        ("mlp", {"schedule": "plateau", "plateau_patience": 2, "epochs": 12}),
        ("mlp", {"patience": 2, "epochs": 50}),
        ("lstm", {"adversarial": 1, "collaborative": 1, "learning_rate": 0.003}),
        ("tcn", {"loss": "huber"}),
        ("nhits", {}),
    ],
)
def test_a_trainer_makes_the_fit_of_the_fast_paths(name, changes):
    task = misleading(problem(96))
    fast, ordinary = (learner(name, **changes, bfloat16=False, trainer=t) for t in ({}, NO_EFFECT))
    (expected,), (found,) = fast.fit([task], "cpu"), ordinary.fit([task], "cpu")
    assert_allclose(found.curve, expected.curve, rtol=1e-3)
    for key, weights in expected.state.items():
        assert_allclose(found.state[key], weights, atol=1e-3)


def test_clipping_and_precision_reach_lightning():
    task = problem(64)
    usual = forecast(learner("mlp"), task)
    frozen = learner("mlp", trainer={"gradient_clip_val": 1e-15})
    assert_allclose(
        forecast(frozen, task), forecast(learner("mlp", learning_rate=1e-9), task), atol=1e-4
    )
    rounded = forecast(learner("mlp", trainer={"precision": "bf16-mixed"}), task)
    assert 1e-5 < np.abs(rounded - usual).max() < 0.2


@pytest.mark.parametrize("package", ["pytorch_lightning", "lightning.pytorch"])
def test_callbacks_of_either_package_are_built_from_their_target(package):
    stop = {"_target_": f"{package}.callbacks.EarlyStopping", "monitor": "val_loss", "patience": 2}
    catalogue = Catalogue({"mlp": {"_target_": "bglp.learners.Mlp"}}, {"callbacks": [stop]})
    model = catalogue.make("mlp", {"epochs": 50, "hidden": 8, "learning_rate": 0.02}, {})
    (fitted,) = model.fit([misleading(problem(128))], "cpu")
    assert len(fitted.curve) == np.argmin(fitted.curve) + 1 + 2 < 50
    assert model.stops_early


def test_the_slower_path_is_named_once_and_wrong_settings_are_refused():
    def check(trainer):
        configs = {name: {"_target_": f"bglp.learners.{name}"} for name in ("Mlp", "Rnn", "Ridge")}
        catalogue = Catalogue(configs, trainer)
        nodes = [Node(name, name, catalogue.make(name, {}, {}), 30) for name in configs]
        return check_own_models(nodes, lambda node: Shape(6, 1, 0, 2)), nodes[0].learner

    (note,), _ = check(NO_EFFECT)
    assert note.startswith("trainer.gradient_clip_val: networks train one at a time")
    notes, model = check({"max_epochs": 4, "precision": "32-true"})
    assert (notes, model.epochs) == ([], 4)
    with pytest.raises(InputError, match=r"trainer\.clip is not a setting"):
        check({"clip": 1})
    with pytest.raises(InputError, match="devices cannot be set"):
        check({"devices": 2})


@pytest.mark.filterwarnings("ignore:::pytorch_lightning")
def test_a_built_in_network_trains_in_a_users_own_trainer():
    train = problem(static=0).train
    x, y = torch.tensor(train.inputs.sequence), torch.tensor(train.targets)
    torch.manual_seed(0)
    module = Gru(hidden=8, learning_rate=0.03).lightning_module(steps=5, channels=2, outputs=2)
    trainer = pytorch_lightning.Trainer(accelerator="cpu", max_epochs=4, barebones=True)
    trainer.fit(module, DataLoader(TensorDataset(x, y), 32))
    assert isinstance(module.network.recurrent[0], torch.nn.GRU)
    assert (module(x) - y).square().mean() < 0.2 * y.var()


@pytest.mark.parametrize("name", ["gru", "peephole_lstm", "patch_tst"])
def test_a_fitted_member_loads_into_its_lightning_module(name):
    model, task = learner(name), problem(64)
    state, inputs = model.fit([task], "cpu")[0].state, task.validation.inputs
    module = model.load(state)
    assert isinstance(module, pytorch_lightning.LightningModule)
    found = module(torch.tensor(inputs.sequence), torch.tensor(inputs.static)).detach()
    assert_allclose(found, model.predict(state, inputs, "cpu"), atol=1e-5)
