"""The C kernel's first step beside that of the plain module."""

import numpy as np
import torch

from bglp.learners.base import Shape
from bglp.learners.compiled.build import library
from bglp.learners.compiled.chain import as_module_state
from bglp.learners.training.member import PackMember
from bglp.learners.training.native import NativeKernel, training_layout
from bglp.learners.training.objective import Batch
from tests.learners.problems import learner, problem

CASES = [
    ("mlp", {"hidden": (67, 49, 5), "loss": "huber", "weight_decay": 0.1}),
    ("mlp", {"hidden": 15, "loss": "mae", "init": "he_uniform"}),
    ("mlp", {"adversarial": 3.0, "collaborative": 0.7}),
    ("mlp", {"hidden": 9, "loss": "cauchy", "collaborative": 0.5}),
    ("mlp", {"hidden": 9, "loss": "grmse"}),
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
    ("tcn", {"hidden": (19, 7), "dense": (9, 5), "adversarial": 1.0, "collaborative": 1.0}),
    ("tcn", {"hidden": 2, "layers": 5}),
]


def one_step(name, changes, task=None):
    """A learner whose epoch is one step, its problem, and their shape."""
    task = task or problem(75, steps=7, outputs=3)
    model = learner(name, **{"batch_size": 75, "bfloat16": False} | changes)
    return model, task, Shape.of(task.train.inputs, task.train.targets.shape[1])


def assert_first_step(model, task, shape, loss, first_moment, tolerance):
    """After one step, Adam's first moment is a tenth of the gradient."""
    member = PackMember(model, task)
    objective = model._start(member, shape)
    own, total = objective(Batch.of(member.tables, map(torch.tensor, member.tables.values())))
    total.backward()
    np.testing.assert_allclose(loss, own.item(), rtol=tolerance)
    layout = training_layout(model._chain(shape.steps), shape, model)
    found = as_module_state(layout.to_state(10 * first_moment))
    weights = {key.removeprefix("network."): w for key, w in objective.named_parameters()}
    assert found.keys() == weights.keys()
    for key, weight in weights.items():
        expected = weight.grad.numpy() if weight.requires_grad else 0
        miss = np.linalg.norm(found[key] - expected)
        assert miss < tolerance * np.linalg.norm(expected) + 1e-6, key


def check_first_step(name, changes, tolerance, task=None):
    model, task, shape = one_step(name, changes, task)
    member, chain = PackMember(model, task), model._chain(shape.steps)
    kernel = NativeKernel(library("network"), chain, shape, [member], model.bfloat16)
    (loss,) = kernel.train([member])
    assert_first_step(model, task, shape, loss, kernel.numbers[member][1], tolerance)
