"""The C kernel against autograd, and autograd's networks against torch.nn."""

import platform
import random
import shutil

import numpy as np
import pytest
import torch
from numpy.testing import assert_allclose, assert_array_equal

from bglp.learners.compiled.build import library
from bglp.learners.layout import Layout
from bglp.learners.networks.chain import Chain
from bglp.learners.networks.layers import unflatten
from bglp.learners.training.kernels import choose
from bglp.learners.training.member import Member
from bglp.learners.training.native import NativeKernel
from bglp.learners.training.objective import Objective
from bglp.learners.training.packed import PackedKernel
from tests.learners.problems import forecast, learner, needs_compiler, problem

CASES = [
    ("mlp", {"hidden": (67, 49, 5), "loss": "huber", "weight_decay": 0.1}),
    ("mlp", {"hidden": 15, "loss": "mae", "init": "he_uniform"}),
    ("mlp", {"adversarial": 3.0, "collaborative": 0.7}),
    ("rnn", {"hidden": (19, 7), "loss": "rmse"}),
    ("gru", {"hidden": (13, 16, 9)}),
    ("lstm", {"hidden": 35, "adversarial": 2.0, "collaborative": 2.0}),
    ("bilstm", {"hidden": (9, 11)}),
    ("lstm_dense", {"hidden": 1, "dense": (20, 6)}),
    ("peephole_lstm", {"hidden": (16, 10)}),
    ("lstm", {"hidden": (17, 5), "activation": "relu"}),
    ("peephole_lstm", {"hidden": 9, "activation": "relu"}),
    ("gru", {"hidden": 9, "activation": "relu"}),
    ("rnn", {"hidden": 9, "activation": "relu"}),
]


def kernels(name, changes, task):
    model = learner(name, **{"batch_size": 75, "bfloat16": False} | changes)
    layout = model.layout(task.train.inputs, task.train.targets.shape[1])
    objective = Objective(model, model.network(layout), layout)
    if not shutil.which("cc"):
        pytest.skip("needs a C compiler")
    native = NativeKernel(library("network"), model, objective.network, layout)
    both = native, PackedKernel(objective, layout, "cpu")
    return layout, [(kernel, Member(model, task, layout)) for kernel in both]


def check_first_step(name, changes, tolerance, task=None):
    """After one step Adam's first moment is a tenth of the gradient."""
    layout, pairs = kernels(name, changes, task or problem(75, steps=7, outputs=3))
    losses = [kernel.train([member]) for kernel, member in pairs]
    assert_allclose(*losses, rtol=tolerance)
    found, expected = (layout.to_state(member.numbers[1]) for _, member in pairs)
    for key in layout.shapes:
        miss = np.linalg.norm(found[key] - expected[key])
        assert miss < tolerance * np.linalg.norm(expected[key]) + 1e-7, key


@pytest.mark.parametrize(("name", "changes"), CASES)
def test_c_gradients_equal_autograd(name, changes):
    check_first_step(name, changes, 2e-4)


@pytest.mark.parametrize("seed", range(30))
def test_c_gradients_equal_autograd_for_odd_shapes(seed):
    """Sizes on both sides of a vector's, a tile's and a block's edge."""
    pick = random.Random(seed).choice
    edges = [1, 2, 3, 8, 15, 16, 17, 33]
    changes = {
        "hidden": [pick(edges) for _ in range(pick([1, 2, 3]))],
        "loss": pick(["mse", "mae", "huber"]),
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
def test_both_kernels_train_to_the_same_forecasts(name, changes):
    task = problem(200, steps=9)
    forecasts = []
    for kernel, member in kernels(name, changes | {"learning_rate": 0.003}, task)[1]:
        for _ in range(2):
            kernel.train([member])
        forecasts.append(kernel.predict(member.numbers[0], task.validation.inputs))
    assert_allclose(*forecasts, atol=2e-4)


@pytest.mark.slow
@pytest.mark.skipif(platform.machine() != "x86_64", reason="names x86 instruction sets")
@pytest.mark.parametrize("flags", ["-march=native -mno-avx512f", "-march=x86-64"])
@pytest.mark.parametrize(("name", "changes"), CASES)
def test_narrower_vectors_give_the_same_gradients(monkeypatch, flags, name, changes):
    monkeypatch.setenv("BGLP_CC", f"cc {flags}")
    check_first_step(name, changes, 2e-4)


class Doubled(Chain):
    def __call__(self, weights, sequence, static):
        return 2 * super().__call__(weights, sequence, static)


@pytest.mark.parametrize(
    ("name", "changes", "network", "expected"),
    [
        ("mlp", {}, None, NativeKernel),
        ("bilstm", {"loss": "rmse"}, None, NativeKernel),
        ("mlp", {"loss": "rmse", "adversarial": 1}, None, PackedKernel),
        ("mlp", {"layers": 7}, None, PackedKernel),
        ("nhits", {}, None, PackedKernel),
        ("mlp", {}, Doubled, PackedKernel),
    ],
)
@needs_compiler
def test_c_is_chosen_for_what_it_covers(name, changes, network, expected):
    model, layout = learner(name, **changes), Layout(steps=6, channels=1, static=0, outputs=1)
    objective = Objective(model, (network or model.network)(layout), layout)
    assert type(choose(objective, layout, "cpu")) is expected
    assert type(choose(objective, layout, "cuda")) is PackedKernel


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


@pytest.mark.parametrize("members", [1, 2], ids=["torch's kernel", "packed loop"])
@pytest.mark.parametrize("name", ["rnn", "gru", "lstm", "bilstm"])
def test_recurrent_layers_equal_torch_nn(name, members):
    layout = Layout(steps=6, channels=3, static=0, outputs=1)
    recurrence = learner(name, hidden=5, layers=2).network(layout).recurrence
    flat = torch.from_numpy(layout.draw(np.random.default_rng(0)))
    weights = unflatten(layout, flat.expand(members, -1))
    cell = name.removeprefix("bi")
    reference = getattr(torch.nn, cell.upper())(
        3, 5, 2, batch_first=True, bidirectional=cell != name
    )
    theirs = {}
    for depth in range(2):
        for way, suffix in [("forwards", ""), ("backwards", "_reverse")][: 1 + (cell != name)]:
            prefix = f"{cell}.{depth}.{way}."
            own = {k.removeprefix(prefix): w[0] for k, w in weights.items() if prefix in k}
            parts = {
                "weight_hh": [own["gates.weight"][:, :5], own.get("recalled.weight")],
                "weight_ih": [own["gates.weight"][:, 5:], own.get("fresh.weight")],
                "bias_hh": [0 * own["gates.bias"], own.get("recalled.bias")],
                "bias_ih": [own["gates.bias"], own.get("fresh.bias")],
            }
            for key, blocks in parts.items():
                theirs[f"{key}_l{depth}{suffix}"] = torch.cat([b for b in blocks if b is not None])
    reference.load_state_dict(theirs)
    x = torch.randn(4, 6, 3, generator=torch.Generator().manual_seed(0))
    steps, final = recurrence(weights, x.expand(members, -1, -1, -1))
    expected, last = reference(x)
    last = last[0] if cell == "lstm" else last
    torch.testing.assert_close(steps[-1], expected)
    torch.testing.assert_close(final[-1], torch.cat(list(last[len(last) // 2 :]), -1))
