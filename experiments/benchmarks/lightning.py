"""A researcher's LightningModule, tuned by bglp and by Ray Tune with ASHA and Optuna.

Both sides have the same windows, scaling, space, epochs, validation score and number of trials.
"""

import json
import math
import time
from collections.abc import Callable, Iterator
from contextlib import redirect_stdout
from dataclasses import replace
from functools import partial
from io import StringIO
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import Any

import numpy as np
import pytorch_lightning as pl
import torch
from torch import Tensor, nn
from torch.utils.data import DataLoader, TensorDataset

from benchmarks.harness import CORES, Comparison, NoStore, Side, in_own_process
from benchmarks.search import BATCH, STEPS_AN_EPOCH, STUDY
from bglp.config import ConfiguredRun, configure
from bglp.engine.cluster.start import ray_session
from bglp.engine.contract import Params, RunHandle, Step, StudySpec, Worker, Workload
from bglp.engine.session import execute
from bglp.stacking.cases import CaseRows
from bglp.stacking.model import Scalers, View
from bglp.stacking.validation import validation_rmse
from bglp.tasks.forecast.training.placement import Placement
from bglp.tasks.forecast.training.plan import Plan
from bglp.tasks.forecast.training.searching import objective
from bglp.utils.terminal import console

RATES, WIDTHS, DROPOUTS = (1e-4, 3e-2), [16, 32, 48], [0.0, 0.1, 0.2]
REDUCTION = 3
"""Each side lets one trial in so many pass a rung."""

Results = list[tuple[float, float]]
"""For each trial, the seconds from the start of Ray to its end, and its validation RMSE."""


class Forecaster(pl.LightningModule):
    def __init__(
        self, channels: int, outputs: int, lr: float = 1e-3, width: int = 32, dropout: float = 0.1
    ) -> None:
        super().__init__()
        self.lr = lr
        self.recurrent = nn.GRU(channels, width, batch_first=True)
        self.head = nn.Sequential(nn.Dropout(dropout), nn.Linear(width, outputs))

    def forward(self, sequence: Tensor) -> Tensor:
        return self.head(self.recurrent(sequence)[0][:, -1])

    def training_step(self, batch: tuple[Tensor, Tensor]) -> Tensor:
        loss = nn.functional.mse_loss(self(batch[0]), batch[1])
        self.log("train_loss", loss)
        return loss

    def configure_optimizers(self) -> torch.optim.Optimizer:
        return torch.optim.Adam(self.parameters(), self.lr)


def run(small: bool) -> Comparison:
    trials, epochs = (3, 2) if small else (30, 20)
    sides = (_timed(side, trials, epochs) for side in (_baseline, _ours))
    (theirs, their_peak), (ours, our_peak) = sides
    when, best = min(theirs, key=lambda result: result[1])

    def reached(score: float) -> float:
        return min((seconds for seconds, own in ours if own <= score), default=math.inf)

    return Comparison(
        f"{trials} trials of up to {epochs * STEPS_AN_EPOCH} steps, on simulated people; from the "
        "start of Ray until the baseline's best validation RMSE is reached, with each side's best. "
        f"bglp came within 0.5% of it in {reached(1.005 * best):.0f} s. "
        f"All trials took {max(theirs)[0]:.0f} s and {max(ours)[0]:.0f} s",
        Side(when, best, their_peak),
        Side(reached(best), min(score for _, score in ours), our_peak),
    )


def _timed(side: Callable[..., Results], trials: int, epochs: int) -> tuple[Results, int]:
    with TemporaryDirectory() as folder:
        return in_own_process(side, trials, epochs, Path(folder))


def _prepare(trials: int, epochs: int, folder: Path) -> tuple[ConfiguredRun, Workload]:
    space = {
        "lr": {"low": RATES[0], "high": RATES[1], "log": True},
        "width": {"choice": WIDTHS},
        "dropout": {"choice": DROPOUTS},
    }
    model = {"_target_": f"{__name__}.Forecaster", "epochs": epochs, "batch_size": BATCH}
    entry = json.dumps(model | {"lag_min": 120, "search": space}).replace('"', "")
    console.quiet = True
    job = configure(
        [
            *("+experiment=glu_ensemble", "split=last_days", "preprocess=differencing"),
            *(f"training_windows={BATCH * STEPS_AN_EPOCH}", "validation_windows=4000"),
            *(f"+models.mine={entry}", "search=none", f"search.trials={trials}"),
            *(f"search.keep={1 / REDUCTION}", f"output_dir={folder / 'run'}"),
            *(f"store.path={folder / 'fits'}", f"tracking.uri=sqlite:///{folder / 'mlflow.db'}"),
        ]
    )
    return job, job.task.prepare("quick", job.thinned, job.engine.search)


def _ours(trials: int, epochs: int, folder: Path) -> Results:
    job, workload = _prepare(trials, epochs, folder)
    study = StudySpec(STUDY, workload.data.tunables["mine"].search, system="mine")
    log, start = folder / "results", time.time()

    def search(run: RunHandle) -> None:
        run.search(partial(_logged, log, start), [study])

    execute(replace(workload, execute=search), job.engine, job.config)
    return [tuple(json.loads(line)) for line in log.read_text().splitlines()]


def _logged(
    log: Path, start: float, worker: Worker, study: StudySpec, params: Params
) -> Iterator[Step]:
    """A pruned trial's score does not count, since it leaves no model."""
    for step in objective(worker, study, params, Placement()):
        with log.open("a") as lines:
            print(
                json.dumps([time.time() - start, step.score if step.final else math.inf]),
                file=lines,
            )
        yield step


def _windows(plan: Plan) -> dict[str, Any]:
    """The arrays that bglp trains on, made once and outside the baseline's clock."""
    (rows,) = plan.fitter(Worker(plan, "cpu", NoStore()), plan.searched_cases(STUDY)).rows
    (node,), steps = plan.tunables["mine"].members({}), rows.case.outputs.steps
    train, held = (
        View.of(node, plan.prepared, own, steps) for own in (rows.train, rows.validation)
    )
    targets = plan.prepared.targets(rows.train, steps=np.array(steps))
    scalers = Scalers.fit(node, plan.prepared, train, targets)
    examples = scalers.examples(train, targets)
    return {
        "x": examples.inputs.sequence,
        "y": examples.targets,
        "held": scalers.inputs(held).sequence,
        "score": partial(_score, rows, scalers, held.baseline),
    }


def _score(rows: CaseRows, scalers: Scalers, baseline: Any, scaled: Tensor) -> float:
    return float(validation_rmse(rows, scalers.targets.restore(scaled.numpy()) + baseline).mean())


def _stock_trial(config: Params, data: dict[str, Any], epochs: int) -> None:
    from ray import tune

    torch.manual_seed(0)
    torch.set_flush_denormal(True)  # few users know to, but bglp does it
    x, y, held = (torch.tensor(data[name]) for name in ("x", "y", "held"))

    def report(trainer: pl.Trainer, module: Forecaster) -> None:
        with torch.no_grad():
            rmse = data["score"](module.eval()(held))
        module.train()
        tune.report({"rmse": rmse, "when": time.time()})

    pl.Trainer(
        accelerator="cpu",
        max_epochs=epochs,
        callbacks=[pl.callbacks.LambdaCallback(on_train_epoch_end=report)],
        logger=False,
        enable_checkpointing=False,
        enable_progress_bar=False,
        enable_model_summary=False,
    ).fit(
        Forecaster(x.shape[2], y.shape[1], **config),
        DataLoader(TensorDataset(x, y), BATCH, shuffle=True),
    )


def _baseline(trials: int, epochs: int, folder: Path) -> Results:
    job, workload = _prepare(trials, epochs, folder)
    data, start = _windows(workload.data), time.time()
    with ray_session(job.engine.cluster), redirect_stdout(StringIO()):
        import optuna
        from ray import tune
        from ray.tune.schedulers import ASHAScheduler
        from ray.tune.search.optuna import OptunaSearch

        optuna.logging.set_verbosity(optuna.logging.ERROR)
        results = tune.Tuner(
            tune.with_parameters(_stock_trial, data=data, epochs=epochs),
            param_space={
                "lr": tune.loguniform(*RATES),
                "width": tune.choice(WIDTHS),
                "dropout": tune.choice(DROPOUTS),
            },
            tune_config=tune.TuneConfig(
                metric="rmse",
                mode="min",
                search_alg=OptunaSearch(seed=0),
                scheduler=ASHAScheduler(max_t=epochs, grace_period=1, reduction_factor=REDUCTION),
                num_samples=trials,
                max_concurrent_trials=CORES,  # so that each draw learns from all that has ended
                reuse_actors=True,
            ),
            run_config=tune.RunConfig(storage_path=str(folder / "tune"), verbose=0),
        ).fit()
        return [(result.metrics["when"] - start, result.metrics["rmse"]) for result in results]
