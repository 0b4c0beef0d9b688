"""Recurrent layers: torch's own, and the same equations written out where torch has none."""

from functools import partial

import torch
from torch import Tensor, nn
from torch.nn import functional

from bglp.learners.compiled.chain import GATES, Activation, CellKind


def recurrent_layer(
    cell: CellKind, inputs: int, units: int, bidirectional: bool, activation: Activation
) -> nn.Module:
    """Build one layer, which takes (rows, steps, inputs) and first returns every step's output."""
    layer: nn.Module
    if cell == "rnn":
        layer = nn.RNN(inputs, units, 1, activation, batch_first=True, bidirectional=bidirectional)
    elif cell == "peephole" or activation == "relu":
        layer = Stepwise(cell, inputs, units, bidirectional, activation)
    else:
        kind = nn.GRU if cell == "gru" else nn.LSTM
        layer = kind(inputs, units, batch_first=True, bidirectional=bidirectional)

    # A gate has one bias, so torch's second stays at zero. Only a GRU's candidate has two.
    for name, bias in layer.named_parameters():
        if name.startswith("bias_hh") and cell == "gru":
            nn.init.zeros_(bias[: 2 * units])
            bias.register_hook(partial(_without_first, 2 * units))
        elif name.startswith("bias_hh"):
            nn.init.zeros_(bias).requires_grad_(False)
    return layer


class Stepwise(nn.Module):
    """`nn.LSTM` or `nn.GRU`, with their parameters, but with peepholes or another activation."""

    def __init__(
        self, cell: CellKind, inputs: int, units: int, bidirectional: bool, activation: Activation
    ) -> None:
        super().__init__()
        self.cell, self.units, self.activation = cell, units, getattr(torch, activation)
        self.directions = ("l0", "l0_reverse") if bidirectional else ("l0",)
        rows = GATES[cell] * units
        shapes = {"weight_ih": [rows, inputs], "weight_hh": [rows, units]}
        shapes |= {"bias_ih": [rows], "bias_hh": [rows]}
        if cell == "peephole":
            shapes["peepholes"] = [3, units]
        for direction in self.directions:
            for name, shape in shapes.items():
                start = torch.empty(shape).uniform_(-(units**-0.5), units**-0.5)
                self.register_parameter(f"{name}_{direction}", nn.Parameter(start))

    def forward(self, x: Tensor) -> tuple[Tensor]:
        outputs = [self._one_direction(x, "l0")]
        if "l0_reverse" in self.directions:
            outputs.append(self._one_direction(x.flip(1), "l0_reverse").flip(1))
        return (torch.cat(outputs, -1),)

    def _one_direction(self, x: Tensor, direction: str) -> Tensor:
        def linear(source: Tensor, of: str) -> Tensor:
            weight, bias = (getattr(self, f"{n}_{of}_{direction}") for n in ("weight", "bias"))
            return functional.linear(source, weight, bias)

        peepholes = getattr(self, f"peepholes_{direction}", None)
        hidden = memory = x.new_zeros(len(x), self.units)
        outputs = []
        for of_input in linear(x, "ih").unbind(1):
            if self.cell == "gru":
                hidden = self._gru(of_input, linear(hidden, "hh"), hidden)
            else:
                hidden, memory = self._lstm(of_input + linear(hidden, "hh"), memory, peepholes)
            outputs.append(hidden)
        return torch.stack(outputs, 1)

    def _gru(self, of_input: Tensor, of_hidden: Tensor, hidden: Tensor) -> Tensor:
        reset, update, _ = (of_input + of_hidden).sigmoid().chunk(3, -1)
        candidate = of_input[:, -self.units :] + reset * of_hidden[:, -self.units :]
        return (1 - update) * self.activation(candidate) + update * hidden

    def _lstm(
        self, gates: Tensor, memory: Tensor, peepholes: Tensor | None
    ) -> tuple[Tensor, Tensor]:
        input_gate, forget_gate, candidate, output_gate = gates.chunk(4, -1)
        if peepholes is not None:
            input_gate = input_gate + peepholes[0] * memory
            forget_gate = forget_gate + peepholes[1] * memory
        memory = forget_gate.sigmoid() * memory + input_gate.sigmoid() * self.activation(candidate)
        if peepholes is not None:
            output_gate = output_gate + peepholes[2] * memory
        return output_gate.sigmoid() * self.activation(memory), memory


def _without_first(count: int, gradient: Tensor) -> Tensor:
    return functional.pad(gradient[count:], (count, 0))
