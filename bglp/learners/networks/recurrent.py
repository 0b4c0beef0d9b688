"""Recurrent layers, with torch.nn's equations and order of gates."""

import warnings
from collections.abc import Sequence

import torch
from torch import Tensor

from bglp.learners.layout import Cell, Layout
from bglp.learners.networks.layers import Dense, Weights

GATES = {"rnn": 1, "gru": 2, "lstm": 4, "peephole": 4}
NATIVE_FROM = 1024
"""Rows x units from which torch's LSTM, a member at a time, beats a packed loop over steps."""


class Sweep:
    """One cell run over (members, rows, steps, inputs), giving its output at every step."""

    def __init__(self, layout: Layout, name: str, cell: Cell, inputs: int, units: int) -> None:
        self.cell, self.units = cell, units
        self.activation = getattr(torch, layout.activation)
        self.gates = Dense(layout, f"{name}.gates", units + inputs, GATES[cell] * units, units)
        if cell == "gru":
            self.recalled = Dense(layout, f"{name}.recalled", units, units, units)
            self.fresh = Dense(layout, f"{name}.fresh", inputs, units, units)
        if cell == "peephole":
            self.peepholes = layout.reserve(f"{name}.peepholes", (3, units), units**-0.5)

    def __call__(self, weights: Weights, x: Tensor) -> Tensor:
        members, rows = x.shape[:2]
        fusable = self.cell == "lstm" and self.activation is torch.tanh
        if fusable and (members == 1 or rows * self.units >= NATIVE_FROM):
            return self.native_lstm(weights, x)
        return self.packed(weights, x)

    def packed(self, weights: Weights, x: Tensor) -> Tensor:
        hidden = memory = x.new_zeros(*x.shape[:2], self.units)
        outputs = []
        for now in x.unbind(2):
            gates = self.gates(weights, torch.cat([hidden, now], -1))
            if self.cell == "rnn":
                hidden = self.activation(gates)
            elif self.cell == "gru":
                reset, keep = gates.sigmoid().chunk(2, -1)
                candidate = self.fresh(weights, now) + reset * self.recalled(weights, hidden)
                hidden = torch.lerp(self.activation(candidate), hidden, keep)
            else:
                hidden, memory = self._lstm_step(weights, gates, memory)
            outputs.append(hidden)
        return torch.stack(outputs, 2)

    def _lstm_step(self, weights: Weights, gates: Tensor, memory: Tensor) -> tuple[Tensor, Tensor]:
        admit, keep, candidate, emit = gates.chunk(4, -1)
        peeps = weights[self.peepholes].chunk(3, 1) if self.cell == "peephole" else None
        if peeps:
            admit, keep = admit + peeps[0] * memory, keep + peeps[1] * memory
        memory = keep.sigmoid() * memory + admit.sigmoid() * self.activation(candidate)
        if peeps:
            emit = emit + peeps[2] * memory
        return emit.sigmoid() * self.activation(memory), memory

    def native_lstm(self, weights: Weights, x: Tensor) -> Tensor:
        start = [x.new_zeros(1, x.shape[1], self.units)] * 2
        training = torch.is_grad_enabled()
        outputs = []
        members = zip(x, weights[self.gates.weight], weights[self.gates.bias], strict=True)
        with warnings.catch_warnings():
            warnings.filterwarnings("ignore", "RNN module weights")  # cuDNN copies them
            for rows, weight, bias in members:
                of_hidden, of_input = (w.contiguous() for w in weight.tensor_split([self.units], 1))
                own = [of_input, of_hidden, bias.contiguous(), torch.zeros_like(bias)]
                outputs.append(torch.lstm(rows, start, own, True, 1, 0.0, training, False, True)[0])
        return torch.stack(outputs)


class Recurrence:
    """A stack of recurrent layers, each with a sweep forwards in time and perhaps one backwards."""

    def __init__(
        self, layout: Layout, cell: Cell, inputs: int, widths: Sequence[int], directions: int
    ) -> None:
        self.layers = []
        for depth, units in enumerate(widths):
            names = [f"{cell}.{depth}.{way}" for way in ("forwards", "backwards")[:directions]]
            self.layers.append([Sweep(layout, name, cell, inputs, units) for name in names])
            inputs = directions * units
        self.outputs = inputs

    def __call__(self, weights: Weights, x: Tensor) -> tuple[Tensor, Tensor]:
        """The top layer's output at every step, and what its sweeps end on."""
        for forwards, *backwards in self.layers:
            ahead = forwards(weights, x)
            behind = [sweep(weights, x.flip(2)).flip(2) for sweep in backwards]
            x = torch.cat([ahead, *behind], -1)
        return x, torch.cat([ahead[:, :, -1], *(states[:, :, 0] for states in behind)], -1)
