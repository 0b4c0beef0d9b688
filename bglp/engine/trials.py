"""A trial before and after it has run, and the table of them all."""

import json
import time
from collections.abc import Sequence
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any, Self

from bglp.engine.cluster.faults import DIED, OVERRAN, blames_machine
from bglp.engine.contract import Params, Status, StudySpec, Trial
from bglp.files import write_csv

_COLUMNS = ["study", "trial", "status", "score", "seconds", "error", "system"]


def work_name(study: str, number: int) -> str:
    """Name a trial as messages and the workers do."""
    return f"trial {number} of {study}"


@dataclass(frozen=True)
class Draw:
    """A trial that is yet to run."""

    study: StudySpec
    number: int
    params: Params
    ceilings: Sequence[float] = ()
    """For each step, the loss above which the trial is pruned."""

    def __str__(self) -> str:
        return work_name(self.study.key, self.number)

    @property
    def is_protected(self) -> bool:
        """Whether it is never pruned: given trials and the first, so that a study has a winner."""
        return self.number < max(len(self.study.search.given), 1)

    def is_behind(self, scores: Sequence[float]) -> bool:
        """Return whether the latest of its scores so far is worse than that step's ceiling."""
        step = len(scores) - 1
        return step < len(self.ceilings) and self.study.loss(scores[-1]) > self.ceilings[step]

    def ended(
        self, status: Status, steps: Sequence[float], seconds: float, error: str | None = None
    ) -> Trial:
        """Return the trial as it ended, with its last step as its score unless it failed."""
        name, system, score = self.study.name, self.study.system, None if error else steps[-1]
        return Trial(
            name, self.number, self.params, status, score, tuple(steps), seconds, error, system
        )


@dataclass(frozen=True)
class TrialRecord:
    """An ended trial with its curves and times, as optuna.db and MLflow keep it."""

    trial: Trial
    curves: dict[str, list[float]] = field(default_factory=dict)
    ended: float = field(default_factory=time.time)
    searched: float = 0.0
    """For how many seconds the search had gone on by then, counted across resumes."""

    @property
    def was_lost(self) -> bool:
        """Whether it failed through its machine, and so deserves another try on a resume."""
        error = self.trial.error or ""
        return error.startswith((DIED, OVERRAN)) or blames_machine(error)

    @classmethod
    def from_json(cls, entry: dict[str, Any]) -> Self:
        trial = Trial(**entry["trial"] | {"steps": tuple(entry["trial"]["steps"])})
        return cls(trial, entry["curves"], entry["ended"], entry["searched"])


def write_trials(path: Path, trials: Sequence[Trial]) -> None:
    """Write trials.csv."""
    import pandas as pd

    names = list(dict.fromkeys(name for trial in trials for name in trial.params))
    rows = [
        [trial.study, trial.number, trial.status, trial.score, round(trial.seconds, 3), trial.error]
        + [trial.system]
        + [_cell(trial.params[name]) if name in trial.params else None for name in names]
        for trial in trials
    ]
    columns = _COLUMNS + [f"params.{name}" for name in names]
    write_csv(path, pd.DataFrame(rows, columns=columns).convert_dtypes())


def _cell(value: object) -> object:
    return json.dumps(value) if isinstance(value, list | tuple | dict | None) else value
