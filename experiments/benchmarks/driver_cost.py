"""Measure what a trial costs the driver's machine, and so how many workers one driver can feed.

The trials compute nothing, but each draws six parameters, takes four fits from the store and logs
two learning curves. Costs are CPU time in the steady state, so start-up is left out.
"""

import argparse
import sqlite3
import tempfile
import time
from collections.abc import Callable, Iterator
from concurrent.futures import ThreadPoolExecutor
from contextlib import closing
from pathlib import Path

import numpy as np
import psutil

from bglp.engine.contract import Params, RunHandle, Step, StudySpec, Worker, Workload
from bglp.engine.options import EngineOptions
from bglp.engine.session import execute
from bglp.engine.space import Search
from bglp.utils.digest import digest
from bglp.utils.terminal import command, show_table

STUDIES = [f"fold {number}" for number in range(10)]
SPACE = {
    "learners": {"subset": ["mlp", "lstm", "gru"]},
    "lag": {"choice": [30, 60, 120]},
    "hidden": {"low": 8, "high": 128, "log": True},
    "rate": {"low": 1e-4, "high": 1e-2, "log": True},
    "depth": {"choice": [0, 1, 2, 3]},
    "combiner": {"choice": ["mean", "linear"]},
}
WARM_UP = 60


def objective(worker: Worker, study: StudySpec, params: Params) -> Iterator[Step]:
    keys = [digest(study.name, member) for member in range(4)]
    worker.fits.obtain(keys, lambda missing: [{"weights": np.zeros(5000)} for _ in missing])
    yield Step(params["rate"] * params["hidden"], True, {"one": [1.0] * 20, "two": [1.0] * 20})


def seconds_per_trial(process: str, count: Callable[[], int], last: int) -> float:
    """The CPU time of the process so named, between the warm-up and trial number `last`."""

    def mark(trials: int) -> tuple[float, int]:
        while (done := count()) < trials:
            time.sleep(0.2)
        everyone = [psutil.Process(), *psutil.Process().children(recursive=True)]
        found = next(one for one in everyone if process in " ".join(one.cmdline()))
        return sum(found.cpu_times()[:2]), done

    (cpu_before, before), (cpu_after, after) = mark(WARM_UP), mark(last)
    return (cpu_after - cpu_before) / (after - before)


def measure(run: RunHandle, search: Search, database: Path, last: int) -> dict[str, float]:
    def counter(file: Path, query: str) -> Callable[[], int]:
        def count() -> int:
            if not file.exists():
                return 0
            with closing(sqlite3.connect(file, timeout=60)) as connection:
                return connection.execute(query).fetchone()[0]

        return count

    searched = counter(run.output_dir / "optuna.db", "select count(datetime_complete) from trials")
    logged = counter(database, "select count(*) from runs")
    processes = {
        "driver: Optuna and Ray Tune": ("driver_cost", searched),
        "Ray's control service": ("gcs_server", searched),
        "coordinator: fits and warnings": ("ray::Coordinator", searched),
        "MLflow's writer": ("tracking.writer", logged),
    }
    with ThreadPoolExecutor(len(processes)) as threads:
        costs = {k: threads.submit(seconds_per_trial, *v, last) for k, v in processes.items()}
        run.search(objective, [StudySpec(name, search) for name in STUDIES])
        return {name: cost.result() for name, cost in costs.items()}


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--trials", type=int, default=40, help="in each of 10 studies; 10 or more")
    trials = max(parser.parse_args().trials, 10)
    costs: dict[str, float] = {}
    with command(), tempfile.TemporaryDirectory() as scratch:
        database = Path(scratch, "mlflow.db")
        settings = {
            "output_dir": Path(scratch, "run"),
            "tracking": {"uri": f"sqlite:///{database}"},
            "store": {"path": Path(scratch, "fits")},
            "search": {"trials": trials, "space": SPACE},
        }

        options = EngineOptions(**settings)

        def work(run: RunHandle) -> None:
            costs.update(measure(run, options.search, database, len(STUDIES) * trials - 10))

        config = {"experiment": "driver_cost", "seed": 0}
        execute(Workload(None, "none", "no data", {}, work), options, config)
    show_table(
        ["process", "CPU ms a trial", "workers fed at 1 s a trial", "at 30 s"],
        [[name, f"{1e3 * s:.0f}", f"{1 / s:.0f}", f"{30 / s:.0f}"] for name, s in costs.items()],
    )
