"""What every entry of conf/learner promises."""

import subprocess
import sys
from dataclasses import replace

import numpy as np
import pytest
import safetensors.numpy
import torch
import yaml
from numpy.testing import assert_allclose, assert_array_equal

import bglp.learners
from bglp.errors import InputError
from bglp.learners import Examples, Inputs, Learner, Problem
from bglp.utils.settings import build
from tests.learners.problems import CONF, NAMES, examples, forecast, learner, problem, take

pytestmark = pytest.mark.filterwarnings("error::UserWarning", "error::RuntimeWarning")
TEST = examples(150, seed=99)


@pytest.fixture(scope="module", params=NAMES)
def name(request):
    return request.param


@pytest.fixture(scope="module")
def model(name):
    return learner(name)


@pytest.fixture(scope="module")
def state(model):
    return model.fit([problem()], "cpu")[0].state


@pytest.fixture(scope="module")
def expected(model, state):
    return model.predict(state, TEST.inputs, "cpu")


def test_it_learns(expected):
    assert expected.shape == TEST.targets.shape
    assert expected.dtype == np.float32
    assert np.mean((expected - TEST.targets) ** 2) < 0.5 * TEST.targets.var()


def test_the_same_seed_gives_the_same_fit(model, expected):
    assert_array_equal(forecast(model, problem(), TEST.inputs), expected)


def test_a_forecast_depends_on_its_own_row_alone(model, state, expected):
    for rows in (slice(0, 1), slice(0, 70), slice(None, None, -3), slice(0, 0)):
        found = model.predict(state, take(TEST.inputs, rows), "cpu")
        assert_allclose(found, expected[rows], atol=1e-5)


def test_later_rows_cannot_change_a_forecast(model, state, expected):
    future = (np.arange(150) >= 77).astype(np.float32)
    sequence = TEST.inputs.sequence + 50 * future[:, None, None]
    found = model.predict(state, Inputs(sequence, TEST.inputs.static - future[:, None]), "cpu")
    assert_array_equal(found[:77], expected[:77])
    assert (found[77:] != expected[77:]).any()


def test_it_uses_static_features(name, model, state, expected):
    moved = Inputs(TEST.inputs.sequence, TEST.inputs.static + 1)
    shift = (model.predict(state, moved, "cpu") - expected).mean()
    assert shift == 0 if name in ("mean", "greedy") else shift > 0.01


def test_validation_is_never_trained_on(name):
    # With one component, PLSR has no size left to choose on validation.
    model = learner(name, **({"max_components": 1} if name == "plsr" else {}))
    task = problem(rows=64)
    poisoned = replace(task.validation, targets=task.validation.targets + 100)
    assert_array_equal(
        forecast(model, replace(task, validation=poisoned), TEST.inputs),
        forecast(model, replace(task, validation=None), TEST.inputs),
    )


def test_settings_and_state_survive_saving(model, state, expected):
    target = f"bglp.learners.{type(model).__name__}"
    loaded = build(Learner, {"_target_": target, **model.model_dump(mode="json")}, "")
    saved = safetensors.numpy.load(safetensors.numpy.save(state))
    assert_array_equal(loaded.predict(saved, TEST.inputs, "cpu"), expected)


def test_a_damaged_state_is_refused(model, state):
    for key, array in state.items():
        with pytest.raises(InputError, match="saved"):
            model.predict(state | {key: array[None]}, TEST.inputs, "cpu")
        with pytest.raises(InputError, match="saved"):
            model.predict({k: v for k, v in state.items() if k != key}, TEST.inputs, "cpu")


def test_packed_equals_alone(model, expected):
    pack = model.fit([problem(90, seed=1), problem(), problem(20, seed=2)], "cpu")
    assert_allclose(model.predict(pack[1].state, TEST.inputs, "cpu"), expected, atol=1e-4)


def test_the_smallest_shapes_work(model):
    found = forecast(model, problem(rows=12, steps=1, outputs=1, static=0))
    assert found.shape == (60, 1)
    assert np.isfinite(found).all()


def test_constant_data_gives_that_constant(model):
    inputs = Inputs(np.zeros((40, 5, 2), np.float32), np.zeros((40, 2), np.float32))
    flat = Examples(inputs, np.zeros((40, 2), np.float32))
    assert_allclose(forecast(model, Problem(flat, flat, 0)), 0, atol=0.3)


@pytest.mark.skipif(not torch.cuda.is_available(), reason="needs a CUDA device")
def test_cuda_agrees_with_the_cpu(model, expected):
    assert_allclose(forecast(model, problem(), TEST.inputs, "cuda"), expected, atol=0.05)


def test_the_yaml_shows_the_defaults(name):
    ((key, config),) = yaml.safe_load((CONF / f"{name}.yaml").read_text()).items()
    configured = build(Learner, config, name)
    assert key == name
    assert configured == getattr(bglp.learners, type(configured).__name__)()


def test_all_lists_every_learner():
    listed = yaml.safe_load((CONF / "all.yaml").read_text())["defaults"]
    assert sorted(listed) == sorted([*NAMES, "pretrained", "chronos"])


def test_importing_learners_imports_nothing_heavy():
    code = "import sys, bglp.learners; print(*sys.modules)"
    loaded = subprocess.check_output([sys.executable, "-c", code], text=True).split()
    assert not {"torch", "sklearn", "scipy", "lightgbm", "xgboost"} & set(loaded)
