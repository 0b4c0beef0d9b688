"""Finished trials on disk: a line each as they end, and trials.csv when the search does."""

import json
import os
from collections.abc import Sequence
from dataclasses import asdict
from pathlib import Path

from bglp.engine.contract import Trial
from bglp.engine.search.trial import Outcome
from bglp.files import write_csv, write_text

_COLUMNS = ["study", "trial", "status", "score", "seconds", "error"]


class Journal:
    def __init__(self, path: Path) -> None:
        self._path = path
        lines = path.read_text("ascii", errors="replace").splitlines() if path.exists() else []
        entries = [(line, *entry) for line in lines if (entry := _parse(line))]
        # A study in which everything failed starts afresh: the user may have removed the cause.
        going = {o.trial.study for _, o, _ in entries if o.trial.status != "failed"}
        entries = [entry for entry in entries if entry[1].trial.study in going]
        write_text(path, "".join(f"{line}\n" for line, _, _ in entries))
        self.outcomes = [outcome for _, outcome, _ in entries]
        """From earlier attempts at this run."""
        self.seconds = max((seconds for _, _, seconds in entries), default=0.0)
        """How long those searched for."""

    def append(self, outcome: Outcome, seconds: float) -> None:
        with self._path.open("a", encoding="ascii") as file:
            print(json.dumps(asdict(outcome) | {"searched": seconds}), file=file, flush=True)
            os.fsync(file.fileno())


def _parse(line: str) -> tuple[Outcome, float] | None:
    """None for a line that a crash cut short. Its trial is run again."""
    try:
        entry = json.loads(line)
        return Outcome.from_json(entry), entry["searched"]
    except (ValueError, TypeError, KeyError):
        return None


def write_trials(path: Path, trials: Sequence[Trial]) -> None:
    import pandas as pd

    names = list(dict.fromkeys(name for trial in trials for name in trial.params))
    rows = [
        [trial.study, trial.number, trial.status, trial.score, round(trial.seconds, 3), trial.error]
        + [_cell(trial.params.get(name)) for name in names]
        for trial in trials
    ]
    columns = _COLUMNS + [f"params.{name}" for name in names]
    write_csv(path, pd.DataFrame(rows, columns=columns).convert_dtypes())


def _cell(value: object) -> object:
    return json.dumps(value) if isinstance(value, list | tuple | dict) else value
