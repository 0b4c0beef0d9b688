"""Whole runs on five T1D-UOM people, from command to report, beside AutoGluon-TimeSeries."""

import json
import os
import subprocess
import sys
import time
from collections.abc import Sequence
from pathlib import Path
from tempfile import TemporaryDirectory

import numpy as np
import pandas as pd

import bglp
from benchmarks.harness import Comparison, Side, in_own_process
from bglp.config import configure
from bglp.tasks.forecast.training.plan import Plan
from bglp.utils.terminal import console, show_table

PEOPLE = ("dataset=t1d_uom", "dataset.patients=[2301,2307,2308,2309,2313]", "split=last_days")
OURS = {"ridge": ("stack=ridge", "search=none"), "tuned": ()}
"""Overrides of `best`, by the system that is scored."""
HORIZONS = (30, 60)


def run(small: bool, python: str, path: str | None) -> dict[str, Comparison]:
    """Return a comparison for each of OURS. `python` is that of AutoGluon's environment."""
    common = ["+experiment=best", *PEOPLE, *([f"dataset.path={json.dumps(path)}"] if path else [])]
    common += ["budget=smoke"] if small else []
    sides, rows = {}, []
    with TemporaryDirectory() as scratch:
        folder = Path(scratch)

        def add(name: str, command: Sequence[object], forecasts: Path) -> None:
            seconds, peak = in_own_process(_timed, list(map(str, command)))
            rmse = _rmse(name, forecasts, bglp.load(folder / "ridge").predictions)
            sides[name] = Side(seconds, rmse[0], peak)
            rows.append([name, f"{seconds:.0f}", *(f"{figure:.2f}" for figure in rmse)])

        for name, overrides in OURS.items():
            places = [
                f"output_dir={folder / name}",
                f"store.path={folder / name}-fits",
                f"tracking.uri=sqlite:///{folder / name}.db",
            ]
            command = [sys.executable, "-m", "bglp.tune", *common, *overrides, *places]
            add(name, command, folder / name / "predictions.parquet")
        _grid(common).to_parquet(folder / "grid.parquet")
        script, limit = Path(__file__).with_name("with_autogluon.py"), 30 if small else 300
        add("autogluon", [python, script, folder, limit], folder / "forecasts.parquet")
    show_table(["", "seconds", *(f"RMSE {minutes} min" for minutes in HORIZONS)], rows)
    return {
        f"run_{name}": Comparison("a whole run against AutoGluon", sides["autogluon"], sides[name])
        for name in OURS
    }


def _timed(command: Sequence[str]) -> float:
    unlimited = {name: v for name, v in os.environ.items() if not name.endswith("_NUM_THREADS")}
    start = time.perf_counter()
    subprocess.run(command, env=unlimited, stdout=subprocess.DEVNULL, check=True)
    return time.perf_counter() - start


def _grid(overrides: Sequence[str]) -> pd.DataFrame:
    """Each slot's readings and events, its part of the split, and whether it is a test origin."""
    job = configure([*overrides, *OURS["ridge"]])
    with console.capture():
        plan: Plan = job.task.prepare("quick", job.thinned, job.engine.search).data
    timeline, slots = plan.timeline, np.arange(plan.timeline.bounds[-1])
    part = np.full(len(slots), "", object)
    for name in ("train", "validation", "test"):
        for span in getattr(plan.folds[0], name).values():
            part[span] = name
    return pd.DataFrame(
        {
            "patient": np.array(timeline.patients)[timeline.owner(slots)],
            "time": timeline.times(slots),
            "glucose": timeline.glucose[slots],
            **{kind: timeline.events[kind][slots] for kind in ("carbs", "bolus")},
            "part": part,
            "is_origin": np.isin(slots, plan.test_origins(plan.cases[0])),
        }
    )


def _rmse(system: str, forecasts: Path, ours: pd.DataFrame) -> list[float]:
    keys = ["patient", "origin", "horizon_min"]
    made = pd.read_parquet(forecasts).query("system == @system")[[*keys, "y_pred"]]
    truth = ours.query("system == 'persistence'")[[*keys, "y_true"]]
    points = truth.merge(made, on=keys, how="left", validate="one_to_one")
    if points["y_pred"].isna().any():
        raise RuntimeError(f"{system} has no forecast for some of the test points")
    squared = ((points["y_pred"] - points["y_true"]) ** 2).groupby(
        [points["horizon_min"], points["patient"]], observed=True
    )
    return [float(np.sqrt(squared.mean()[minutes]).mean()) for minutes in HORIZONS]
