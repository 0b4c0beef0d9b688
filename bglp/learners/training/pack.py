"""Many members of one shape, trained in one Lightning module."""

import copy
from collections.abc import Sequence

import numpy as np
import torch
from pytorch_lightning import LightningModule

from bglp.errors import InputError
from bglp.learners.base import Fitted, Problem
from bglp.learners.layout import Layout, Loss
from bglp.learners.neural import Neural
from bglp.learners.training.kernels import Kernel, choose
from bglp.learners.training.member import Member
from bglp.learners.training.objective import Objective, error
from bglp.learners.training.quiet import fit_quietly


class Pack(LightningModule):
    """A Lightning step is a whole epoch of every member that is still learning.

    An optimiser step of these networks takes less time than Lightning's hooks around one.
    """

    def __init__(self, kernel: Kernel, members: Sequence[Member], loss: Loss) -> None:
        super().__init__()
        self.automatic_optimization = False
        self.kernel, self.learning, self.loss = kernel, members, loss

    def configure_optimizers(self) -> None:
        """None: each member has its own Adam state and rates, which the kernel applies."""

    def training_step(self, epoch: int) -> None:
        for member, loss in zip(self.learning, self.kernel.train(self.learning), strict=True):
            if held := member.validation:
                forecast = torch.from_numpy(self.kernel.predict(member.numbers[0], held.inputs))
                targets = torch.from_numpy(np.array(held.targets, np.float32))
                loss = error(self.loss, forecast, targets).item()
            member.end_epoch(loss)
        self.learning = [member for member in self.learning if not member.done]
        self.trainer.should_stop = not self.learning


def fit(learner: Neural, problems: Sequence[Problem], device: str) -> list[Fitted]:
    if not problems:
        return []
    first = problems[0].train
    layout = learner.layout(first.inputs, first.targets.shape[1])
    for problem in problems:
        _check(learner, problem, layout)
    network = learner.network(layout)
    stem = copy.deepcopy(layout)
    kernel = choose(Objective(learner, network, layout), layout, device)
    members = [Member(learner, problem, layout) for problem in problems]
    fit_quietly(Pack(kernel, members, learner.loss), range(learner.epochs), device)
    return [Fitted(stem.to_state(member.final_weights()), member.curve) for member in members]


def _check(learner: Neural, problem: Problem, layout: Layout) -> None:
    if not len(problem.train.inputs):
        raise InputError("there are no examples to train a network on")
    if learner.needs_later and problem.train.later is None:
        raise InputError("adversarial and collaborative training need readings after the horizon")
    for examples in filter(None, (problem.train, problem.validation)):
        rows = len(examples.inputs)
        found = examples.inputs.sequence.shape, examples.inputs.static.shape, examples.targets.shape
        wanted = (
            (rows, layout.steps, layout.channels),
            (rows, layout.static),
            (rows, layout.outputs),
        )
        later = examples.later if learner.needs_later and examples is problem.train else None
        if found != wanted or (later is not None and later.shape != examples.targets.shape):
            raise ValueError(f"the problems of one fit must share shapes: {found} is not {wanted}")
