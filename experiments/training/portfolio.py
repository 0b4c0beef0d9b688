"""Choose the trials that each study of an experiment starts with: its `search.portfolio`.

    python experiments/portfolio.py glu_ensemble COHORT [COHORT ...]

The same random trials run on each cohort, and only validation scores are computed. Use other
cohorts than those that the experiment is reported on.

The portfolios in conf/search come from the first 100 people of Colas, the first 30 of Weinstock and
the first 4 of Bris-T1D, in 12 to 32 trials. Glu-Ensemble's took `--trials 300 --costs 0.4 0.8 2`,
which puts the cheap ones first. That of adversarial_collaborative comes from Bris-T1D alone, with
`--per-person --trials 80 --costs 0.5 1 2`.
"""

import argparse
import json
import math
from collections.abc import Sequence

import numpy as np
import yaml
from benchmarks.replay import RANDOM, Replay
from threadpoolctl import threadpool_limits

from bglp.errors import InputError
from bglp.utils.terminal import command

SETTINGS = ("horizons=[30]", "split=last_days", "split.test_days=0.25")
PRICE = 0.003
"""A trial of twice the cost must have an RMSE that is lower by this share."""


@command()
def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("experiment")
    parser.add_argument("cohorts", nargs="+", metavar="COHORT")
    parser.add_argument("--trials", type=int, default=40)
    parser.add_argument(
        "--costs",
        type=float,
        nargs="+",
        default=[math.inf] * 3,
        help="for each trial of the portfolio, the most it may cost, where the mean trial costs 1",
    )
    parser.add_argument("--per-person", action="store_true", help="needs weeks of each person")
    arguments = parser.parse_args()
    overrides = [f"+experiment={arguments.experiment}", f"per_person={arguments.per_person}"]
    replays = [on_cohort(overrides, path) for path in arguments.cohorts]
    at_random = replays[0].search.model_copy(update=RANDOM | {"trials": arguments.trials})
    with threadpool_limits(1):
        drawn = [trial.params for trial, _ in replays[0].run(at_random, seed=0)]
        measured = [[replay.alone(params) for params in drawn] for replay in replays]
    scores, seconds = np.array(measured, float).transpose(2, 0, 1)
    # The cohorts say nothing about a setting that changed nothing in them.
    portfolio = [
        {name: v for name, v in drawn[n].items() if any(r.matters(drawn[n], name) for r in replays)}
        for n in choose(scores, seconds, arguments.costs)
    ]
    print(yaml.safe_dump({"portfolio": portfolio}, sort_keys=False, default_flow_style=None))


def on_cohort(overrides: Sequence[str], path: str) -> Replay:
    cohort = ["dataset=files", f"dataset.path={json.dumps(path)}"]
    return Replay([*overrides, *cohort, *SETTINGS])


def choose(scores: np.ndarray, seconds: np.ndarray, limits: Sequence[float]) -> list[int]:
    """Add, one at a time, the trial (column) that most lowers the mean regret over the cohorts."""
    regret = scores / np.nanmin(scores, axis=1, keepdims=True) + PRICE * np.log2(seconds)
    left = np.flatnonzero(np.isfinite(regret).all(axis=0)).tolist()
    costs = (seconds / seconds.mean(axis=1, keepdims=True)).mean(axis=0)
    chosen: list[int] = []
    for limit in limits:
        cheap = [n for n in left if costs[n] <= limit]
        if not cheap:
            raise InputError(f"No trial costs as little as {limit}: raise --costs or --trials.")
        best = min(
            cheap, key=lambda n: (regret[:, [*chosen, n]].min(1).mean(), regret[:, n].mean())
        )
        chosen.append(best)
        # Different parameters can describe the same graph.
        left = [n for n in left if not np.allclose(scores[:, n], scores[:, best])]
    return chosen
