"""The kernel for chains on a CPU: C takes one member through a whole epoch, in cache."""

import ctypes
from collections.abc import Sequence
from ctypes import byref, c_double, c_float, c_long, c_void_p
from typing import get_args

import numpy as np

from bglp.learners.base import Floats, Inputs
from bglp.learners.compiled.build import pointer
from bglp.learners.layout import Cell, Layout, Loss
from bglp.learners.networks.chain import Chain
from bglp.learners.neural import Neural
from bglp.learners.training.member import Member

MOST_LAYERS = 6
ALIGNMENT = 64
Widths = c_long * MOST_LAYERS


class Plan(ctypes.Structure):
    """Mirrors compiled/chain.h."""

    _fields_ = (
        *((name, c_long) for name in ("steps", "channels", "features", "outputs", "cell")),
        *((name, c_long) for name in ("relu", "directions", "training", "bfloat16", "loss")),
        ("recurrent_count", c_long),
        ("recurrent", Widths),
        ("dense_count", c_long),
        ("dense", Widths),
        ("adversarial", c_float),
        ("collaborative", c_float),
    )


def covers(learner: Neural, chain: Chain) -> bool:
    """C takes RMSE's root after the backward pass, which is too late to weigh it against others."""
    shallow = max(len(chain.recurrent), len(chain.dense)) <= MOST_LAYERS
    return shallow and not (learner.needs_later and learner.loss == "rmse")


class NativeKernel:
    def __init__(self, library: ctypes.CDLL, learner: Neural, chain: Chain, layout: Layout) -> None:
        library.network_build.restype, library.network_train.restype = c_long, c_double
        self.library, self.learner, self.outputs = library, learner, layout.outputs
        plan = Plan(layout.steps, layout.channels, layout.static, layout.outputs)
        plan.cell, plan.directions = get_args(Cell).index(chain.cell), chain.directions
        plan.relu = layout.activation == "relu"
        plan.recurrent_count, plan.recurrent = len(chain.recurrent), Widths(*chain.recurrent)
        plan.dense_count, plan.dense = len(chain.dense), Widths(*chain.dense)
        self._predicting = self._build(plan)  # in float32, so a saved model is the same anywhere
        plan.training, plan.bfloat16 = True, learner.bfloat16
        plan.loss = get_args(Loss).index(learner.loss)
        plan.adversarial, plan.collaborative = learner.adversarial, learner.collaborative
        self._training = self._build(plan)

    def train(self, members: Sequence[Member]) -> list[float]:
        return [self._epoch(member) for member in members]

    def predict(self, weights: Floats, inputs: Inputs) -> Floats:
        result = np.empty((len(inputs), self.outputs), np.float32)
        tables = _tables(inputs.sequence, inputs.static)
        self.library.network_predict(
            self._predicting,
            pointer(weights),
            _examples(tables),
            c_long(len(inputs)),
            pointer(result),
        )
        return result

    def _epoch(self, member: Member) -> float:
        epoch, train = member.next_epoch(), member.train
        later = train.later if self.learner.needs_later else None
        tables = _tables(train.inputs.sequence, train.inputs.static, train.targets, later)
        steps, batch = map(c_long, epoch.rows.shape)
        numbers, rows, adam = map(pointer, (member.numbers, epoch.rows, epoch.adam))
        return float(
            self.library.network_train(
                self._training, numbers, _examples(tables), rows, steps, batch, adam
            )
        )

    def _build(self, plan: Plan) -> c_void_p:
        memory = np.zeros(self.library.network_build(byref(plan), None) + ALIGNMENT, np.uint8)
        network = pointer(memory[-memory.ctypes.data % ALIGNMENT :])
        self.library.network_build(byref(plan), network)
        return network


def _tables(*arrays: np.ndarray | None) -> list[Floats]:
    return [np.ascontiguousarray(array, np.float32) for array in arrays if array is not None]


def _examples(tables: list[Floats]) -> ctypes.Array[c_void_p]:
    """The caller keeps `tables` alive."""
    return (c_void_p * 4)(*(table.ctypes.data for table in tables))
