"""The kernel for chains on a CPU: C takes one member through a whole epoch, in cache."""

import ctypes
from collections.abc import Mapping, Sequence
from ctypes import byref, c_char_p, c_double, c_float, c_long, c_void_p
from typing import get_args

import numpy as np

from bglp.learners.base import Floats, Inputs, Shape, State
from bglp.learners.compiled.build import pointer
from bglp.learners.compiled.chain import CellKind, Chain, as_module_state
from bglp.learners.layout import Layout
from bglp.learners.training.kernel import Kernel
from bglp.learners.training.member import PackMember
from bglp.learners.training.settings import Loss, TrainingSettings

MOST_LAYERS, MOST_CONVOLUTIONS = 6, 12
ALIGNMENT = 64
TABLES = ("sequence", "static", "targets", "later", "penalties")
"""The arrays of examples, in the order of `Examples` in compiled/network.c."""
Widths, Filters = c_long * MOST_LAYERS, c_long * MOST_CONVOLUTIONS


class KernelPlan(ctypes.Structure):
    """A network and its loss as C takes them. It mirrors the struct in compiled/chain.h."""

    _fields_ = (
        *((name, c_long) for name in ("steps", "channels", "features", "outputs", "cell")),
        *((name, c_long) for name in ("relu", "directions", "training", "bfloat16", "loss")),
        ("recurrent_count", c_long),
        ("recurrent", Widths),
        ("dense_count", c_long),
        ("dense", Widths),
        ("convolution_count", c_long),
        ("convolutions", Filters),
        ("adversarial", c_float),
        ("collaborative", c_float),
    )


def can_run(chain: Chain) -> bool:
    layers = max(len(chain.recurrent), len(chain.dense))
    return layers <= MOST_LAYERS and len(chain.convolutions) <= MOST_CONVOLUTIONS


def can_train(settings: TrainingSettings) -> bool:
    """Return whether the C kernel can train by these settings.

    C takes RMSE's root after the backward pass, which is too late to weigh it against others.
    """
    return not settings.trainer and not (settings.needs_later and settings.loss.endswith("rmse"))


def describe(library: ctypes.CDLL, bfloat16: bool) -> str:
    """Name the kernel's instruction set, its compiler and the precision of its products."""
    library.network_build_name.restype = c_char_p
    precision = "bfloat16" if bfloat16 and library.network_has_bfloat16() else "float32"
    return f"C ({library.network_build_name().decode()}, {precision})"


def training_layout(chain: Chain, shape: Shape, settings: TrainingSettings) -> Layout:
    return chain.layout(shape, bool(settings.collaborative), bool(settings.adversarial))


def plan_of(
    chain: Chain, shape: Shape, settings: TrainingSettings | None, bfloat16: bool
) -> KernelPlan:
    """Describe a chain to C. Without `settings` it can only predict."""
    plan = KernelPlan(*shape[:4], get_args(CellKind).index(chain.cell), chain.activation == "relu")
    plan.directions, plan.bfloat16 = chain.directions, bfloat16
    plan.recurrent_count, plan.recurrent = len(chain.recurrent), Widths(*chain.recurrent)
    plan.dense_count, plan.dense = len(chain.dense), Widths(*chain.dense)
    plan.convolution_count = len(chain.convolutions)
    plan.convolutions = Filters(*chain.convolutions)
    if settings:
        plan.training, plan.loss = True, get_args(Loss).index(settings.loss)
        plan.adversarial, plan.collaborative = settings.adversarial, settings.collaborative
    return plan


class Predictor:
    """Forecasts in C, always in float32, so that a saved model is the same anywhere."""

    def __init__(self, library: ctypes.CDLL, chain: Chain, shape: Shape) -> None:
        self.library, self.outputs = library, shape.outputs
        self.network = _build(library, plan_of(chain, shape, None, bfloat16=False))

    def __call__(self, weights: Floats, inputs: Inputs) -> Floats:
        result = np.empty((len(inputs), self.outputs), np.float32)
        tables = _tables(inputs.arrays())
        self.library.network_predict(
            self.network, pointer(weights), _examples(tables), c_long(len(inputs)), pointer(result)
        )
        return result


class NativeKernel(Kernel):
    """Trains networks with the C kernel."""

    def __init__(
        self,
        library: ctypes.CDLL,
        chain: Chain,
        shape: Shape,
        members: Sequence[PackMember],
        bfloat16: bool,
    ) -> None:
        library.network_train.restype = c_double
        self.library, self.settings = library, members[0].settings
        self._saved = chain.layout(shape)
        self._predictor = Predictor(library, chain, shape)
        self._network = _build(library, plan_of(chain, shape, self.settings, bfloat16))
        layout = training_layout(chain, shape, self.settings)
        self.numbers = {member: np.zeros((3, sum(layout.sizes)), np.float32) for member in members}
        """The weights and Adam's two moments, which C updates in place."""
        for member, numbers in self.numbers.items():
            numbers[0] = layout.draw(member.initialiser)

    def train(self, members: Sequence[PackMember]) -> list[float]:
        return [self._epoch(member) for member in members]

    def predict(self, member: PackMember, inputs: Inputs) -> Floats:
        return self._predictor(self.numbers[member][0], inputs)

    def state(self, member: PackMember) -> State:
        return as_module_state(self._saved.to_state(self.numbers[member][0]))

    def snapshot(self, member: PackMember) -> Floats:
        return self.numbers[member]

    def restore(self, member: PackMember, snapshot: Floats) -> None:
        self.numbers[member][:] = snapshot

    def _epoch(self, member: PackMember) -> float:
        epoch, tables = member.next_epoch(), _tables(member.tables)
        steps, batch = map(c_long, epoch.rows.shape)
        numbers, rows, adam = map(pointer, (self.numbers[member], epoch.rows, epoch.adam))
        return float(
            self.library.network_train(
                self._network, numbers, _examples(tables), rows, steps, batch, adam
            )
        )


def _build(library: ctypes.CDLL, plan: KernelPlan) -> c_void_p:
    library.network_build.restype = c_long
    memory = np.zeros(library.network_build(byref(plan), None) + ALIGNMENT, np.uint8)
    network = pointer(memory[-memory.ctypes.data % ALIGNMENT :])
    library.network_build(byref(plan), network)
    return network


def _tables(arrays: Mapping[str, np.ndarray]) -> dict[str, Floats]:
    return {name: np.ascontiguousarray(array, np.float32) for name, array in arrays.items()}


def _examples(tables: Mapping[str, Floats]) -> ctypes.Array[c_void_p]:
    """Return the tables' addresses as C takes them. The caller must keep `tables` alive."""
    addresses = [tables[name].ctypes.data if name in tables else None for name in TABLES]
    return (c_void_p * len(TABLES))(*addresses)
