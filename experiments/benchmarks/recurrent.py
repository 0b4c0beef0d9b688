"""Glu-Ensemble's 90 members, over folds of people."""

from itertools import count, product

from benchmarks.harness import Comparison
from benchmarks.members import PEOPLE, Job, Windows, compare
from bglp.learners import BiLstm, Gru, Lstm, Rnn, StackedLstm


def run(small: bool) -> Comparison:
    folds, rows = (2, 1024) if small else (3, 6144)
    held = [tuple(range(fold, PEOPLE, folds)) for fold in range(folds)]
    splits = [(tuple(p for p in range(PEOPLE) if p not in test), test) for test in held]
    seeds = count()
    grid = product((Rnn, Lstm, StackedLstm, BiLstm, Gru), (12, 24, 36), (1, 2, 3), (128, 256))
    jobs = [
        Job(
            kind(hidden_per_input=factor, batch_size=batch, epochs=1, loss="rmse"),
            tuple((Windows(train, test, rows, steps), next(seeds)) for train, test in splits),
        )
        for kind, steps, factor, batch in grid
    ]
    members = "90 recurrent members (bglp multiplies in bfloat16 where the CPU gains by it)"
    return compare(f"{members} x {folds} folds, an epoch of {rows} rows", jobs)
