"""How fast each kernel trains each shape of network: the figures behind the rule that picks one."""

import time
from collections.abc import Callable

import numpy as np
import torch

from bglp import learners
from bglp.learners import Examples, Inputs, Problem
from bglp.learners.base import Shape
from bglp.learners.neural import Neural
from bglp.learners.training.kernel import Kernel
from bglp.learners.training.loop import LoopKernel
from bglp.learners.training.member import PackMember
from bglp.learners.training.native import NativeKernel
from bglp.learners.training.packed import PackedKernel
from bglp.utils.terminal import say, show_table

MEMBERS, ROWS = 12, 1024
SHAPE = Shape(steps=12, channels=1, static=0, outputs=1)
NETWORKS = [
    learners.Mlp(hidden=100, batch_size=32),
    learners.Mlp(hidden=100, batch_size=256),
    learners.Mlp(hidden=256, layers=2, batch_size=256),
    learners.Mlp(hidden=1024, layers=2, batch_size=1024),
    learners.Rnn(hidden=24, batch_size=128),
    learners.Gru(hidden=72, batch_size=256),
    learners.Lstm(hidden=24, batch_size=32),
    learners.Lstm(hidden=72, batch_size=256),
    learners.Lstm(hidden=400, batch_size=256),
    learners.BiLstmAttention(hidden=24, batch_size=128),
    learners.Nhits(hidden=128, batch_size=128),
    learners.Tcn(hidden=32, batch_size=128),
    learners.Transformer(hidden=32, batch_size=128),
    learners.PatchTst(hidden=16, batch_size=128),
]


def rates(learner: Neural) -> list[float | None]:
    """Training rows in a second of CPU time, at best, for each kernel that can run the network."""
    random = np.random.default_rng(0)
    sequence = random.random((ROWS, SHAPE.steps, SHAPE.channels), np.float32)
    inputs = Inputs(sequence, np.empty((ROWS, 0), np.float32))
    train = Examples(inputs, random.random((ROWS, 1), np.float32))

    def rate(count: int, kernel_for: Callable[[list[PackMember]], Kernel]) -> float:
        endless = learner.model_copy(update={"epochs": 10**6})
        members = [PackMember(endless, Problem(train, None, seed)) for seed in range(count)]
        kernel, times = kernel_for(members), []
        while len(times) < 3 or sum(times) < 0.3:
            start = time.process_time()
            kernel.train(members)
            times.append(time.process_time() - start)
        return count * ROWS / min(times)

    def started(members: list[PackMember]) -> dict:
        return {member: learner._start(member, SHAPE) for member in members}

    def packed(members: list[PackMember]) -> Kernel:
        return PackedKernel(started(members), learner._objective(SHAPE, 0), "cpu")

    def in_c(bfloat16: bool) -> float | None:
        if not (compiled := learner._compiled(SHAPE, "cpu")):
            return None
        return rate(1, lambda members: NativeKernel(*compiled, SHAPE, members, bfloat16))

    return [
        rate(1, lambda members: LoopKernel(started(members), "cpu")),
        rate(MEMBERS, packed) if learner._can_stack(SHAPE) else None,
        in_c(bfloat16=False),
        in_c(bfloat16=True),
    ]


def main() -> None:
    torch.set_num_threads(1)
    torch.set_flush_denormal(True)
    say(f"Thousands of training rows a second on one thread, with windows of {SHAPE.steps} steps")
    rows = []
    for learner in NETWORKS:
        name = f"{type(learner).__name__} {'-'.join(map(str, learner.widths(SHAPE.steps)))}"
        figures = [f"{rate / 1000:.1f}" if rate else "" for rate in rates(learner)]
        rows.append([name, str(learner.batch_size), *figures])
    show_table(["", "batch", "loop", "vmap", "C", "C, bfloat16"], rows)
