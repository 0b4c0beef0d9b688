"""The MLP members of the nested lag fusion paper: a model for each person, lag and seed."""

from benchmarks.harness import Comparison
from benchmarks.members import HORIZON, PEOPLE, Job, Windows, compare, lightning
from benchmarks.plain_mlp import plain_loop, scikit_learn
from bglp.learners import Mlp

EVENTS = ("activity", "carbs", "bolus")
ROWS = 3072
BASELINES = {
    "mlp": ("stock Lightning", lightning),
    "mlp_plain_loop": ("a plain PyTorch loop", plain_loop),
    "mlp_scikit_learn": ("scikit-learn", scikit_learn),
}


def run(small: bool) -> dict[str, Comparison]:
    epochs, seeds = (2, 1) if small else (5, 5)
    learner = Mlp(hidden=100, init="he_uniform", learning_rate=0.01, batch_size=32, epochs=epochs)
    jobs = []
    for steps in (6, 12, 18, 24):
        people = [Windows((p,), (p,), ROWS, steps, EVENTS, HORIZON) for p in range(PEOPLE)]
        for seed in range(seeds):
            jobs.append(Job(learner, tuple((w, seed * PEOPLE + p) for p, w in enumerate(people))))
    work = f"MLP 100, batch 32, {epochs} epochs of {ROWS} rows"
    return {
        name: compare(f"{work}, against {label}", jobs, baseline)
        for name, (label, baseline) in BASELINES.items()
    }
