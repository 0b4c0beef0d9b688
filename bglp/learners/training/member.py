"""One model's course through training: its shuffling, its learning rates and when it stops."""

import math
import time
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np

from bglp.learners.base import Examples, Fitted, Floats, Inputs, Problem, State, median_of, pinball
from bglp.learners.training import grmse
from bglp.learners.training.checkpoint import CannotSaveError, Monitor, from_arrays, to_arrays
from bglp.learners.training.settings import TrainingSettings

BETAS, EPSILON = (0.9, 0.999), 1e-8
WARM_UP = 0.05
PLATEAU_FACTOR = 0.1
TINY = 1e-12
"""Keeps the slope of RMSE finite at a perfect fit."""
CURVE_ROWS = 256
"""How many validation rows draw the learning curve when no decision rests on it."""
PLOTTED_EPOCHS = 100
"""After so many epochs only each tenth is plotted as it ends."""
_COURSE = (
    *("epochs", "curve", "validation_rmse", "done"),
    *("_step", "_rate", "_cuts", "_best_loss", "_since_best", "_best_state"),
)
"""The attributes of a member that a checkpoint holds."""


@dataclass(frozen=True)
class Epoch:
    """The batches and the learning rates of one epoch."""

    number: int
    rows: np.ndarray
    """(steps, batch): the training rows of each step."""
    rates: np.ndarray
    """Each step's learning rate."""
    adam: Floats
    """(steps, 3): step size and epsilon, with Adam's bias corrections folded in, and the factor
    by which weight decay shrinks the weights."""


class PackMember:
    """One model while it trains: its shuffling, its learning rates, its curve and when it stops."""

    def __init__(
        self, settings: TrainingSettings, problem: Problem, monitor: Monitor | None = None
    ) -> None:
        self.settings, self.problem, self.monitor = settings, problem, monitor or Monitor()
        self.initialiser, self._shuffler = np.random.default_rng(problem.seed).spawn(2)
        rows = len(problem.train.inputs)
        self.batch = min(settings.batch_size, rows)
        self.epoch_steps = math.ceil(rows / self.batch)
        self._total = settings.count_steps(rows)
        self.pause = self._pause_step()
        self.tables = tables_of(problem.train, settings)
        self.validation = self._watched(problem.validation)
        self.curve: list[float] = []
        self.validation_rmse: list[float] = []
        self.epochs, self.done = 0, False
        self._step, self._rate, self._cuts = 0, settings.learning_rate, 0
        self._best_loss, self._since_best = math.inf, 0
        self._best_state: State | None = None
        self._saved, self._saved_at = (0, False), time.monotonic()

    @property
    def is_paused(self) -> bool:
        return not self.done and self.epochs * self.epoch_steps >= self.pause

    def resume(self) -> Any:
        """Go on from a checkpoint, if there is one. Return the kernel's part of it, or None."""
        if (arrays := self.monitor.load()) is None:
            return None
        course, shuffler, of_kernel = from_arrays(arrays)
        if course["epochs"] * self.epoch_steps > self.pause:  # it was left by a longer fit
            return None
        vars(self).update(course)
        self._shuffler.bit_generator.state = shuffler
        self._saved = self.epochs, self.done
        return of_kernel

    def save(self, of_kernel: Callable[[], Any], now: bool = False) -> None:
        """Leave a checkpoint between two epochs, if one is due."""
        is_due = now or time.monotonic() - self._saved_at >= self.monitor.seconds
        is_new = self._saved != (self.epochs, self.done) and not self.is_cut_short
        if not (self.monitor.save and is_due and is_new):
            return
        course = {name: getattr(self, name) for name in _COURSE}
        try:
            self.monitor.save(to_arrays((course, self._shuffler.bit_generator.state, of_kernel())))
        except CannotSaveError as error:
            error.warn()
        self._saved, self._saved_at = (self.epochs, self.done), time.monotonic()

    def shuffle(self) -> np.ndarray:
        """Draw an epoch's batches. A short last one is filled from the start, for one shape."""
        self.epochs += 1
        order = self._shuffler.permutation(len(self.problem.train.inputs))
        return np.resize(order, (self.epoch_steps, self.batch))

    def next_epoch(self) -> Epoch:
        steps = int(min(self.epoch_steps, min(self._total, self.pause) - self._step))
        counts = np.arange(self._step + 1, self._step + steps + 1)
        self._step += steps
        falls = self.settings.schedule == "cosine"
        rates = self._rate * (cosine(counts, self._total) if falls else np.ones(steps))
        first, second = 1 - BETAS[0] ** counts, np.sqrt(1 - BETAS[1] ** counts)
        adam = [rates * second / first, EPSILON * second, 1 - rates * self.settings.weight_decay]
        rows = self.shuffle()[:steps]
        return Epoch(len(self.curve), rows, rates, np.stack(adam, 1, dtype=np.float32))

    def end_epoch(
        self, loss: float, predict: Callable[[Inputs], Floats], state: Callable[[], State]
    ) -> None:
        """Judge the epoch by the validation rows, or without any by its training `loss`."""
        patience = None
        if self.validation:
            patience = self.settings.patience
            forecast = predict(self.validation.inputs)
            loss = self._error(forecast, self.validation)
            self._record(forecast, self.validation)
        self.curve.append(loss)
        self._since_best += 1
        if loss < self._best_loss:
            self._best_loss, self._since_best = loss, 0
            if patience:
                self._best_state = state()
        stalled = self._since_best and self._since_best % self.settings.plateau_patience == 0
        if stalled and self.settings.schedule == "plateau":
            self._rate *= PLATEAU_FACTOR
            self._cuts += 1
        self.done = (
            self._step == self._total
            or self._since_best == patience
            or self._cuts == self.settings.plateau_cuts
            or not math.isfinite(loss)
        )

    def result(self, last: State) -> Fitted:
        """Return the member's fit.

        The weights are all NaN for a fit that diverged and has no earlier best to go back to.
        """
        if self._best_state is not None:
            return Fitted(self._best_state, self.curve, self.validation_rmse)
        floats = {name: array for name, array in last.items() if array.dtype.kind == "f"}
        # Infinity is no sign of it: attention masks hold that.
        if not np.isfinite(self.curve[-1:]).all() or any(
            np.isnan(a).any() for a in floats.values()
        ):
            last = last | {name: np.full_like(array, np.nan) for name, array in floats.items()}
        return Fitted(last, self.curve, self.validation_rmse)

    @property
    def is_cut_short(self) -> bool:
        """Whether it pauses inside its first epoch, which is then no part of the whole fit."""
        return self.pause < self.epoch_steps

    def _pause_step(self) -> float:
        """Return the step at which training pauses, or infinity.

        It is the nearest end of an epoch, since training can be resumed only from there.
        """
        steps = math.ceil(self.monitor.until * self._total)
        steps = round(steps / self.epoch_steps) * self.epoch_steps or steps
        return steps if self.monitor.until < 1 and steps < self._total else math.inf

    def _record(self, forecast: Floats, examples: Examples) -> None:
        if examples.units is None:
            return
        if levels := self.settings.own_quantiles:
            forecast = median_of(forecast, levels)
        with np.errstate(all="ignore"):
            miss = (forecast - examples.targets)[:, -1] * examples.units.spread[-1]
            self.validation_rmse.append(float(np.sqrt(np.mean(miss**2))))
        epoch = len(self.validation_rmse) - 1
        if not self.is_cut_short and (epoch < PLOTTED_EPOCHS or epoch % 10 == 0):
            self.monitor.plot(epoch, self.validation_rmse[-1])

    def _error(self, forecast: Floats, examples: Examples) -> float:
        with np.errstate(all="ignore"):  # a fit that diverges overflows
            if levels := self.settings.own_quantiles:
                return float(
                    pinball(examples.targets[..., None], forecast, np.array(levels)).mean()
                )
            miss = np.abs(forecast - examples.targets)
            if self.settings.loss == "grmse":
                weights = grmse.weights(forecast - examples.targets, grmse.penalties(examples))
                return math.sqrt(np.mean(weights * miss**2) + TINY)
            if self.settings.loss == "mae":
                return float(miss.mean())
            if self.settings.loss == "huber":
                return float(np.where(miss < 1, miss**2 / 2, miss - 0.5).mean())
            if self.settings.loss == "cauchy":
                return float(np.log1p(np.mean(miss**2, axis=1)).mean())
            mse = float(np.mean(miss**2))
        return math.sqrt(mse + TINY) if self.settings.loss == "rmse" else mse

    def _watched(self, validation: Examples | None) -> Examples | None:
        if validation is None or not len(validation.inputs):
            return None
        decides = self.settings.patience or self.settings.schedule == "plateau"
        if decides and self._total > self.epoch_steps:
            return validation
        return thinned(validation, CURVE_ROWS)


def cosine(counts: np.ndarray, total: float) -> np.ndarray:
    """Give the share of the learning rate at these steps of `total`, counted from 1."""
    warm = math.ceil(WARM_UP * total)
    decay = 0.5 + 0.5 * np.cos(np.pi * (counts - warm) / (total + 1 - warm))
    return np.where(counts < warm, counts / warm, decay)


def thinned(examples: Examples, most: int) -> Examples:
    """Take at most so many rows, evenly spaced."""
    some = slice(None, None, math.ceil(len(examples.inputs) / most))
    units = examples.units and examples.units._replace(offset=examples.units.offset[some])
    return Examples(examples.inputs.take(some), examples.targets[some], units=units)


def tables_of(examples: Examples, settings: TrainingSettings) -> dict[str, np.ndarray]:
    """Return the arrays that batches are drawn from, under the names of `Batch`."""
    tables = examples.inputs.arrays() | {"targets": examples.targets}
    if settings.needs_later and examples.later is not None:
        tables["later"] = examples.later
    if settings.loss == "grmse":
        tables["penalties"] = grmse.penalties(examples)
    return tables
