"""Choose the trials that each study of an experiment starts with: its `search.portfolio`.

    python experiments/portfolio.py glu_ensemble COHORT [COHORT ...]

The same random trials run on each cohort, and only validation scores are computed. Use other
cohorts than those that the experiment is reported on.
"""

import argparse
import json

import numpy as np
import yaml
from benchmarks.replay import RANDOM, Replay
from threadpoolctl import threadpool_limits

from bglp.utils.terminal import command

SETTINGS = ("per_person=false", "horizons=[30]", "split=last_days", "split.test_days=0.25")
PRICE = 0.003
"""A trial of twice the cost must have an RMSE that is lower by this share."""


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("experiment")
    parser.add_argument("cohorts", nargs="+", metavar="COHORT")
    parser.add_argument("--trials", type=int, default=40)
    parser.add_argument("--size", type=int, default=3, help="of the portfolio")
    arguments = parser.parse_args()
    replays = [on_cohort(arguments.experiment, path) for path in arguments.cohorts]
    at_random = replays[0].search.model_copy(update=RANDOM | {"trials": arguments.trials})
    with threadpool_limits(1):
        drawn = [trial.params for trial, _ in replays[0].run(at_random, seed=0)]
        measured = [[replay.alone(params) for params in drawn] for replay in replays]
    scores, seconds = np.array(measured, float).transpose(2, 0, 1)
    # The cohorts say nothing about a setting that changed nothing in them.
    portfolio = [
        {name: v for name, v in drawn[n].items() if any(r.matters(drawn[n], name) for r in replays)}
        for n in choose(scores, seconds, arguments.size)
    ]
    print(yaml.safe_dump({"portfolio": portfolio}, sort_keys=False, default_flow_style=None))


def on_cohort(experiment: str, path: str) -> Replay:
    cohort = ["dataset=files", f"dataset.path={json.dumps(path)}"]
    return Replay([f"+experiment={experiment}", *cohort, *SETTINGS])


def choose(scores: np.ndarray, seconds: np.ndarray, size: int) -> list[int]:
    """Add, one at a time, the trial (column) that most lowers the mean regret over the cohorts."""
    regret = scores / np.nanmin(scores, axis=1, keepdims=True) + PRICE * np.log2(seconds)
    left = np.flatnonzero(np.isfinite(regret).all(axis=0)).tolist()
    chosen: list[int] = []
    for _ in range(size):
        best = min(left, key=lambda n: (regret[:, [*chosen, n]].min(1).mean(), regret[:, n].mean()))
        chosen.append(best)
        left.remove(best)
    return chosen


if __name__ == "__main__":
    with command():
        main()
