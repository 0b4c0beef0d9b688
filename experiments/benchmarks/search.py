"""The same trials through bglp, and through Ray Tune and Optuna refitting every trial's members."""

import random
import time
from collections.abc import Callable, Sequence
from contextlib import redirect_stdout
from dataclasses import replace
from functools import partial
from io import StringIO
from pathlib import Path
from statistics import fmean
from tempfile import TemporaryDirectory
from typing import Any

from benchmarks.harness import Comparison, NoStore, Side, in_own_process
from bglp.config import ConfiguredRun, configure
from bglp.engine.cluster.start import ray_session
from bglp.engine.contract import Params, RunHandle, StudySpec, Worker, Workload
from bglp.engine.session import execute
from bglp.tasks.forecast.training.placement import Placement
from bglp.tasks.forecast.training.plan import Plan
from bglp.tasks.forecast.training.searching import objective
from bglp.utils.terminal import console

LEARNERS = {"mlp": "Mlp", "rnn": "Rnn", "lstm": "Lstm", "gru": "Gru"}
LAGS = (30, 60, 120, 180)
BATCH, STEPS_AN_EPOCH = 128, 100
STUDY = "all"


def run(small: bool) -> Comparison:
    count, epochs = (4, 1) if small else (40, 10)
    baseline, ours = (_timed(side, _draws(count), epochs) for side in (_baseline, _ours))
    return Comparison(
        f"{count} trials, members of {epochs * STEPS_AN_EPOCH} steps, on simulated people; from "
        "the start of Ray to the last trial, with the trials' mean validation RMSE",
        baseline,
        ours,
    )


def _draws(count: int) -> list[Params]:
    chance = random.Random(0)

    def some(values: Sequence[Any]) -> list[Any]:
        picked = chance.sample(values, chance.randint(1, 2))
        return [value for value in values if value in picked]

    return [
        {
            "learners": some(list(LEARNERS)),
            "lags": some(LAGS),
            "hidden_per_input": chance.choice([1, 2]),
            "depth": chance.randrange(4),
            "combiner": chance.choice(["mean", "linear", "lasso"]),
        }
        for _ in range(count)
    ]


def _timed(side: Callable[..., tuple[float, float]], draws: list[Params], epochs: int) -> Side:
    with TemporaryDirectory() as folder:
        (seconds, rmse), peak = in_own_process(side, draws, epochs, Path(folder))
    return Side(seconds, rmse, peak)


def _prepare(epochs: int, folder: Path, *overrides: str) -> tuple[ConfiguredRun, Workload]:
    console.quiet = True
    job = configure(
        [
            "+experiment=glu_ensemble",
            "split=last_days",
            "preprocess=differencing",
            f"training_windows={BATCH * STEPS_AN_EPOCH}",
            "validation_windows=4000",
            f"stack.settings.epochs={epochs}",
            "stack.settings.max_steps=null",
            "stack.settings.schedule=constant",
            "stack.settings.learning_rate=0.001",
            f"output_dir={folder / 'run'}",
            f"store.path={folder / 'fits'}",
            f"tracking.uri=sqlite:///{folder / 'mlflow.db'}",
            *overrides,
        ]
    )
    return job, job.task.prepare("quick", job.thinned, job.engine.search)


def _ours(draws: list[Params], epochs: int, folder: Path) -> tuple[float, float]:
    job, workload = _prepare(epochs, folder)
    same = {"trials": len(draws), "first": tuple(draws), "prune": False}
    engine = job.engine.model_copy(update={"search": job.engine.search.model_copy(update=same)})
    results = []

    def search(run: RunHandle) -> None:
        trials = run.search(
            partial(objective, placement=Placement()), [StudySpec(STUDY, engine.search)]
        )
        results.append((time.perf_counter() - start, fmean(trial.score for trial in trials)))

    start = time.perf_counter()
    execute(replace(workload, execute=search), engine, job.config)
    return results[0]


def _baseline(draws: list[Params], epochs: int, folder: Path) -> tuple[float, float]:
    stock = [f"learner.{name}._target_=benchmarks.stock.{kind}" for name, kind in LEARNERS.items()]
    job, workload = _prepare(epochs, folder, *stock)
    study = StudySpec(STUDY, job.engine.search.model_copy(update={"prune": False}))

    def trial(config: dict[str, int], plan: Plan) -> dict[str, float]:
        *_, last = objective(
            Worker(plan, "cpu", NoStore()), study, draws[config["draw"]], Placement()
        )
        return {"rmse": last.score}

    start = time.perf_counter()
    with ray_session(job.engine.cluster), redirect_stdout(StringIO()):
        import optuna
        from ray import tune
        from ray.tune.search.optuna import OptunaSearch

        optuna.logging.set_verbosity(optuna.logging.ERROR)
        in_order = [{"draw": number} for number in range(len(draws))]
        results = tune.Tuner(
            tune.with_parameters(trial, plan=workload.data),
            param_space={"draw": tune.randint(0, len(draws))},
            tune_config=tune.TuneConfig(
                metric="rmse",
                mode="min",
                search_alg=OptunaSearch(points_to_evaluate=in_order),
                num_samples=len(draws),
                reuse_actors=True,
            ),
            run_config=tune.RunConfig(storage_path=str(folder / "tune"), verbose=0),
        ).fit()
        return time.perf_counter() - start, fmean(result.metrics["rmse"] for result in results)
