"""The compute that an experiment's search needs to reach random search's final validation score.

    python experiments/search_gain.py +experiment=glu_ensemble dataset=hall2018

Both search the first fold, in the same space and with the same number of trials. Compute is the
CPU time of a search's fits, short ones included, and both share fits between their trials.
"""

import argparse
import math
from statistics import median

from benchmarks.replay import RANDOM, Replay
from threadpoolctl import threadpool_limits

from bglp.engine.space import Search
from bglp.utils.terminal import command, say, show_table

HEADER = ["seed", "random RMSE", "CPU s", "default RMSE", "CPU s", "reaches it in", "share"]


@command()
def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("overrides", nargs="*", default=["+experiment=glu_ensemble"])
    parser.add_argument("--seeds", type=int, default=10)
    arguments = parser.parse_args()
    replay, rows, shares = Replay(arguments.overrides), [], []
    with threadpool_limits(1):
        replay.fit_fixed_members()
        for seed in range(arguments.seeds):
            target, whole = progress(replay, replay.search.model_copy(update=RANDOM), seed)[-1]
            ours = progress(replay, replay.search, seed)
            needed = next((seconds for score, seconds in ours if score <= target), math.inf)
            shares.append(needed / whole)
            figures = target, whole, *ours[-1], needed, shares[-1]
            rows.append([str(seed), *(f"{figure:.2f}" for figure in figures)])
    show_table(HEADER, rows)
    reached = sum(map(math.isfinite, shares))
    say(f"Reached for {reached} of {len(shares)} seeds. The median share is {median(shares):.2f}")


def progress(replay: Replay, search: Search, seed: int) -> list[tuple[float, float]]:
    """Return the best score and the CPU seconds so far, after each trial."""
    best, points = math.inf, []
    for trial, seconds in replay.run(search, seed):
        if trial.status == "complete":
            best = min(best, trial.score)
        points.append((best, seconds))
    return points
