"""What `best` gains from a pretrained forecaster when it has only three days of one person.

    python experiments/pretrain.py DATA --without azt1d --out without_azt1d
    python experiments/adaptation.py DATA/azt1d without_azt1d

Each person of AZT1D is a cohort of their own: their last 10 days, and the 3 days before.
"""

import argparse
import contextlib
import io
import tempfile
from pathlib import Path

import pandas as pd

import bglp
from bglp.engine.cluster.start import ray_session
from bglp.engine.options import ClusterOptions

TRAINING_DAYS, TEST_DAYS = 3, 10
SETTINGS = {"split": "last_days", "split.test_days": TEST_DAYS, "lows.classify": False}
# `best` as release 0.1.0 had it.
FROM_SCRATCH = {
    "start_from.path": None,
    "learner.greedy.prior_rows": 0,
    "stack.members.ridge.settings.alpha": 1.0,
}


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("data", type=Path, metavar="AZT1D")
    parser.add_argument("system", type=Path, metavar="PRETRAINED")
    arguments = parser.parse_args()
    cohort = bglp.read(arguments.data, dataset="azt1d")
    with ray_session(ClusterOptions()):  # one Ray for all the runs
        compare_starts(cohort, arguments.system)


def compare_starts(cohort: pd.DataFrame, system: Path) -> None:
    variants = {"scratch": FROM_SCRATCH, "pretrained": {"start_from.path": str(system)}}
    boards = {}
    for person, rows in cohort.groupby("patient"):
        last = rows.dropna(subset="glucose")["time"].max()
        recent = rows[rows["time"] >= last - pd.Timedelta(days=TRAINING_DAYS + TEST_DAYS)]
        for name, overrides in variants.items():
            boards[name, person] = leaderboard(recent, overrides)
            print(person, name, boards[name, person].loc["tuned"].round(2).tolist(), flush=True)
    means = pd.concat(boards, names=["start", "patient"]).groupby(["start", "system"]).mean()
    print(means.query("system in ['persistence', 'pretrained', 'tuned']").round(2))


def leaderboard(data: pd.DataFrame, overrides: dict[str, object]) -> pd.DataFrame:
    with tempfile.TemporaryDirectory() as folder, contextlib.redirect_stdout(io.StringIO()):
        store = {"tracking.uri": f"sqlite:///{folder}/mlflow.db"}
        settings = SETTINGS | overrides | store
        run = bglp.run("best", data, output_dir=f"{folder}/run", overrides=settings)
        return run.leaderboard.set_index("system")[["rmse_30", "rmse_60"]]
