"""Measure how busy one study keeps a cluster's workers.

Ray is started first, with as many logical CPUs as asked for, so the run treats it as a cluster of
the user's. Trials sleep for 2 to 6 seconds, so a few real cores can stand for many.
"""

import argparse
import json
import os
import tempfile
import time
from collections.abc import Iterator
from pathlib import Path

import pandas as pd

from bglp.engine.cluster.start import ray_session
from bglp.engine.contract import Params, RunHandle, Step, StudySpec, Worker, Workload
from bglp.engine.options import EngineOptions
from bglp.engine.session import execute
from bglp.utils.terminal import command, show_table

SPACE = {"seconds": {"low": 2.0, "high": 6.0}, "x": {"low": 0.0, "high": 1.0}}


def objective(worker: Worker, study: StudySpec, params: Params) -> Iterator[Step]:
    start = time.time()
    time.sleep(params["seconds"])
    with worker.data.open("a") as log:
        log.write(f"{os.getpid()},{start},{time.time()}\n")
    yield Step((params["x"] - 0.3) ** 2, final=True)


def busy(trials: pd.DataFrame, workers: int, start: float, end: float) -> str:
    """The share of the workers' time, between two moments, that went on trials."""
    worked = (trials["end"].clip(start, end) - trials["start"].clip(start, end)).sum()
    return f"{worked / workers / (end - start):.1%} of {end - start:.0f} s" if end > start else ""


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--workers", type=int, default=12)
    parser.add_argument("--trials", type=int, default=40, help="for each worker")
    parser.add_argument("--concurrent", default="auto", help="search.concurrent: auto or a number")
    given = parser.parse_args()
    os.environ["RAY_OVERRIDE_RESOURCES"] = json.dumps({"CPU": given.workers})
    moments = []
    with command(), tempfile.TemporaryDirectory() as scratch:
        search = {"trials": given.trials * given.workers, "concurrent": given.concurrent}
        options = EngineOptions(
            output_dir=Path(scratch, "run"),
            tracking={"uri": f"sqlite:///{scratch}/mlflow.db"},
            store={"path": Path(scratch, "fits")},
            search={**search, "space": SPACE},
        )

        def work(run: RunHandle) -> None:
            moments.append(time.time())
            run.search(objective, [StudySpec("all", options.search)])
            moments.append(time.time())

        log = Path(scratch, "trials")
        with ray_session(options.cluster):
            config = {"experiment": "busy", "seed": 0}
            execute(Workload(log, "none", "no data", {}, work), options, config)
        trials = pd.read_csv(log, names=["process", "start", "end"])
    firsts = trials.groupby("process")["start"].min().sort_values()
    all_up = firsts.head(given.workers).max()
    show_table(
        ["workers", "trials", "processes", "busy, whole search", "from all up to the last start"],
        [
            [
                *map(str, (given.workers, len(trials), len(firsts))),
                busy(trials, given.workers, *moments),
                busy(trials, given.workers, all_up, trials["start"].max()),
            ]
        ],
    )
