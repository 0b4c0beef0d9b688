"""The MLP members of the nested lag fusion paper: a model for each person, lag and seed."""

from benchmarks.harness import Comparison
from benchmarks.members import HORIZON, PEOPLE, Job, Windows, compare
from bglp.learners import Mlp

EVENTS = ("activity", "carbs", "bolus")
ROWS = 3072


def run(small: bool) -> Comparison:
    epochs, seeds = (2, 1) if small else (5, 5)
    learner = Mlp(hidden=100, init="he_uniform", learning_rate=0.01, batch_size=32, epochs=epochs)
    jobs = []
    for steps in (6, 12, 18, 24):
        people = [Windows((p,), (p,), ROWS, steps, EVENTS, HORIZON) for p in range(PEOPLE)]
        for seed in range(seeds):
            jobs.append(Job(learner, tuple((w, seed * PEOPLE + p) for p, w in enumerate(people))))
    return compare(f"MLP 100, batch 32, {epochs} epochs of {ROWS} rows", jobs)
