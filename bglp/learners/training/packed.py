"""The kernel for modules that vmap can stack: a pack of members takes each step together."""

from collections.abc import Mapping, Sequence
from functools import partial

import numpy as np
import torch
from torch import Tensor

from bglp.learners.training.loop import GATHER_ROWS, TorchKernel
from bglp.learners.training.member import BETAS, Epoch, PackMember
from bglp.learners.training.modules import epoch_seed, gather, reseed, seeded
from bglp.learners.training.objective import Batch, Objective, trainable
from bglp.learners.training.stacked import PROBE_ROWS, Stacked, batchable_operations

PACK_NUMBERS = {"cpu": 2**21}
"""Weights and activations of one pack. A CPU is fastest while they stay near its cache."""


class PackedKernel(TorchKernel):
    """Trains packs of members together, with vmap."""

    def __init__(
        self, objectives: Mapping[PackMember, Objective], template: Objective, device: str
    ) -> None:
        super().__init__(objectives, device)
        self._activations, self._draws = _measure(template, next(iter(self.tables.values())))
        self.template = template.to(device)
        self._parts = {name: Stacked(part) for name, part in template.named_children()}
        self._shapes = [weight.shape for weight in trainable(template)]
        self._sizes = [shape.numel() for shape in self._shapes]
        self._numbers = {member: self._flatten(own) for member, own in self.objectives.items()}

    def pack_size(self, batch: int) -> int:
        numbers = 4 * sum(self._sizes) + batch * self._activations
        return max(1, PACK_NUMBERS.get(torch.device(self.device).type, 2**24) // numbers)

    def train(self, members: Sequence[PackMember]) -> list[float]:
        turns = [(member, member.next_epoch()) for member in members]
        turns.sort(key=lambda turn: (turn[0].batch, -len(turn[1].rows)))
        losses: dict[PackMember, float] = {}
        while turns:
            batch = turns[0][0].batch
            pack = [turn for turn in turns[: self.pack_size(batch)] if turn[0].batch == batch]
            losses.update(zip(dict(pack), self.epoch(pack).tolist(), strict=True))
            turns = turns[len(pack) :]
        return [losses[member] for member in members]

    def snapshot(self, member: PackMember) -> list[Tensor]:
        """Return a member's weights, moments and buffers, which are all that can change."""
        return [self._numbers[member], *(x.detach() for x in self._fixed(self.objectives[member]))]

    def restore(self, member: PackMember, snapshot: list[Tensor]) -> None:
        for own, saved in zip(self.snapshot(member), snapshot, strict=True):
            own.copy_(saved)

    @batchable_operations()
    def epoch(self, pack: list[tuple[PackMember, Epoch]]) -> Tensor:
        """Train the pack for one epoch.

        Longest epoch first, so the members with steps left are always the leading ones.
        """
        reseed(epoch_seed(pack[0][1].number), self.device)
        numbers = torch.stack([self._numbers[member] for member, _ in pack], 1)
        own_fixed = [self._fixed(self.objectives[member]) for member, _ in pack]
        fixed = [torch.stack(copies) for copies in zip(*own_fixed, strict=True)]
        lengths = [len(epoch.rows) for _, epoch in pack]
        losses = torch.zeros(len(pack), device=self.device)
        start = 0
        while active := sum(length > start for length in lengths):
            stop = min(lengths[active - 1], start + max(1, GATHER_ROWS // pack[0][0].batch))
            adam = np.stack([epoch.adam[start:stop] for _, epoch in pack[:active]], 2)
            batches = [gather(self.tables[m], epoch.rows[start:stop]) for m, epoch in pack[:active]]
            columns = (torch.stack(column, 1) for column in zip(*batches, strict=True))
            step = partial(self._step, numbers[:, :active], [x[:active] for x in fixed])
            rates = torch.from_numpy(adam).to(self.device)[..., None]
            for rate, *batch in zip(rates, *columns, strict=True):
                losses[:active] += step(Batch.of(pack[0][0].tables, batch), rate)
            start = stop
        for place, (member, _) in enumerate(pack):
            self._numbers[member].copy_(numbers[:, place])
            for own, stacked in zip(own_fixed[place], fixed, strict=True):
                own.copy_(stacked[place])
        return losses / torch.tensor(lengths, device=self.device)

    def _step(self, numbers: Tensor, fixed: list[Tensor], batch: Batch, rates: Tensor) -> Tensor:
        weights, mean, square = numbers
        size, epsilon, shrink = rates
        leaf = weights.detach().requires_grad_()
        pieces = zip(leaf.split_with_sizes(self._sizes, 1), self._shapes, strict=True)
        learned, others = (piece.view(-1, *shape) for piece, shape in pieces), iter(fixed)
        alone = len(weights) == 1 and not self._draws
        parts = {}
        for name, part in self._parts.items():
            tensors = [next(learned) for _ in part.learned] + [next(others) for _ in part.fixed]
            parts[name] = partial(part.alone if alone else part, tensors)
        own, total = self.template(batch, parts)
        (gradient,) = torch.autograd.grad(total.sum(), leaf)
        mean.lerp_(gradient, 1 - BETAS[0])
        square.lerp_(gradient.square_(), 1 - BETAS[1])
        if self.template.settings.weight_decay:
            weights.mul_(shrink)
        weights.addcdiv_(mean, torch.sqrt(square, out=gradient).add_(epsilon).div_(size), value=-1)
        return own.detach()

    def _flatten(self, objective: Objective) -> Tensor:
        """Return the weights and Adam's two moments as one tensor.

        The module's parameters become views of its first row.
        """
        numbers = torch.zeros(3, sum(self._sizes), device=self.device)
        for weight, piece in zip(trainable(objective), numbers[0].split(self._sizes), strict=True):
            weight.data = piece.view(weight.shape).copy_(weight.detach())
        return numbers

    def _fixed(self, objective: Objective) -> list[Tensor]:
        parts = self._parts.items()
        return [x for name, part in parts for x in part.fixed_of(objective.get_submodule(name))]


def _measure(template: Objective, tables: Mapping[str, Tensor]) -> tuple[int, bool]:
    """Return how many activations a row keeps for the backward pass, and if noise is drawn."""
    weights = {weight.untyped_storage().data_ptr() for weight in template.parameters()}
    saved: dict[int, int] = {}

    def count(tensor: Tensor) -> Tensor:
        saved[tensor.untyped_storage().data_ptr()] = tensor.numel()
        return tensor

    zeros = (torch.zeros(PROBE_ROWS, *x.shape[1:], dtype=x.dtype) for x in tables.values())
    batch = Batch.of(tables, zeros)
    with (
        seeded(0),
        torch.enable_grad(),
        torch.autograd.graph.saved_tensors_hooks(count, lambda x: x),
    ):
        before = torch.get_rng_state()
        template(batch)
        draws = not torch.equal(before, torch.get_rng_state())
    return sum(size for place, size in saved.items() if place not in weights) // PROBE_ROWS, draws
