"""A user's modules and estimators as learners."""

import json
import pickle
import threading
from dataclasses import replace
from functools import partial

import cloudpickle
import numpy as np
import pytest
import safetensors.numpy
import torch
from numpy.testing import assert_allclose, assert_array_equal
from sklearn.base import BaseEstimator, RegressorMixin
from sklearn.ensemble import RandomForestRegressor
from sklearn.linear_model import LogisticRegression, Ridge
from sklearn.neighbors import KNeighborsRegressor
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import FunctionTransformer, MinMaxScaler

from bglp.errors import InputError
from bglp.learners.base import Shape
from bglp.learners.catalogue import Catalogue, config_of, learner_config, load_learner
from bglp.learners.own.trial import try_out
from tests.learners import modules
from tests.learners.plainly import trained_plainly
from tests.learners.problems import forecast, problem

SHAPE = Shape(steps=5, channels=2, static=2, outputs=2)
SHARED = {"epochs": 3, "batch_size": 32, "learning_rate": 0.01}


def own(model, **settings):
    config = json.loads(json.dumps(config_of(model)))
    return Catalogue({"mine": config}).make("mine", SHARED, settings)


@pytest.mark.parametrize(
    ("model", "kernel"),
    [
        (modules.Plain, "vmap"),
        (partial(modules.Plain, dropout=0.3, norm=True), "vmap"),
        (partial(modules.Plain, norm=True), "vmap"),
        (modules.Convolutional, "vmap"),
        (modules.Recurrent, "loop"),
        (modules.Branching, "loop"),
        (modules.RandomProjection, "loop"),
        (modules.Annealed, "loop"),
        (modules.RunningMean, "loop"),
    ],
)
def test_a_module_in_a_pack_equals_itself_trained_plainly(model, kernel):
    learner, task = own(model), problem(96, seed=5)
    state = learner.fit([problem(130, seed=1), task, problem(20, seed=2)], "cpu")[1].state
    assert learner.backend("cpu", state).startswith(kernel)
    found = learner.predict(state, task.validation.inputs, "cpu")
    assert_allclose(found, trained_plainly(learner, task), atol=1e-4)
    assert_allclose(found, forecast(learner, task), atol=1e-4)


def test_pythons_own_random_numbers_do_not_tie_a_member_to_its_pack():
    learner, task = own(modules.Jittered), problem(64)
    state = learner.fit([problem(130, seed=1), task], "cpu")[1].state
    found = learner.predict(state, task.validation.inputs, "cpu")
    assert_array_equal(found, forecast(learner, task))


@pytest.mark.parametrize(
    "model",
    [
        modules.Lit,
        modules.UnifiedLit,
        modules.svr,
        RandomForestRegressor(5),
        make_pipeline(MinMaxScaler((-1, 1)), FunctionTransformer(np.tanh), Ridge(0.5)),
    ],
    ids=["pytorch_lightning", "lightning", "function", "forest", "pipeline"],
)
def test_it_learns_by_its_seed_and_survives_saving(model):
    learner, task = own(model), problem()
    (fitted,) = learner.fit([task], "cpu")
    expected = learner.predict(fitted.state, task.validation.inputs, "cpu")
    assert np.mean((expected - task.validation.targets) ** 2) < 0.3 * task.validation.targets.var()
    assert_array_equal(forecast(learner, task), expected)

    config = json.loads(json.dumps(learner_config(learner)))
    with pytest.raises(InputError, match="--trust"):
        load_learner(config, "the system", trusted=False)
    loaded = load_learner(config, "the system", trusted=True)
    assert learner_config(loaded) == config
    state = safetensors.numpy.load(safetensors.numpy.save(fitted.state))
    assert_array_equal(loaded.predict(state, task.validation.inputs, "cpu"), expected)


@pytest.mark.parametrize("changes", [{}, {"max_steps": 2}])
def test_a_scheduler_finds_its_metric_without_held_out_rows(changes):
    learner = own(modules.Lit, **changes)
    (fitted,) = learner.fit([replace(problem(), validation=None)], "cpu")
    steps = fitted.state["layers.0.num_batches_tracked"]
    assert (steps, len(fitted.curve)) == ((2, 1) if changes else (21, 3))


def test_an_estimator_is_scikit_learns_own_fit_for_each_output():
    task = problem(80)
    x, held = (part.inputs.flat().astype(float) for part in (task.train, task.validation))
    pipelines = [modules.svr(3).set_params(svr__epsilon=0.3) for _ in range(2)]
    expected = [
        p.fit(x, y).predict(held) for p, y in zip(pipelines, task.train.targets.T, strict=True)
    ]
    found = forecast(own(modules.svr, cost=3, svr__epsilon=0.3), task)
    assert_allclose(found, np.column_stack(expected), atol=1e-6)


def test_a_class_that_cannot_be_imported_travels_with_the_catalogue(monkeypatch):
    class Level(RegressorMixin, BaseEstimator):
        def fit(self, x, y):
            self.level_ = y.max()

        def predict(self, x):
            return np.full(len(x), self.level_)

    sent = cloudpickle.dumps(Catalogue({"mine": config_of(Level())}))
    monkeypatch.setattr("bglp.learners.targets.names._handed_in", {})
    task = problem(20)
    found = forecast(pickle.loads(sent).make("mine", {}, {}), task)
    assert_array_equal(found[0], task.train.targets.max(axis=0))


def test_settings_go_to_the_constructor_that_names_them_and_else_to_training():
    catalogue = Catalogue(
        {
            "net": config_of(modules.Plain) | {"width": 3, "epochs": 2},
            "lit": config_of(modules.Lit),
            "boost": {"_target_": "sklearn.ensemble.GradientBoostingRegressor"},
        }
    )
    shared = {"learning_rate": 0.5, "epochs": 7, "loss": "rmse", "width": 99}
    net = catalogue.make("net", shared, {"dropout": 0.1, "batch_size": 5})
    assert (net.epochs, net.batch_size, net.learning_rate, net.loss) == (7, 5, 0.5, "rmse")
    assert list(net.constructor.items())[1:] == [("width", 3), ("dropout", 0.1)]
    assert catalogue.make("lit", shared, {}).lightning_module(5).hparams.learning_rate == 0.02
    assert len(catalogue.make("boost", shared, {}).constructor) == 1
    assert catalogue.takes("net", "dropout")
    assert not catalogue.takes("lit", "weight_decay")
    with pytest.raises(InputError, match=r"learner\.net\.widht is not a setting.* width"):
        catalogue.make("net", {}, {"widht": 1})


@pytest.mark.parametrize(
    ("model", "message"),
    [
        (modules.OneOutput, r"forward returned \(23, 1\), not a tensor of shape \(23, 2\)"),
        (modules.FixedWidth, r"modules\.py:\d+: return self\.layer\(x.* \(rows, 5, 2\)"),
        (partial(modules.Recurrent, batch_first=False), "changes with the other rows"),
        (modules.SharedLayer, "copies share a layer"),
        (modules.Forgetful, "rebuilt from its state_dict"),
        (LogisticRegression(), r"label type.* \(rows, 12\) to \(rows, 2\) real targets"),
        ("no_such_module.Net", "cannot import no_such_module.Net"),
        ("__main__.Gone", "define it again"),
        ("collections.Counter", "is not an nn.Module"),
    ],
)
def test_a_fault_gets_one_line_before_any_work(model, message):
    with pytest.raises(InputError, match=message) as caught:
        try_out("mine", own(model), SHAPE)
    assert "\n" not in str(caught.value)
    assert "mine" in str(caught.value) or model == "__main__.Gone"


def test_a_sound_model_passes_its_trial_and_is_told_what_it_ignores():
    (note,) = try_out("mine", own(modules.Plain, dropout=0.5, norm=True), SHAPE)
    assert note.startswith("mine does not see the static features")
    assert try_out("mine", own(modules.Lit), SHAPE) == []
    assert try_out("mine", own(KNeighborsRegressor(300)), SHAPE) == []


def test_a_layer_that_is_handed_in_is_copied_for_each_fit():
    given = torch.nn.PReLU(init=0.25)
    (fitted,) = own(partial(modules.SharedLayer, activation=given)).fit([problem(64)], "cpu")
    assert given.weight.item() == 0.25 != fitted.state["layers.6.weight"].item()


def test_a_class_that_cannot_be_sent_to_workers_is_refused():
    lock = threading.Lock()

    class Locked(modules.Plain):
        def forward(self, x):
            with lock:
                return super().forward(x)

    with pytest.raises(InputError, match=r"mine cannot be sent to workers .*lock"):
        try_out("mine", own(Locked), SHAPE)


def test_an_entrys_search_and_preparation_stay_as_given_unless_its_constructor_names_them():
    def searching(search=()):
        return Ridge()

    given = {"search": {"alpha": (1, 2)}, "preprocess": {"inputs": ("carbs",)}}
    assert config_of({"learner": "gru", **given}) == {"learner": "gru", **given}
    for target in (Ridge(2.0), partial(Ridge, alpha=2.0)):
        config = config_of({"_target_": target, **given})
        assert config == {"_target_": "sklearn.linear_model._ridge.Ridge", "alpha": 2.0, **given}
    config = config_of({"_target_": searching, **given})
    assert config["search"]["alpha"]["_target_"] == "builtins.tuple"
    assert config["preprocess"] == given["preprocess"]
    with pytest.raises(InputError, match="needs a _target_, or the name of a learner"):
        config_of({"hidden": 4})


def test_an_instance_of_a_module_is_refused():
    with pytest.raises(InputError, match="pass the class Linear"):
        config_of(torch.nn.Linear(1, 1))


def test_a_saved_built_in_network_never_runs_a_callback_that_it_names():
    config = {"_target_": "bglp.learners.Mlp", "trainer": {"callbacks": {"_target_": "a.b"}}}
    assert load_learner(config, "the system", trusted=False).trainer == {}
    with pytest.raises(InputError, match="--trust"):
        load_learner(config | {"_kind_": "estimator"}, "the system", trusted=False)
