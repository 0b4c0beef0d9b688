"""How fast each kernel trains each shape of network: the figures behind the rule that picks one."""

import math
import time
from unittest.mock import patch

import numpy as np
import torch

from bglp.learners import BiLstmAttention, Examples, Gru, Inputs, Lstm, Mlp, Nhits, Problem, Rnn
from bglp.learners.layout import Layout
from bglp.learners.networks import recurrent
from bglp.learners.neural import Neural
from bglp.learners.training.kernels import Kernel, choose
from bglp.learners.training.member import Member
from bglp.learners.training.native import NativeKernel
from bglp.learners.training.objective import Objective
from bglp.learners.training.packed import PackedKernel
from bglp.terminal import say, show_table

MEMBERS, ROWS, STEPS = 12, 1024, 12
SHAPES = [
    Mlp(hidden=100, batch_size=32),
    Mlp(hidden=100, batch_size=256),
    Mlp(hidden=256, layers=2, batch_size=256),
    Mlp(hidden=1024, layers=2, batch_size=1024),
    Rnn(hidden=24, batch_size=128),
    Gru(hidden=72, batch_size=256),
    Lstm(hidden=12, batch_size=32),
    Lstm(hidden=24, batch_size=32),
    Lstm(hidden=24, batch_size=128),
    Lstm(hidden=72, batch_size=256),
    Lstm(hidden=200, batch_size=32),
    Lstm(hidden=400, batch_size=256),
    BiLstmAttention(hidden=24, batch_size=128),
    Nhits(hidden=128, batch_size=128),
]


def rates(learner: Neural) -> list[float | None]:
    random = np.random.default_rng(0)
    inputs = Inputs(random.random((ROWS, STEPS, 1), np.float32), np.empty((ROWS, 0), np.float32))
    train = Examples(inputs, random.random((ROWS, 1), np.float32))
    layout = Layout.of(inputs, 1)
    network = learner.network(layout)

    def rate(kernel: Kernel, members: int, fused_from: float = recurrent.NATIVE_FROM) -> float:
        """Training rows in a second of CPU time, at best."""
        times: list[float] = []
        with patch.object(recurrent, "NATIVE_FROM", fused_from):
            while len(times) < 3 or sum(times) < 0.3:
                pack = [Member(learner, Problem(train, None, i), layout) for i in range(members)]
                start = time.process_time()
                kernel.train(pack)
                times.append(time.process_time() - start)
        return members * ROWS / min(times)

    def compiled(bfloat16: bool) -> float | None:
        objective = Objective(learner.model_copy(update={"bfloat16": bfloat16}), network, layout)
        kernel = choose(objective, layout, "cpu")
        return rate(kernel, 1) if isinstance(kernel, NativeKernel) else None

    packed = PackedKernel(Objective(learner, network, layout), layout, "cpu")
    members = min(MEMBERS, packed.pack_size(learner.batch_size))
    has_lstm = any(name.startswith("lstm") for name in layout.shapes)
    return [
        rate(packed, 1),
        rate(packed, members, fused_from=math.inf),
        rate(packed, members, fused_from=0) if has_lstm else None,
        compiled(bfloat16=False),
        compiled(bfloat16=True),
    ]


def main() -> None:
    torch.set_num_threads(1)
    torch.set_flush_denormal(True)
    say(f"Thousands of training rows a second on one thread, with windows of {STEPS} steps")
    rows = []
    for learner in SHAPES:
        name = f"{type(learner).__name__} {'-'.join(map(str, learner.widths(STEPS)))}"
        figures = [f"{rate / 1000:.1f}" if rate else "" for rate in rates(learner)]
        rows.append([name, str(learner.batch_size), *figures])
    show_table(["", "batch", "alone", "packed", "packed, fused LSTM", "C", "C, bfloat16"], rows)


if __name__ == "__main__":
    main()
