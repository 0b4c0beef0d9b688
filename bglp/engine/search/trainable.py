"""A trial as Ray Tune runs it: an actor that reports a score at each step of the objective."""

import math
import time
from collections.abc import Iterator
from types import SimpleNamespace
from typing import Any

from ray import tune

from bglp.engine.cluster.faults import machine_fault, one_line, refusing_exit
from bglp.engine.cluster.worker import WorkerContext, attempt
from bglp.engine.contract import Step
from bglp.engine.trials import work_name
from bglp.errors import InputError
from bglp.files import is_full_disk

ABOUT = "bglp"
"""The one key of a trial's config that is no parameter. It holds its study, number and device,
and the steps and seconds that it had behind it when it was paused or lost its worker."""


class TrialActor(tune.Trainable):
    """Runs one trial after another. Each `step` advances the objective to its next score."""

    def setup(self, config: dict[str, Any], **shared: Any) -> None:
        self._context: WorkerContext = shared["context"]
        self._search: bytes = shared["search"]
        """The objective, and the studies by key."""
        self.reset_config(config)

    def reset_config(self, new_config: dict[str, Any]) -> bool:
        self._params = {name: value for name, value in new_config.items() if name != ABOUT}
        self._about = new_config[ABOUT]
        self._steps: Iterator[Step] | None = None
        self._scores: list[float] = []
        self._curves: dict[str, list[float]] = {}
        self._seconds, self._share_done = self._about["seconds"], 0.0
        return True

    def step(self) -> dict[str, Any]:
        work, error = work_name(self._about["study"], self._about["number"]), None
        with attempt(self._context, work, self._search, self._seconds) as (worker, search):
            started, (objective, studies) = time.monotonic(), search
            try:
                with refusing_exit():
                    if self._steps is None:
                        study = studies[self._about["study"]]
                        self._steps = iter(objective(worker, study, self._params))
                    is_final = self._advance(self._steps)
            except Exception as fault:
                if machine_fault(fault) or is_full_disk(fault):
                    raise
                is_final, error = True, one_line(fault)
            self._seconds += time.monotonic() - started
        return {
            "score": self._scores[-1] if error is None else math.nan,
            "training_iteration": len(self._scores),
            "percent_done": 100 * (1 if is_final else self._share_done),
            "done": is_final,
            "final": is_final,  # Tune also sets `done` when a scheduler stops the trial
            "error": error,
            "scores": list(self._scores),
            "curves": list(self._curves.items()),  # Tune would flatten a dictionary
            "seconds": self._seconds,
        }

    def save(self, checkpoint_dir: str | None = None) -> Any:
        """Give Tune no checkpoint, which would need a shared disk. The store has a trial's fits."""
        return SimpleNamespace(checkpoint=None, metrics={})

    def _advance(self, steps: Iterator[Step]) -> bool:
        """Go to the first step that has not been reported, and return whether it is the last."""
        for step in steps:
            self._curves |= {name: list(map(float, curve)) for name, curve in step.curves.items()}
            if not math.isfinite(step.score):
                raise InputError(f"its score diverged to {step.score}")
            self._scores.append(float(step.score))
            self._share_done = step.done or self._share_done
            if step.final or len(self._scores) > self._about["steps"]:
                return step.final
        if not self._scores:
            raise ValueError("the objective gave no score")
        return True
