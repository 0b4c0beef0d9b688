"""Runs a task in this process, for tests that need many runs. tests/test_tune.py uses Ray."""

from dataclasses import dataclass, field
from pathlib import Path
from unittest.mock import patch

import numpy as np
import pandas as pd

from bglp.config import configure
from bglp.engine.code_history import track_code
from bglp.engine.contract import Worker
from bglp.engine.trials import Draw, write_trials
from bglp.evaluate.metrics import long_form
from bglp.evaluate.quantiles import quantile_columns
from bglp.files import read_csv

FORECASTING = (
    "glu_ensemble",
    "multi_lag_stacking",
    "nested_lag_fusion",
    "awd_stacking",
    "adversarial_collaborative",
    "best",
)


class MemoryCheckpoints(dict):
    seconds = 0

    def save(self, key, state):
        self[key] = {name: np.array(array) for name, array in state.items()}

    def load(self, key):
        return self.get(key)

    def drop(self, key):
        self.pop(key, None)


class MemoryStore(dict):
    def obtain(self, keys, compute):
        if missing := [key for key in keys if key not in self]:
            self.update(zip(missing, compute(missing), strict=True))
        return [self[key] for key in keys]


@dataclass
class DirectRun:
    output_dir: Path
    worker: Worker
    draws: list | dict
    """The parameters of each study's trials, or those by system."""
    slots: int = 1
    has_gpu: bool = False
    memory: int | None = None
    warnings: tuple = ()
    trials: list = field(default_factory=list)
    records: dict = field(default_factory=dict)

    def device_for(self, preferred):
        return preferred if self.has_gpu else "cpu"

    def map(self, function, jobs, label, device=None, size=None):
        return [function(self.worker, job) for job in jobs]

    def stream(self, function, jobs, label, device=None, size=None):
        return (function(self.worker, job) for job in jobs)

    def search(self, objective, studies, device=None, final_trials=0):
        for study in studies:
            draws = self.draws.get(study.system, ()) if isinstance(self.draws, dict) else self.draws
            for number, params in enumerate(draws):
                steps = tuple(step.score for step in objective(self.worker, study, params))
                self.trials.append(Draw(study, number, params).ended("complete", steps, 0))
        write_trials(self.output_dir / "trials.csv", [])
        return self.trials

    def release(self):
        pass

    def record(self, systems, headline):
        self.records = {system.name: system for system in systems}

    @property
    def predictions(self):
        return pd.read_parquet(self.output_dir / "predictions.parquet")


def prepare(*overrides, config_dirs=()):
    job = configure(overrides, config_dirs)
    return job.task.prepare(job.config["budget"], job.thinned, job.engine.search)


def score_without_a_report(scored, trials, info, scoring, output_dir, on_scored=None):
    metrics = long_form(scored.scores.final)
    if on_scored:
        on_scored(metrics)
    return metrics


def run_directly(folder, *overrides, draws=(), store=None, config_dirs=()):
    folder.mkdir(parents=True, exist_ok=True)
    if draws and any(f"+experiment={name}" in overrides for name in FORECASTING):
        overrides = ("tuned.fall_back=false", *overrides)  # a test wants to see its own draws
    workload = prepare(*overrides, config_dirs=config_dirs)
    revisions = track_code(folder / "choices.json", workload.code)
    store = MemoryStore() if store is None else store
    worker = Worker(workload.data, "cpu", store, revisions=revisions)
    run = DirectRun(folder, worker, draws if isinstance(draws, dict) else list(draws))
    execute(workload, run)
    return run


def execute(workload, run):
    with patch("bglp.tasks.forecast.training.results.publish", score_without_a_report):
        workload.execute(run)


def read_forecasts(path):
    return read_csv(path, ["patient", "system"])


def assert_reproduces(predictions, system, forecasts):
    keys, values = ["patient", "seed", "horizon_min", "origin"], ["y_pred", "y_low", "y_high"]
    values += quantile_columns(predictions)
    expected = predictions[predictions["system"] == system]
    forecasts = forecasts.assign(origin=pd.to_datetime(forecasts["origin"]))
    found = expected[keys].merge(forecasts, how="left", validate="one_to_one")
    assert len(expected)
    np.testing.assert_allclose(found[values], expected[values], atol=0.01, equal_nan=False)
