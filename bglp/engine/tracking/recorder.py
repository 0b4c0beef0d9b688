"""What a run tells MLflow, and when."""

from collections.abc import Mapping, Sequence
from pathlib import Path

from bglp.engine.contract import Params, Point, StudySpec, SystemRecord
from bglp.engine.tracking.entries import (
    SCORE_SO_FAR,
    Entry,
    curve_name,
    running_entry,
    system_entries,
    trial_entry,
    trial_key,
)
from bglp.engine.tracking.tracker import Tracker
from bglp.engine.trials import TrialRecord


class Recorder:
    """Turns a run's events into entries for the `Tracker`. No method waits for MLflow."""

    def __init__(self, tracker: Tracker, parent: Entry) -> None:
        self._tracker = tracker
        self._unsent_parent: Entry | None = parent
        self._name_the_study = False
        self._drawn_by: dict[str, tuple[str, int]] = {}
        """For each of the parent's curves, the job that first plotted it."""

    def begin(self) -> None:
        """Create the MLflow run, once. It comes after Ray starts, so a refusal leaves no run."""
        if self._unsent_parent:
            self._tracker.begin(self._unsent_parent)
            self._unsent_parent = None

    def check(self) -> None:
        """End the run early if the store could not be opened at all."""
        self._tracker.check()

    def job_plotted(self, label: str, job: int, points: Sequence[Point]) -> None:
        """Add to the parent's curves the points of the job at position `job` of batch `label`.

        If several jobs plot a curve of one name, only the first job's points are kept.
        """
        for curve, step, value in points:
            if self._drawn_by.setdefault(curve, (label, job)) == (label, job):
                self._tracker.plot(curve_name(curve), step, value)

    def search_started(self, studies: Sequence[StudySpec]) -> None:
        self._name_the_study = len(studies) > 1

    def trial_started(self, study: StudySpec, number: int, params: Params) -> None:
        """Create a trial's child run. After a resume, a trial that was cut short starts again."""
        self._tracker.add(running_entry(study, number, params, self._name_the_study))

    def trial_plotted(self, study: StudySpec, number: int, points: Sequence[Point]) -> None:
        """Add points to a trial's curves. One that is retried may repeat some."""
        for curve, step, value in points:
            self._tracker.plot(curve_name(curve), step, value, trial_key(study, number))

    def trial_reported(self, study: StudySpec, number: int, scores: Sequence[float]) -> None:
        """Plot a trial's `scores`, which are those of all its steps so far."""
        for step, score in enumerate(scores):
            self._tracker.plot(SCORE_SO_FAR, step, score, trial_key(study, number))

    def trial_ended(self, study: StudySpec, record: TrialRecord) -> None:
        """Record a trial's end. A resume repeats this, with no start, for each earlier trial."""
        self._tracker.add(trial_entry(study, record, self._name_the_study))

    def record(self, systems: Sequence[SystemRecord], headline: Mapping[str, float]) -> None:
        """Record a child run for each system, and the `headline` figures on the parent."""
        self.begin()
        self._tracker.summarise(headline)
        for entry in system_entries(systems, headline):
            self._tracker.add(entry)

    def attach(self, artifacts: Sequence[Path]) -> None:
        self.begin()
        self._tracker.attach(artifacts)
