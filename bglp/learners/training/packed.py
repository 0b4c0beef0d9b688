"""The kernel for any network on any device: autograd, with the members on a leading axis."""

import warnings
from collections.abc import Sequence

import numpy as np
import torch
from torch import Tensor

from bglp.learners.base import Examples, Floats, Inputs
from bglp.learners.layout import Layout
from bglp.learners.networks.layers import unflatten
from bglp.learners.training.member import BETAS, Epoch, Member
from bglp.learners.training.objective import Batch, Objective

GATHER_ROWS = 4096
"""Rows of a member that are put in batch order at a time."""
PREDICT_ROWS = {"cpu": 1024}
PACK_NUMBERS = {"cpu": 2**19}
"""Weights and activations of one pack. A CPU is fastest while they stay near its cache."""


class PackedKernel:
    def __init__(self, objective: Objective, layout: Layout, device: str) -> None:
        self.objective, self.layout, self.device = objective, layout, torch.device(device)
        self._resident: dict[int, list[Tensor]] = {}

    def pack_size(self, batch: int) -> int:
        widths = sum(shape[0] for shape in self.layout.shapes.values() if len(shape) == 1)
        numbers = 4 * sum(self.layout.sizes) + batch * widths
        return max(1, PACK_NUMBERS.get(self.device.type, 2**24) // numbers)

    def train(self, members: Sequence[Member]) -> list[float]:
        turns = [(member, member.next_epoch()) for member in members]
        turns.sort(key=lambda turn: (turn[0].batch, -len(turn[1].rows)))
        losses: dict[Member, float] = {}
        while turns:
            batch = turns[0][0].batch
            pack = [turn for turn in turns[: self.pack_size(batch)] if turn[0].batch == batch]
            losses.update(zip((member for member, _ in pack), self._epoch(pack), strict=True))
            turns = turns[len(pack) :]
        return [losses[member] for member in members]

    def predict(self, weights: Floats, inputs: Inputs) -> Floats:
        result = np.empty((len(inputs), self.layout.outputs), np.float32)
        chunk = PREDICT_ROWS.get(self.device.type, 16384)
        with torch.inference_mode():
            named = unflatten(self.layout, self._tensor(weights[None]))
            for start in range(0, len(inputs), chunk):
                part = slice(start, start + chunk)
                rows = (self._tensor(x[None, part]) for x in (inputs.sequence, inputs.static))
                result[part] = self.objective.network(named, *rows)[0].cpu().numpy()
        return result

    def _epoch(self, pack: list[tuple[Member, Epoch]]) -> list[float]:
        """Longest epoch first, so the members with steps left are always the leading ones."""
        numbers = self._tensor(np.stack([member.numbers for member, _ in pack], 1))
        lengths = [len(epoch.rows) for _, epoch in pack]
        losses = torch.zeros(len(pack), device=self.device)
        start = 0
        while active := sum(length > start for length in lengths):
            stop = min(lengths[active - 1], start + max(1, GATHER_ROWS // pack[0][0].batch))
            adam = np.stack([epoch.adam[start:stop] for _, epoch in pack[:active]], 2)
            batches = [self._gather(m.train, epoch.rows[start:stop]) for m, epoch in pack[:active]]
            columns = (torch.stack(column, 1) for column in zip(*batches, strict=True))
            for rates, *batch in zip(self._tensor(adam)[..., None], *columns, strict=True):
                losses[:active] += self._step(numbers[:, :active], Batch(*batch), rates)
            start = stop
        for (member, _), own in zip(pack, numbers.cpu().unbind(1), strict=True):
            member.numbers[:] = own.numpy()
        return (losses.cpu().numpy() / lengths).tolist()

    def _step(self, numbers: Tensor, batch: Batch, rates: Tensor) -> Tensor:
        weights, mean, square = numbers
        size, epsilon, shrink = rates
        leaf = weights.detach().requires_grad_()
        with torch.enable_grad():
            own, total = self.objective(unflatten(self.layout, leaf), batch)
            (gradient,) = torch.autograd.grad(total.sum(), leaf)
        mean.lerp_(gradient, 1 - BETAS[0])
        square.lerp_(gradient.square_(), 1 - BETAS[1])
        if self.objective.learner.weight_decay:
            weights.mul_(shrink)
        weights.addcdiv_(mean, torch.sqrt(square, out=gradient).add_(epsilon).div_(size), value=-1)
        return own.detach()

    def _gather(self, examples: Examples, rows: np.ndarray) -> list[Tensor]:
        if id(examples) not in self._resident:
            arrays = [examples.inputs.sequence, examples.inputs.static, examples.targets]
            if self.objective.learner.needs_later and examples.later is not None:
                arrays.append(examples.later)
            self._resident[id(examples)] = [self._tensor(array) for array in arrays]
        index = torch.from_numpy(rows.ravel()).to(self.device)
        return [
            x.index_select(0, index).unflatten(0, rows.shape) for x in self._resident[id(examples)]
        ]

    def _tensor(self, array: np.ndarray) -> Tensor:
        with warnings.catch_warnings():  # Ray's arrays are read-only, and are only read
            warnings.filterwarnings("ignore", "The given NumPy array is not writable")
            return torch.from_numpy(np.ascontiguousarray(array, np.float32)).to(self.device)
