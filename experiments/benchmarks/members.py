"""The same members on the same simulated windows, trained by the baseline and by bglp."""

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from functools import cache, partial
from typing import Any

import numpy as np

from benchmarks.harness import Comparison, on_all_cores
from bglp.data.datasets import Demo
from bglp.data.grid import Timeline, to_grid
from bglp.learners import Examples, Inputs, Problem
from bglp.learners.base import Shape
from bglp.learners.neural import Neural
from bglp.learners.trainable import Trainable

PEOPLE, DAYS, HORIZON = 12, 20, 6
TEST_ROWS = 512


@dataclass(frozen=True)
class Windows:
    """Standardised windows, whose targets are the change from the last reading."""

    train_people: tuple[int, ...]
    test_people: tuple[int, ...]
    """Tested on their last quarter, on which no one trains."""
    rows: int
    """A multiple of every batch size, so that both sides take exactly the same steps."""
    steps: int
    events: tuple[str, ...] = ()
    outputs: int = 1


@dataclass(frozen=True)
class Job:
    learner: Trainable
    fits: tuple[tuple[Windows, int], ...]
    """Data and a seed for each member."""

    def flops(self) -> float:
        """Two for each weight and row forwards, and up to twice that backwards."""
        if not isinstance(self.learner, Neural):
            return 0
        windows = self.fits[0][0]
        chain = self.learner._chain(windows.steps)
        layout = chain.layout(Shape(windows.steps, 1 + len(windows.events), 0, windows.outputs))
        per_row = 0
        for name, shape in layout.shapes.items():
            uses = 1 if name.startswith("head") else windows.steps
            products = 2 if name == "head.0.weight" and not chain.recurrent else 3
            per_row += 2 * math.prod(shape) * uses * products * name.endswith("weight")
        return per_row * windows.rows * self.learner.epochs * len(self.fits)


Baseline = Callable[[Any, Problem, Inputs], np.ndarray]
"""Trains one model by a learner's settings, and forecasts."""


def lightning(learner: Trainable, problem: Problem, test: Inputs) -> np.ndarray:
    from benchmarks import stock  # so that torch counts in bglp's memory only where it is used

    return stock.fit_and_forecast(learner, problem, test)


def compare(description: str, jobs: Sequence[Job], baseline: Baseline = lightning) -> Comparison:
    """Each side's time covers training every member and scoring it on TEST_ROWS rows."""
    jobs = sorted(jobs, key=Job.flops, reverse=True)
    singles = [Job(job.learner, (fit,)) for job in jobs for fit in job.fits]
    theirs, ours = (
        on_all_cores(work, divided, partial(_warm_up, work, jobs))
        for work, divided in ((partial(_theirs, baseline), singles), (_ours, jobs))
    )
    description = f"{len(singles)} fits: {description}, on simulated people"
    return Comparison(description, theirs, ours, sum(job.flops() for job in jobs))


def _theirs(baseline: Baseline, job: Job) -> list[float]:
    ((windows, seed),) = job.fits
    train, test, _ = _cut(windows)
    return [_rmse(windows, baseline(job.learner, Problem(train, None, seed), test.inputs))]


def _ours(job: Job) -> list[float]:
    fits = job.learner.fit([Problem(_cut(w)[0], None, seed) for w, seed in job.fits], "cpu")
    return [
        _rmse(windows, job.learner.predict(fitted.state, _cut(windows)[1].inputs, "cpu"))
        for (windows, _), fitted in zip(job.fits, fits, strict=True)
    ]


def _rmse(windows: Windows, forecast: np.ndarray) -> float:
    _, test, scale = _cut(windows)
    return scale * float(np.sqrt(np.mean((forecast - test.targets)[:, -1] ** 2)))


def _warm_up(work: Callable[[Job], object], jobs: Sequence[Job]) -> None:
    """Cut the data, and pay for imports and the C compiler, before the clock starts."""
    for job in jobs:
        for windows, _ in job.fits:
            _cut(windows)
    windows, seed = jobs[-1].fits[0]
    work(Job(jobs[-1].learner, ((replace(windows, rows=32), seed),)))


@cache
def _timeline() -> Timeline:
    return to_grid(Demo(people=PEOPLE, days=DAYS).load())


@cache
def _cut(windows: Windows) -> tuple[Examples, Examples, float]:
    """Training and test examples, and the targets' unit in mg/dL."""
    x, y = _sample(windows, windows.train_people, windows.rows, late=False)
    mean, spread, scale = x.mean(axis=(0, 1)), x.std(axis=(0, 1)), y.std()
    spread[spread == 0] = 1

    def scaled(x: np.ndarray, y: np.ndarray) -> Examples:
        return Examples(Inputs((x - mean) / spread, np.empty((len(x), 0), np.float32)), y / scale)

    held = _sample(windows, windows.test_people, TEST_ROWS, late=True)
    return scaled(x, y), scaled(*held), float(scale)


def _sample(
    windows: Windows, people: Sequence[int], rows: int, late: bool
) -> tuple[np.ndarray, np.ndarray]:
    """Evenly spread windows without a gap, from the people's last quarter or from before it."""
    timeline, found = _timeline(), []
    for span in map(timeline.person, people):
        cut = span.stop - DAYS * timeline.day // 4
        part = slice(cut, span.stop) if late else slice(span.start, cut)
        found.append(timeline.origins(part, range(1, windows.steps + HORIZON)))
    starts = np.concatenate(found)
    starts = starts[np.linspace(0, len(starts) - 1, rows).astype(int), None]
    past = starts + np.arange(windows.steps)
    ahead = past[:, -1:] + np.arange(1, HORIZON + 1)[-windows.outputs :]
    streams = [timeline.glucose, *(timeline.events[kind] for kind in windows.events)]
    change = timeline.glucose[ahead] - timeline.glucose[past[:, -1:]]
    return np.stack([stream[past] for stream in streams], -1), change
