"""Every kernel against the plain module trained alone, and the choice among them."""

import random
import re
import subprocess
import sys
from importlib.metadata import version

import numpy as np
import pytest
import torch
from numpy.testing import assert_allclose, assert_array_equal

from bglp.learners import Inputs, Lstm
from bglp.learners.base import Shape
from bglp.learners.compiled.build import library
from bglp.learners.networks.cells import Stepwise
from bglp.learners.training.loop import LoopKernel
from bglp.learners.training.member import PackMember
from bglp.learners.training.modules import without_tf32
from bglp.learners.training.packed import PackedKernel
from bglp.learners.training.stacked import Stacked
from bglp.learners.training.state import make_state
from tests.learners.gradients import CASES, check_first_step
from tests.learners.plainly import trained_plainly
from tests.learners.problems import NEURAL, forecast, learner, needs_compiler, problem

pytestmark = needs_compiler
SHAPE = Shape(steps=5, channels=2, static=2, outputs=2)


@pytest.mark.parametrize(("name", "changes"), CASES)
def test_c_gradients_equal_autograd(name, changes):
    check_first_step(name, changes, 2e-4)


@pytest.mark.parametrize("seed", range(3 * len(CASES)))
def test_c_gradients_equal_autograd_for_odd_shapes(seed):
    """Sizes on both sides of a vector's, a tile's and a block's edge."""
    pick = random.Random(seed).choice
    edges = [1, 2, 3, 8, 15, 16, 17, 33]
    changes = {
        "hidden": [pick(edges) for _ in range(pick([1, 2, 3]))],
        "loss": pick(["mse", "mae", "huber", "cauchy"]),
        "adversarial": pick([0, 1]),
        "collaborative": pick([0, 1]),
    }
    rows, steps, outputs = pick([1, 31, 32, 33, 65]), pick(edges[:7]), pick(edges[:7])
    task = problem(rows, seed, steps=steps, outputs=outputs, static=pick([0, *edges]))
    check_first_step(CASES[seed % len(CASES)][0], changes, 1e-3, task)


@pytest.mark.parametrize(("name", "changes"), CASES)
def test_bfloat16_gradients_are_close(name, changes):
    check_first_step(name, changes | {"bfloat16": True}, 0.05)


@pytest.mark.parametrize(("name", "changes"), CASES)
def test_c_trains_to_the_forecasts_of_the_plain_module(name, changes):
    model = learner(name, **changes, learning_rate=0.003, epochs=2, bfloat16=False)
    assert model.backend("cpu").startswith("C (")
    assert_allclose(forecast(model, problem(96)), trained_plainly(model, problem(96)), atol=2e-4)


@pytest.mark.parametrize("name", NEURAL)
def test_without_c_a_pack_trains_to_the_forecasts_of_the_plain_module(monkeypatch, name):
    monkeypatch.setenv("BGLP_CC", "")
    model, task = learner(name, learning_rate=0.003, epochs=2, weight_decay=0.1), problem(64)
    state = model.fit([problem(96, seed=1), task], "cpu")[1].state
    found = model.predict(state, task.validation.inputs, "cpu")
    assert_allclose(found, trained_plainly(model, task), atol=2e-4)


@pytest.mark.parametrize("name", NEURAL)
def test_every_network_takes_a_step_on_the_meta_device(name):
    """Meta tensors refuse to mix with a CPU's, as a GPU's do."""
    model = learner(name, adversarial=1.0, collaborative=1.0)
    members = [PackMember(model, problem(32, seed)) for seed in range(2)]
    objectives = {member: model._start(member, SHAPE) for member in members}
    if model._can_stack(SHAPE):
        kernel = PackedKernel(objectives, model._objective(SHAPE, 0), "meta")
        losses = kernel.epoch([(member, member.next_epoch()) for member in members])
    else:
        losses = LoopKernel(objectives, "meta").epoch(members[0])
        assert objectives[members[0]].network.head[0].weight.grad.is_meta
    assert losses.is_meta


@pytest.mark.parametrize(
    ("name", "changes", "on_cpu", "on_gpu", "preferred"),
    [
        ("mlp", {}, "C", "vmap", "cpu"),
        ("mlp", {"hidden": 512}, "C", "vmap", "gpu"),
        ("bilstm", {"loss": "rmse"}, "C", "loop", "cpu"),
        ("lstm", {"activation": "relu"}, "C", "vmap", "cpu"),
        ("mlp", {"loss": "rmse", "adversarial": 1}, "vmap", "vmap", "gpu"),
        ("mlp", {"layers": 7}, "vmap", "vmap", "gpu"),
        ("nhits", {}, "vmap", "vmap", "gpu"),
        ("tcn", {}, "C", "vmap", "cpu"),
        ("tcn", {"hidden": 4, "layers": 13}, "vmap", "vmap", "gpu"),
        ("transformer", {"dropout": 0.1}, "vmap", "vmap", "gpu"),
        ("patch_tst", {}, "vmap", "vmap", "gpu"),
        ("bilstm_attention", {}, "loop", "loop", "gpu"),
        ("mlp", {"trainer": {"precision": 32, "max_epochs": 2}}, "C", "vmap", "cpu"),
        ("mlp", {"trainer": {"precision": "16-mixed"}}, "Trainer", "Trainer", "gpu"),
    ],
)
def test_the_fastest_kernel_that_can_is_chosen(name, changes, on_cpu, on_gpu, preferred):
    model = learner(name, **changes)
    assert model.backend("cpu").split()[0] == on_cpu
    assert model.backend("cuda").startswith(f"{on_gpu} on cuda; torch {torch.__version__[:4]}")
    assert model.preferred_device == preferred


def test_a_backend_names_all_that_computes(monkeypatch):
    pattern = r"C \([\w-]+, (GCC|Clang) \d+\.\d+, float32\); numpy " + np.__version__
    assert re.fullmatch(pattern, learner("gru", bfloat16=False).backend("cpu"))
    rounds = bool(library("network").network_has_bfloat16())
    assert ("bfloat16" in learner("gru").backend("cpu")) == rounds
    assert learner("lightgbm").backend("cuda") == f"lightgbm {version('lightgbm')}"
    assert learner("xgboost").backend("cpu").endswith(pytest.importorskip("xgboost").__version__)
    monkeypatch.setenv("BGLP_CC", "")
    assert learner("gru").backend("cpu").startswith("loop on cpu")


class Doubled(Lstm):
    def network(self, layout):
        inner = super().network(layout)
        return lambda *arguments: 2 * inner(*arguments)


def test_c_never_ignores_what_a_subclass_adds():
    plain, doubled = (kind(hidden=4, epochs=1) for kind in (Lstm, Doubled))
    task = problem(32)
    state, inputs = doubled.fit([task], "cpu")[0].state, task.validation.inputs
    expected = 2 * plain.predict(state, inputs, "cpu")
    assert_allclose(doubled.predict(state, inputs, "cpu"), expected, atol=1e-5)


def test_c_and_trees_fit_and_forecast_without_torch():
    code = """
import sys
from tests.learners.problems import forecast, learner, problem
for name in ("lstm", "ridge", "lightgbm"):
    forecast(learner(name), problem()), learner(name).backend("cpu"), learner(name).preferred_device
import bglp.stacking.graph
print(*sys.modules)
"""
    loaded = subprocess.check_output([sys.executable, "-c", code], text=True).split()
    assert not {"torch", "pytorch_lightning"} & set(loaded)


@pytest.mark.parametrize("name", ["gru", "lightgbm", "extra_trees"])
def test_a_missing_compiler_only_costs_time(monkeypatch, caplog, name):
    model = learner(name, **({"bfloat16": False} if name == "gru" else {}))
    expected = forecast(model, problem())
    monkeypatch.setenv("BGLP_CC", f"no-such-compiler-{name}")
    assert_allclose(forecast(model, problem()), expected, atol=1e-4)
    assert "Running without the compiled" in caplog.text


@pytest.mark.parametrize(("name", "changes"), CASES)
def test_a_member_is_the_same_in_any_pack(monkeypatch, name, changes):
    model = learner(name, **changes, schedule="cosine", patience=1, max_steps=11)
    tasks = [problem(rows, seed) for seed, rows in enumerate([40, 150, 20, 100])]
    for compiler_is_off in (False, True):
        if compiler_is_off:
            monkeypatch.setenv("BGLP_CC", "")
        for task, packed in zip(tasks, model.fit(tasks, "cpu"), strict=True):
            found = model.predict(packed.state, task.validation.inputs, "cpu")
            if library("network"):
                assert_array_equal(found, forecast(model, task))
            else:
                assert_allclose(found, forecast(model, task), atol=1e-4)


@pytest.mark.parametrize("compiler", ["cc", ""])
def test_a_relu_lstm_follows_its_equations(monkeypatch, compiler):
    """Every gate is half open, and the candidate is relu(x + h). So for x = 4, -9, 2:
    c = 2, h = 1; c = 1, h = 0.5; c = 0.5 + 1.25, h = 0.875."""
    if not compiler:
        monkeypatch.setenv("BGLP_CC", "")
    candidate, zeros = np.float32([[0], [0], [1], [0]]), np.zeros(4, np.float32)
    layer = {"weight_ih": candidate, "weight_hh": candidate, "bias_ih": zeros, "bias_hh": zeros}
    weights = {f"recurrent.0.{name}_l0": array for name, array in layer.items()}
    weights |= {"head.0.weight": np.float32([[2]]), "head.0.bias": np.float32([1])}
    inputs = Inputs(np.float32([[[4], [-9], [2]]]), np.empty((1, 0), np.float32))
    state = make_state(weights, Shape.of(inputs, 1), seed=0)
    assert_allclose(Lstm(hidden=1, activation="relu").predict(state, inputs, "cpu"), [[2.75]], 1e-6)


@pytest.mark.parametrize("cell", ["gru", "lstm"])
def test_the_cells_that_are_written_out_equal_torchs(cell):
    theirs = getattr(torch.nn, cell.upper())(3, 5, batch_first=True, bidirectional=True)
    ours = Stepwise(cell, 3, 5, bidirectional=True, activation="tanh")
    ours.load_state_dict(theirs.state_dict())
    x = torch.randn(4, 6, 3)
    torch.testing.assert_close(ours(x)[0], theirs(x)[0])


@pytest.mark.filterwarnings("ignore:Using padding='same'")
@pytest.mark.parametrize(
    "settings",
    [
        {"kernel_size": 3, "padding": 1},
        {"kernel_size": 2, "stride": 2},
        {"kernel_size": 3, "stride": 3, "padding": 2},
        {"kernel_size": 5, "stride": 5},
        {"kernel_size": 2, "padding": "same", "bias": False},
        {"kernel_size": 4, "padding": "same", "dilation": 3},
        {"kernel_size": 3, "padding": "valid", "dilation": 2},
        {"kernel_size": 3, "stride": 2, "padding": 4, "dilation": 2},
    ],
)
def test_a_stacked_convolution_equals_torchs(settings):
    layer, x = torch.nn.Conv1d(2, 3, **settings), torch.randn(4, 2, 12)
    stacked = Stacked(torch.nn.Conv1d(2, 3, **settings))
    found = stacked([weight[None] for weight in layer.parameters()], x[None])
    torch.testing.assert_close(found[0], layer(x))


@pytest.mark.parametrize("chosen", ["tf32", "ieee"])
def test_tf32_is_off_on_a_gpu_by_either_of_torchs_interfaces(chosen):
    cudnn = torch.backends.cudnn
    cudnn.conv.fp32_precision = chosen
    try:
        with without_tf32("cuda"):
            assert cudnn.conv.fp32_precision == cudnn.rnn.fp32_precision == "ieee"
            assert not cudnn.allow_tf32
        assert (cudnn.conv.fp32_precision, cudnn.rnn.fp32_precision) == (chosen, "tf32")
        assert np.isfinite(forecast(learner("nhits", epochs=1), problem(40))).all()
    finally:
        cudnn.allow_tf32 = True
