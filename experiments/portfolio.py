"""Choose the trials that each study of an experiment starts with: its `search.first`.

    python experiments/portfolio.py glu_ensemble COHORT [COHORT ...]

The same random trials run on each cohort, and only their validation scores are read. Use other
cohorts than those that the experiment is reported on.
"""

import argparse
import tempfile
from contextlib import redirect_stdout
from io import StringIO
from pathlib import Path

import optuna
import pandas as pd
import yaml

import bglp
from bglp.utils.terminal import command

MOST_PEOPLE = 40


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("experiment")
    parser.add_argument("cohorts", nargs="+", type=Path, metavar="COHORT")
    parser.add_argument("--trials", type=int, default=40)
    parser.add_argument("--size", type=int, default=2, help="of the portfolio")
    arguments = parser.parse_args()
    with command(), redirect_stdout(StringIO()):  # the runs would print their test scores
        searches = [
            search(arguments.experiment, path, arguments.trials) for path in arguments.cohorts
        ]
    scores = pd.DataFrame(
        [[trial["score"] for trial in trials] for trials in searches], dtype=float
    )
    first = [searches[0][number]["params"] for number in choose(scores, arguments.size)]
    first = [{name: v for name, v in params.items() if v is not None} for params in first]
    print(yaml.safe_dump({"first": first}, sort_keys=False, default_flow_style=None))


def search(experiment: str, path: Path, trials: int) -> list[dict]:
    """Return the parameters and the score of each trial of a random search."""
    data = bglp.read(path)
    data = data[data["patient"].isin(data["patient"].unique()[:MOST_PEOPLE])]
    with tempfile.TemporaryDirectory() as scratch:
        overrides = {
            "split": "last_days",
            "split.test_days": 0.25,
            "per_person": False,
            "lows.classify": False,
            "search.trials": trials,
            "search.first": [],
            "search.prune": False,
            "search.sampler": {"_target_": "optuna.samplers.RandomSampler"},
            "tracking.uri": f"sqlite:///{scratch}/mlflow.db",
        }
        run = bglp.run(experiment, data, output_dir=f"{scratch}/run", overrides=overrides)
        study = optuna.load_study(study_name="all", storage=f"sqlite:///{run.output_dir}/optuna.db")
        return [trial.user_attrs["outcome"]["trial"] for trial in study.trials]


def choose(scores: pd.DataFrame, size: int) -> list[int]:
    """Add, one at a time, the trial that most lowers the mean regret over the cohorts (rows)."""
    regret = scores.div(scores.min(axis="columns"), axis="index").dropna(axis="columns")
    chosen: list[int] = []
    for _ in range(size):
        gains = {n: regret[[*chosen, n]].min(axis="columns").mean() for n in regret}
        chosen.append(min(set(gains) - set(chosen), key=lambda n: (gains[n], regret[n].mean())))
    return chosen


if __name__ == "__main__":
    main()
