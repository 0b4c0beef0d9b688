"""Time to accuracy on five T1D-UOM people: bglp beside neuralforecast (the benchmark extra).

The models differ, so this does not compare kernels. neuralforecast's scaling and its MLP's learning
rate were the best of those tried on validation data.
"""

import argparse
import logging
import time
import warnings
from collections.abc import Callable
from contextlib import redirect_stdout
from dataclasses import replace
from functools import partial
from io import StringIO

import numpy as np
import pandas as pd

from benchmarks.harness import NoStore, in_own_process
from bglp.config import configure
from bglp.engine.contract import Worker
from bglp.errors import import_extra
from bglp.prepare.filters import interpolate
from bglp.stacking.model import View
from bglp.tasks.forecast.training.plan import Plan
from bglp.utils.terminal import command, console, say, show_table

LAG_STEPS, AHEAD = 24, (6, 12)
# Like neuralforecast's models here, it sees no meals or doses.
OURS = (
    "+experiment=best",
    "search=none",
    "stack=ridge",
    "preprocess.features=[level,time_of_day,extremes]",
    "stack.lags=[60]",
    "+stack.members.ridge.learner=mlp",
    "learner.mlp.hidden=[64,64]",
    "learner.mlp.max_steps=1000",
    "learner.mlp.batch_size=256",
    "learner.mlp.learning_rate=0.005",
    "learner.mlp.schedule=cosine",
)
THEIR_MLP = {"hidden_size": 128, "learning_rate": 0.003, "num_lr_decays": 3}

Forecasts = Callable[[np.ndarray, int], np.ndarray]
"""From origins and a number of steps ahead."""


@command()
def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--path", help="the cohort; default: what bglp.fetch saved")
    path = parser.parse_args().path
    import_extra("neuralforecast", "benchmark")
    sides = {
        "neuralforecast NHITS": partial(theirs, "NHITS", {}),
        "neuralforecast MLP": partial(theirs, "MLP", THEIR_MLP),
        "bglp MLP": ours,
    }
    plan, rows = make_plan(path), []
    for name, side in sides.items():
        (seconds, rmse), peak = in_own_process(timed, side, plan)
        rows.append([name, f"{seconds:.2f}", *(f"{e:.2f}" for e in rmse), f"{peak / 1e9:.2f}"])
    say("From readings on the grid to every test forecast, after a warm-up of two steps")
    show_table(["", "seconds", "RMSE 30 min", "RMSE 60 min", "peak GB"], rows)


def make_plan(path: str | None) -> Plan:
    people = ["dataset=t1d_uom", "dataset.patients=[2301,2307,2308,2309,2313]", "split=last_days"]
    job = configure([*OURS, *people, *([f"dataset.path={path}"] if path else [])])
    with console.capture():
        return job.task.prepare("quick", job.thinned, job.engine.search).data


def timed(side: Callable[[Plan, int], Forecasts], plan: Plan) -> tuple[float, list[float]]:
    side(plan, 2)
    start = time.perf_counter()
    forecasts = side(plan, 1000)
    seconds = time.perf_counter() - start

    def rmse(span: slice, step: int) -> float:
        origins = plan.scored_origins(span, step)
        errors = forecasts(origins, step) - plan.timeline.glucose[origins + step]
        return float(np.sqrt(np.mean(errors**2)))

    spans = plan.folds[0].test.values()
    return seconds, [float(np.mean([rmse(span, step) for span in spans])) for step in AHEAD]


def ours(plan: Plan, steps: int) -> Forecasts:
    plan = replace(plan)  # forgets the warm-up's features
    (member,) = plan.systems
    member = replace(member, learner=member.learner.model_copy(update={"max_steps": steps}))
    (fit,) = plan.fitter(Worker(plan, "cpu", NoStore()), [0]).fit(member, refit=True)
    tested = plan.test_origins(plan.cases[0])
    made = fit.models[0].predict(member, View.of(member, plan.prepared, tested, AHEAD), "cpu")
    return lambda origins, step: made[np.searchsorted(tested, origins), AHEAD.index(step)]


def theirs(name: str, settings: dict[str, float], plan: Plan, steps: int) -> Forecasts:
    from neuralforecast import NeuralForecast, models
    from neuralforecast.losses.pytorch import MSE

    logging.disable(logging.WARNING)
    warnings.simplefilter("ignore")
    people, tested = list(plan.timeline.people()), plan.folds[0].test.values()
    # On validation data, one scale for all did better than none, and than scaling each window.
    before = [slice(own.start, test.start) for own, test in zip(people, tested, strict=True)]
    trained_on = plan.timeline.glucose[np.r_[*before]]
    mean, spread = np.nanmean(trained_on), np.nanstd(trained_on)
    series = []
    for person, own in enumerate(people):
        # On past the last reading, so that the last origins have a whole horizon.
        rows = np.arange(own.start + plan.timeline.day, own.stop + AHEAD[-1])
        glucose = (plan.timeline.glucose[rows] - mean) / spread
        columns = {"y": interpolate(glucose), "available_mask": np.isfinite(glucose) * 1.0}
        series.append(pd.DataFrame({"unique_id": person, "ds": rows, **columns}))
    quiet = {"logger": False, "enable_progress_bar": False, "enable_model_summary": False}
    model = getattr(models, name)(
        h=AHEAD[-1], input_size=LAG_STEPS, max_steps=steps, loss=MSE(), **settings, **quiet
    )
    longest = max(span.stop - span.start for span in tested)
    with redirect_stdout(StringIO()):
        made = NeuralForecast([model], freq=1).cross_validation(
            pd.concat(series), n_windows=longest, step_size=1
        )
    by_origin = made.set_index(["cutoff", "ds"])[name] * spread + mean
    return lambda origins, step: by_origin.loc[list(zip(origins, origins + step, strict=True))]
