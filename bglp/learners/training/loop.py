"""The kernel for any module: one member at a time, with its examples resident on the device."""

from collections.abc import Mapping, Sequence
from typing import Any

import torch

from bglp.learners.base import Fitted, Floats, Inputs, State
from bglp.learners.training.attributes import ModuleState
from bglp.learners.training.kernel import Kernel
from bglp.learners.training.member import BETAS, EPSILON, PackMember
from bglp.learners.training.modules import (
    epoch_seed,
    forecast,
    gather,
    reseed,
    resident,
    seeded,
    training_arithmetic,
    weights_of,
)
from bglp.learners.training.objective import Batch, Objective, trainable

GATHER_ROWS = 4096
"""Rows of a member that are put in batch order at a time."""


class TorchKernel(Kernel):
    """A kernel that runs in torch. Each member has a module, which is up to date between epochs."""

    def __init__(self, objectives: Mapping[PackMember, Objective], device: str) -> None:
        self.device = device
        self.objectives = {member: own.to(device) for member, own in objectives.items()}
        self.tables = {member: resident(member.tables, device) for member in objectives}

    def fit(self, members: Sequence[PackMember]) -> list[Fitted]:
        with seeded(0, self.device), training_arithmetic(self.device):
            return super().fit(members)

    def predict(self, member: PackMember, inputs: Inputs) -> Floats:
        outputs = member.problem.train.targets.shape[1]
        network = self.objectives[member].network
        return forecast(network, inputs, outputs, self.device, member.settings.own_quantiles)

    def state(self, member: PackMember) -> State:
        return weights_of(self.objectives[member].network)


class LoopKernel(TorchKernel):
    """Trains one member after another, in a plain loop."""

    def __init__(self, objectives: Mapping[PackMember, Objective], device: str) -> None:
        super().__init__(objectives, device)
        self._optimizers = {member: adamw(own) for member, own in self.objectives.items()}
        self._states = {m: ModuleState(own) for m, own in self.objectives.items() if m.monitor.save}

    def snapshot(self, member: PackMember) -> Any:
        self._optimizers[member].zero_grad()
        return self._states[member].snapshot(), self._optimizers[member].state_dict()

    def restore(self, member: PackMember, snapshot: Any) -> None:
        self._states[member].restore(snapshot[0])
        self._optimizers[member].load_state_dict(snapshot[1])

    def train(self, members: Sequence[PackMember]) -> list[float]:
        return [float(self.epoch(member)) for member in members]

    def epoch(self, member: PackMember) -> torch.Tensor:
        objective, optimizer = self.objectives[member], self._optimizers[member]
        epoch, at_once = member.next_epoch(), max(1, GATHER_ROWS // member.batch)
        reseed(epoch_seed(epoch.number), self.device)
        losses = torch.zeros((), device=self.device)
        for start in range(0, len(epoch.rows), at_once):
            steps = slice(start, start + at_once)
            columns = gather(self.tables[member], epoch.rows[steps])
            for rate, *batch in zip(epoch.rates[steps].tolist(), *columns, strict=True):
                optimizer.param_groups[0]["lr"] = rate
                optimizer.zero_grad()
                own, total = objective(Batch.of(member.tables, batch))
                total.backward()
                optimizer.step()
                losses += own.detach()
        return losses / len(epoch.rows)


def adamw(objective: Objective, fuse: bool = True) -> torch.optim.AdamW:
    settings, parameters = objective.settings, trainable(objective)
    fusable = all(p.is_floating_point() and p.device.type in ("cpu", "cuda") for p in parameters)
    return torch.optim.AdamW(
        parameters,
        settings.learning_rate,
        BETAS,
        EPSILON,
        settings.weight_decay,
        fused=fuse and fusable,
    )
