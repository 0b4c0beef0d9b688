"""Passing each trial's progress to optuna.db, MLflow, the deadline and the terminal."""

import time
from collections.abc import Mapping, Sequence
from statistics import fmean

from bglp.engine.contract import Point, StudySpec, Trial
from bglp.engine.pace import Load, Pace, what_runs
from bglp.engine.progress import Progress
from bglp.engine.search.deadline import Deadline
from bglp.engine.search.storage import Storage
from bglp.engine.tracking.recorder import Recorder
from bglp.engine.trials import Draw, TrialRecord, work_name


class Ledger:
    """Is told of each trial's start, scores and end. It begins with the trials in `storage`."""

    def __init__(
        self,
        studies: Sequence[StudySpec],
        storage: Storage,
        recorder: Recorder,
        deadline: Deadline,
        shown: Progress,
    ) -> None:
        self.deadline = deadline
        self._storage, self._recorder, self._shown = storage, recorder, shown
        self._draws: dict[str, Draw] = {}
        self._ended = 0
        self._errors: list[str] = []
        self._best: dict[str, dict[str, float]] = {study.system: {} for study in studies}
        """By system and fold."""
        self.pace = Pace(
            {
                work_name(study.key, number): Load(study.system)
                for study in studies
                for number in range(study.search.trials)
            }
        )
        recorder.search_started(studies)
        for study in studies:
            for record in storage.records_of(study):
                self._count(study, record)

    def start(self, draw: Draw) -> None:
        self._draws[str(draw)] = draw
        self._storage.start(draw)
        self._recorder.trial_started(draw.study, draw.number, draw.params)

    def plot(self, work: str, points: Sequence[Point]) -> None:
        draw = self._draws[work]
        self._recorder.trial_plotted(draw.study, draw.number, points)

    def report(self, draw: Draw, scores: Sequence[float]) -> None:
        self._storage.report(draw, scores)
        self._recorder.trial_reported(draw.study, draw.number, scores)

    def finish(self, draw: Draw, trial: Trial, curves: dict[str, list[float]]) -> None:
        record = TrialRecord(trial, curves, time.time(), self.deadline.spent)
        self._storage.finish(draw, record)
        self._count(draw.study, record)

    def show(self, running: Mapping[str, float]) -> None:
        """Update the progress bar. `running` has the seconds so far of each running trial."""
        if (left := self.pace.seconds_left(running)) is not None:
            left = max(min(left, self.deadline.left), 0)
        best = [
            f"{system} {fmean(by_fold.values()):.4g}"
            for system, by_fold in self._best.items()
            if by_fold
        ]
        self._shown.update(
            self._ended,
            left,
            f"best so far: {', '.join(best)}" if best else "",
            what_runs(running),
            f"{len(self._errors)} failed, the last with: {self._errors[-1]}"
            if self._errors
            else "",
        )

    def _count(self, study: StudySpec, record: TrialRecord) -> None:
        trial = record.trial
        self._recorder.trial_ended(study, record)
        self.deadline.note(trial)
        self.pace.end(work_name(study.key, trial.number), None if trial.error else trial.seconds)
        self._ended += 1
        if trial.error:
            self._errors.append(trial.error)
        elif trial.status == "complete":
            best, score = self._best[study.system], trial.steps[-1]
            best[study.name] = min(best.get(study.name, score), score, key=study.loss)
