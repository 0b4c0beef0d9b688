"""A trial as Ray Tune runs it: an actor that reports a score at each step of the objective."""

import math
import time
from collections.abc import Iterator
from typing import Any

from ray import tune

from bglp.engine.cluster.faults import describe, machine_fault
from bglp.engine.cluster.worker import Context, attempt, unpack
from bglp.engine.contract import Step, StudySpec, Worker
from bglp.errors import InputError
from bglp.files import is_full_disk

ABOUT = "bglp"
"""The one key of a trial's config that is no parameter. It holds its study, number and device."""


def work_name(study: str, number: int) -> str:
    return f"trial {number} of {study}"


class Trainable(tune.Trainable):
    """No result says `done`: the scheduler ends a trial, so that it can pass the actor on."""

    def setup(self, config: dict[str, Any], **shared: Any) -> None:
        self._context: Context = shared["context"]
        self._objective: bytes = shared["objective"]
        self.reset_config(config)

    def reset_config(self, new_config: dict[str, Any]) -> bool:
        self._params = {name: value for name, value in new_config.items() if name != ABOUT}
        self._study, self._number = new_config[ABOUT]["study"], new_config[ABOUT]["number"]
        self._steps: Iterator[Step] | None = None
        self._scores: list[float] = []
        self._curves: dict[str, list[float]] = {}
        self._seconds = self._done = 0.0
        return True

    def step(self) -> dict[str, Any]:
        with attempt(self._context, work_name(self._study, self._number)) as worker:
            objective, studies = unpack(self._objective)
            started, error = time.monotonic(), None
            try:
                is_final = self._advance(objective, worker, studies[self._study])
            except Exception as fault:
                if machine_fault(fault) or is_full_disk(fault):
                    raise
                is_final, error = True, describe(fault)
        self._seconds += time.monotonic() - started
        return {
            "score": self._scores[-1] if error is None else math.nan,
            "final": is_final,
            "percent_done": 100 * self._done,
            "error": error,
            "scores": list(self._scores),
            "curves": list(self._curves.items()),  # Tune would flatten a dictionary
            "seconds": self._seconds,
        }

    def _advance(self, objective: Any, worker: Worker, study: StudySpec) -> bool:
        """Take the objective's next step, and return whether it was the last."""
        if self._steps is None:
            self._steps = iter(objective(worker, study, self._params))
        if (step := next(self._steps, None)) is None:
            if not self._scores:
                raise ValueError("the objective gave no score")
            return True
        self._curves |= {name: [float(y) for y in curve] for name, curve in step.curves.items()}
        if not math.isfinite(step.score):
            raise InputError(f"its score diverged to {step.score}")
        self._scores.append(float(step.score))
        self._done = 1 if step.final else step.done or self._done
        return step.final
