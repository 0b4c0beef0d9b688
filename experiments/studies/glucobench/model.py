"""bglp's entry to GlucoBench: the mean of small MLPs and LSTMs, fitted on a training part."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass

import numpy as np
from scipy.ndimage import maximum_filter1d, minimum_filter1d, uniform_filter1d

from bglp.learners import Examples, Inputs, Learner, LstmDense, Mlp, Problem
from studies.glucobench.protocol import Forecaster, Segment, errors, medians, persistence, windows

LAGS = 24
SUMMARY_STEPS = (12, 36, 72, 142)
"""With two more points for differences, the longest is the 144 that every cohort allows."""
DAY_MIN = 1440


@dataclass(frozen=True)
class Settings:
    steps: int
    seeds: int
    """How many networks of each kind are averaged."""
    lstm_units: int
    summaries: bool
    """Whether the networks see statistics of the last 12 hours."""
    personal: bool
    """Whether the people of the training part get networks that are told who they are."""
    stride: int = 1
    """Between training windows."""

    def learners(self) -> list[Learner]:
        shared = {"loss": "cauchy", "schedule": "cosine", "weight_decay": 0.1}
        shared |= {"epochs": self.steps, "max_steps": self.steps}
        return [
            Mlp(hidden=(64, 64), learning_rate=0.003, **shared),
            LstmDense(hidden=self.lstm_units, dense=64, learning_rate=0.006, **shared),
        ]


# Chosen on the validation parts of split seed 0.
SETTINGS = {
    "broll": Settings(1200, seeds=5, lstm_units=16, summaries=False, personal=True),
    "colas": Settings(6000, seeds=1, lstm_units=32, summaries=True, personal=False),
    "dubosson": Settings(800, seeds=5, lstm_units=16, summaries=False, personal=True),
    "hall": Settings(4000, seeds=1, lstm_units=24, summaries=True, personal=True),
    "weinstock": Settings(9000, seeds=1, lstm_units=24, summaries=True, personal=True, stride=3),
}


def fit(train: Sequence[Segment], settings: Settings, seed: int = 0) -> Forecaster:
    """Fit networks for anyone and, if the settings ask, others for the people in `train`."""
    general = Ensemble(train, settings, [], seed)
    if not settings.personal:
        return general
    people = sorted({segment.person for segment in train})
    personal = Ensemble(train, settings, people, seed)

    def forecast(segment: Segment, origins: np.ndarray) -> np.ndarray:
        return (personal if segment.person in people else general)(segment, origins)

    return forecast


class Ensemble:
    """Networks that forecast the change from the origin. Each of `people` has an input column."""

    def __init__(
        self, train: Sequence[Segment], settings: Settings, people: Sequence[int], seed: int
    ) -> None:
        self.settings, self.people = settings, np.array(people)
        self.centre = np.median(np.concatenate([segment.glucose for segment in train]))
        # The loss discounts errors above 1, and this makes that half of persistence's usual error.
        self.unit = np.sqrt(medians(errors(persistence, train, LAGS, settings.stride))[0]) / 2
        examples = self._examples(train)
        own_seeds = range(seed * settings.seeds, (seed + 1) * settings.seeds)
        problems = [Problem(examples, None, own) for own in own_seeds]
        self.members = [
            (learner, fitted.state)
            for learner in settings.learners()
            for fitted in learner.fit(problems, "cpu")
        ]

    def __call__(self, segment: Segment, origins: np.ndarray) -> np.ndarray:
        inputs = self._inputs(segment, origins)
        changes = [learner.predict(state, inputs, "cpu") for learner, state in self.members]
        return segment.glucose[origins, None] + self.unit * np.mean(changes, axis=0)

    def _examples(self, train: Sequence[Segment]) -> Examples:
        """Each window comes twice, the second time upside down, which curbs overfitting."""
        inputs, targets = [], []
        for segment, origins in windows(train, LAGS, self.settings.stride):
            change = (segment.truth(origins) - segment.glucose[origins, None]) / self.unit
            for sign in (1, -1):
                inputs.append(self._inputs(segment, origins, sign))
                targets.append(sign * change)
        sequence = np.concatenate([part.sequence for part in inputs])
        static = np.concatenate([part.static for part in inputs])
        return Examples(Inputs(sequence, static), np.concatenate(targets, dtype=np.float32))

    def _inputs(self, segment: Segment, origins: np.ndarray, sign: int = 1) -> Inputs:
        # The factors bring levels and steps to a spread of about 1.
        level = sign * (segment.glucose - self.centre) / (8 * self.unit)
        step = 16 * np.diff(level, prepend=level[0])
        angle = 2 * np.pi * (segment.minutes % DAY_MIN) / DAY_MIN
        series = [level, *(wave(cycles * angle) for cycles in (1, 2) for wave in (np.sin, np.cos))]
        if self.settings.summaries:
            series.extend(_summaries(level, step))
        constants = np.append(self.people == segment.person, sign < 0)
        static = [np.column_stack(series)[origins], np.tile(constants, (len(origins), 1))]
        sequence = step[np.maximum(origins[:, None] + np.arange(1 - LAGS, 1), 0), None]
        return Inputs(sequence.astype(np.float32), np.hstack(static, dtype=np.float32))


def _summaries(level: np.ndarray, step: np.ndarray) -> Iterator[np.ndarray]:
    """How far glucose is from its recent mean and extremes, and how restless it has been."""
    bend = np.diff(step, prepend=0)
    for size in SUMMARY_STEPS:
        trailing = {"size": size, "origin": (size - 1) // 2, "mode": "nearest"}
        for statistic in (uniform_filter1d, maximum_filter1d, minimum_filter1d):
            yield 2 * (level - statistic(level, **trailing))
        for movement in (step, bend):
            yield np.log(0.2 + uniform_filter1d(np.abs(movement), **trailing))
