"""One model's course through training: its shuffling, its learning rates and when it stops."""

import math
from dataclasses import dataclass

import numpy as np

from bglp.learners.base import Examples, Floats, Inputs, Problem
from bglp.learners.layout import Layout
from bglp.learners.neural import Neural

BETAS, EPSILON = (0.9, 0.999), 1e-8
WARM_UP = 0.05
PLATEAU_FACTOR = 0.1
CURVE_ROWS = 256
"""How many validation rows draw the learning curve when no decision rests on it."""


@dataclass(frozen=True)
class Epoch:
    rows: np.ndarray
    """(steps, batch): the training rows of each step."""
    adam: Floats
    """(steps, 3): step size and epsilon, with Adam's bias corrections folded in, and the factor
    by which weight decay shrinks the weights."""


class Member:
    def __init__(self, learner: Neural, problem: Problem, layout: Layout) -> None:
        self.learner, self.train = learner, problem.train
        start, self._shuffler = np.random.default_rng(problem.seed).spawn(2)
        self.numbers = np.zeros((3, sum(layout.sizes)), np.float32)
        """The weights and Adam's two moments, which a kernel updates in place."""
        self.numbers[0] = layout.draw(start)
        self.batch = min(learner.batch_size, len(self.train.inputs))
        self._epoch_steps = math.ceil(len(self.train.inputs) / self.batch)
        self._total = learner.epochs * self._epoch_steps
        self._total = min(self._total, learner.max_steps or self._total)
        self.validation = self._watched(problem.validation)
        self.curve: list[float] = []
        self.done = False
        self._step, self._rate = 0, learner.learning_rate
        self._best_loss, self._since_best = math.inf, 0
        self._best_weights: Floats | None = None

    def next_epoch(self) -> Epoch:
        """A short last batch is filled from the start of the shuffle, so all have one shape."""
        steps = min(self._epoch_steps, self._total - self._step)
        order = self._shuffler.permutation(len(self.train.inputs))
        counts = np.arange(self._step + 1, self._step + steps + 1)
        self._step += steps
        rates = self._rate * self._schedule(counts)
        first, second = 1 - BETAS[0] ** counts, np.sqrt(1 - BETAS[1] ** counts)
        adam = [rates * second / first, EPSILON * second, 1 - rates * self.learner.weight_decay]
        return Epoch(np.resize(order, (steps, self.batch)), np.stack(adam, 1, dtype=np.float32))

    def end_epoch(self, loss: float) -> None:
        patience = self.learner.patience if self.validation else None
        self.curve.append(loss)
        self._since_best += 1
        if loss < self._best_loss:
            self._best_loss, self._since_best = loss, 0
            if patience:
                self._best_weights = self.numbers[0].copy()
        stalled = self._since_best and self._since_best % self.learner.plateau_patience == 0
        if stalled and self.learner.schedule == "plateau":
            self._rate *= PLATEAU_FACTOR
        self.done = (
            self._step == self._total or self._since_best == patience or not math.isfinite(loss)
        )

    def final_weights(self) -> Floats:
        """All NaN for a fit that diverged and has no earlier best to go back to."""
        if self._best_weights is not None:
            return self._best_weights
        sound = math.isfinite(self.curve[-1]) and np.isfinite(self.numbers[0]).all()
        return self.numbers[0] if sound else np.full_like(self.numbers[0], np.nan)

    def _schedule(self, counts: np.ndarray) -> np.ndarray:
        if self.learner.schedule != "cosine":
            return np.ones(len(counts))
        warm = math.ceil(WARM_UP * self._total)
        decay = 0.5 + 0.5 * np.cos(np.pi * (counts - warm) / (self._total + 1 - warm))
        return np.where(counts < warm, counts / warm, decay)

    def _watched(self, validation: Examples | None) -> Examples | None:
        if validation is None or not len(validation.inputs):
            return None
        decides = self.learner.patience or self.learner.schedule == "plateau"
        if decides and self._total > self._epoch_steps:
            return validation
        some = slice(None, None, math.ceil(len(validation.inputs) / CURVE_ROWS))
        inputs = Inputs(validation.inputs.sequence[some], validation.inputs.static[some])
        return Examples(inputs, validation.targets[some])
