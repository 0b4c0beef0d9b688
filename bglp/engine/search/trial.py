"""Running one trial on a worker, to its end or until it is pruned."""

import math
import time
from collections.abc import Sequence
from dataclasses import dataclass, field
from typing import Any, Self

from bglp.engine.contract import Objective, Params, Trial, Worker
from bglp.errors import InputError


@dataclass(frozen=True)
class Draw:
    """A trial that is yet to run."""

    study: str
    number: int
    params: Params
    ceilings: Sequence[float] = ()
    """For each step, the score above which the trial is pruned."""


@dataclass(frozen=True)
class Outcome:
    trial: Trial
    curves: dict[str, list[float]] = field(default_factory=dict)
    ended: float = field(default_factory=time.time)

    @classmethod
    def from_json(cls, entry: dict[str, Any]) -> Self:
        trial = Trial(**entry["trial"] | {"steps": tuple(entry["trial"]["steps"])})
        return cls(trial, entry["curves"], entry["ended"])


def run_trial(objective: Objective, worker: Worker, draw: Draw) -> Outcome:
    started = time.monotonic()
    steps: list[float] = []
    curves: dict[str, list[float]] = {}
    pruned, error = False, None
    try:
        for number, step in enumerate(objective(worker, draw.study, draw.params)):
            curves |= {name: [float(y) for y in curve] for name, curve in step.curves.items()}
            if not math.isfinite(step.score):
                raise InputError(f"its score diverged to {step.score}")
            steps.append(float(step.score))
            if not step.final and number < len(draw.ceilings) and steps[-1] > draw.ceilings[number]:
                pruned = True
                break
        if not steps:
            raise ValueError("the objective gave no score")
    except Exception as fault:
        kind = "" if isinstance(fault, InputError) else f"{type(fault).__name__}: "
        error = " ".join(f"{kind}{fault}".split()).removesuffix(":")
    trial = Trial(
        draw.study,
        draw.number,
        draw.params,
        status="failed" if error is not None else "pruned" if pruned else "complete",
        score=steps[-1] if error is None else None,
        steps=tuple(steps),
        seconds=time.monotonic() - started,
        error=error,
    )
    return Outcome(trial, curves)
