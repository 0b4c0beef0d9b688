"""The networks that the C kernel runs, and how its flat weights match their modules'.

The kernel multiplies a cell's state and its input in one product, with one bias for each gate.
torch keeps two matrices and two biases.
"""

import re
from collections.abc import Iterator
from dataclasses import dataclass
from itertools import pairwise
from typing import Literal

import numpy as np

from bglp.learners.base import Floats, Shape, State, stored
from bglp.learners.layout import Init, Layout

Activation = Literal["tanh", "relu"]
CellKind = Literal["rnn", "gru", "lstm", "peephole"]

GATES = {"rnn": 1, "gru": 3, "lstm": 4, "peephole": 4}
SUCCESSOR_WIDTHS = (50, 20)
DISCRIMINATOR_FILTERS = (20, 10)
TAPS = 3

_SUFFIXES = {"forwards": "l0", "backwards": "l0_reverse"}
_CONVOLUTION_WEIGHTS = re.compile(r"convolutions\.\d+\.weight")
_GATE_WEIGHTS = re.compile(r"((\w+)\.(\d+)\.(forwards|backwards))\.gates\.weight")


@dataclass(frozen=True)
class Chain:
    """A network of the form that the C kernel runs.

    It has recurrent layers or convolutions, if any, then dense layers that also see the features.
    """

    recurrent: tuple[int, ...] = ()
    cell: CellKind = "lstm"
    activation: Activation = "tanh"
    directions: int = 1
    dense: tuple[int, ...] = ()
    init: Init = "default"
    convolutions: tuple[int, ...] = ()
    """The widths of a TCN's convolutions. Its dense layers also see the window's last step."""

    def layout(self, shape: Shape, successor: bool = False, discriminator: bool = False) -> Layout:
        """Lay the weights out in the kernel's order.

        The auxiliary networks come last, so that the chain starts the same without them.
        """
        layout = Layout(*shape[:4], self.init)
        for name, _, inputs, units in self._recurrent_layers(shape):
            joined = 2 if self.cell == "gru" else GATES[self.cell]
            layout.reserve_dense(f"{name}.gates", units + inputs, joined * units, units)
            if self.cell == "gru":
                layout.reserve_dense(f"{name}.recalled", units, units, units)
                layout.reserve_dense(f"{name}.fresh", inputs, units, units)
            if self.cell == "peephole":
                layout.reserve(f"{name}.peepholes", (3, units), units**-0.5)
        window = shape.steps * shape.channels
        summary = self.directions * self.recurrent[-1] if self.recurrent else window
        for depth, (inputs, width) in enumerate(pairwise([shape.channels, *self.convolutions])):
            layout.reserve_dense(f"convolutions.{depth}", 2 * inputs, width)
            summary = width + shape.channels
        perceptrons = {"head": [summary + shape.static, *self.dense, shape.outputs]}
        if successor:
            seen = window + shape.static + shape.outputs
            perceptrons["successor"] = [seen, *SUCCESSOR_WIDTHS, shape.outputs]
        for name, widths in perceptrons.items():
            for depth, sizes in enumerate(pairwise(widths)):
                layout.reserve_dense(f"{name}.{depth}", *sizes)
        if discriminator:
            first, second = DISCRIMINATOR_FILTERS
            length = shape.steps + 2 * shape.outputs
            layout.reserve_dense("discriminator.first", TAPS, first)
            layout.reserve_dense("discriminator.second", TAPS * first, second)
            layout.reserve_dense("discriminator.logit", second * length, 1)
        return layout

    def flatten(self, state: State, shape: Shape) -> Floats:
        """Turn a module's state into the kernel's flat weights."""
        fused = dict(state)
        for name, pattern, inputs, units in self._recurrent_layers(shape):
            rows = GATES[self.cell] * units
            of_input = stored(state, pattern.format("weight_ih"), rows, inputs)
            of_hidden = stored(state, pattern.format("weight_hh"), rows, units)
            input_bias = stored(state, pattern.format("bias_ih"), rows)
            hidden_bias = stored(state, pattern.format("bias_hh"), rows)
            cut = 2 * units if self.cell == "gru" else rows
            fused |= {
                f"{name}.gates.weight": np.hstack([of_hidden[:cut], of_input[:cut]]),
                f"{name}.gates.bias": input_bias[:cut] + hidden_bias[:cut],
                f"{name}.recalled.weight": of_hidden[cut:],
                f"{name}.recalled.bias": hidden_bias[cut:],
                f"{name}.fresh.weight": of_input[cut:],
                f"{name}.fresh.bias": input_bias[cut:],
            }
            if self.cell == "peephole":
                fused[f"{name}.peepholes"] = stored(state, pattern.format("peepholes"), 3, units)
        for depth, (inputs, width) in enumerate(pairwise([shape.channels, *self.convolutions])):
            name = f"convolutions.{depth}.weight"
            fused[name] = stored(state, name, width, inputs, 2).swapaxes(1, 2).reshape(width, -1)
        return self.layout(shape).from_state(fused)

    def _recurrent_layers(self, shape: Shape) -> Iterator[tuple[str, str, int, int]]:
        """Yield each layer and direction: its name here and in torch, its inputs and its units."""
        inputs = shape.channels
        for depth, units in enumerate(self.recurrent):
            for way in list(_SUFFIXES)[: self.directions]:
                yield f"{self.cell}.{depth}.{way}", _torch_names(depth, way), inputs, units
            inputs = self.directions * units


def as_module_state(fused: State) -> State:
    """Give weights that are named as in `Chain.layout` the names and shapes of torch's layers."""
    state = dict(fused)
    for found in filter(None, map(_GATE_WEIGHTS.fullmatch, fused)):
        name, cell, depth, way = found.groups()
        weight, bias = state.pop(f"{name}.gates.weight"), state.pop(f"{name}.gates.bias")
        units = len(weight) // (2 if cell == "gru" else GATES[cell])
        parts = {
            "weight_ih": [weight[:, units:]],
            "weight_hh": [weight[:, :units]],
            "bias_ih": [bias],
            "bias_hh": [np.zeros_like(bias)],
        }
        if cell == "gru":
            for kind in ("weight", "bias"):
                parts[f"{kind}_ih"].append(state.pop(f"{name}.fresh.{kind}"))
                parts[f"{kind}_hh"].append(state.pop(f"{name}.recalled.{kind}"))
        if cell == "peephole":
            parts["peepholes"] = [state.pop(f"{name}.peepholes")]
        names = _torch_names(int(depth), way)
        state |= {names.format(part): np.concatenate(blocks) for part, blocks in parts.items()}
    for name in state.keys() & {"discriminator.first.weight", "discriminator.second.weight"}:
        state[name] = as_filters(state[name], TAPS)
    for name in filter(_CONVOLUTION_WEIGHTS.fullmatch, fused):
        state[name] = as_filters(state[name], 2)
    return state


def as_filters(weight: np.ndarray, taps: int) -> np.ndarray:
    """Turn a dense layer over `taps` neighbouring steps into the weight of an `nn.Conv1d`."""
    return np.ascontiguousarray(weight.reshape(len(weight), taps, -1).swapaxes(1, 2))


def _torch_names(depth: int, way: str) -> str:
    return f"recurrent.{depth}.{{}}_{_SUFFIXES[way]}"
