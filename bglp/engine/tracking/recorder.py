"""What a run tells MLflow, and when."""

from collections.abc import Mapping, Sequence
from pathlib import Path

from bglp.engine.contract import Params, Point, StudySpec, SystemRecord
from bglp.engine.tracking.entries import (
    SCORE_SO_FAR,
    Entry,
    Outcome,
    curve_name,
    running_entry,
    system_entries,
    trial_entry,
    trial_key,
)
from bglp.engine.tracking.tracker import Tracker


class Recorder:
    """Its methods are called in the driver's main loop, so none may wait."""

    def __init__(self, tracker: Tracker, parent: Entry) -> None:
        self._tracker = tracker
        self._unsent_parent: Entry | None = parent
        self._name_the_study = False
        self._drawn_by: dict[str, tuple[str, int]] = {}
        """For each of the parent's curves, the job that first plotted it."""

    def begin(self) -> None:
        """Called once there is a cluster, so that one that is refused leaves nothing in MLflow."""
        if self._unsent_parent:
            self._tracker.begin(self._unsent_parent)
            self._unsent_parent = None

    def check(self) -> None:
        """End the run early if the store could not be opened at all."""
        self._tracker.check()

    def job_plotted(self, label: str, job: int, points: Sequence[Point]) -> None:
        """`job` is its position among the jobs called `label`. A curve is one job's alone."""
        for curve, step, value in points:
            if self._drawn_by.setdefault(curve, (label, job)) == (label, job):
                self._tracker.plot(curve_name(curve), step, value)

    def search_started(self, studies: Sequence[StudySpec]) -> None:
        self._name_the_study = len(studies) > 1

    def trial_started(self, study: StudySpec, number: int, params: Params) -> None:
        """Called once in each attempt at the run, when a worker first takes the trial up."""
        self._tracker.add(running_entry(study, number, params, self._name_the_study))

    def trial_plotted(self, study: StudySpec, number: int, points: Sequence[Point]) -> None:
        """A trial that is tried again may repeat points."""
        for curve, step, value in points:
            self._tracker.plot(curve_name(curve), step, value, trial_key(study, number))

    def trial_reported(self, study: StudySpec, number: int, scores: Sequence[float]) -> None:
        """`scores` are those of all its steps so far."""
        for step, score in enumerate(scores):
            self._tracker.plot(SCORE_SO_FAR, step, score, trial_key(study, number))

    def trial_ended(self, study: StudySpec, outcome: Outcome) -> None:
        """Also called, with no start, for each trial that an earlier attempt at the run ended."""
        self._tracker.add(trial_entry(study, outcome, self._name_the_study))

    def record(self, systems: Sequence[SystemRecord], headline: Mapping[str, float]) -> None:
        self.begin()
        self._tracker.summarise(headline)
        for entry in system_entries(systems, headline):
            self._tracker.add(entry)

    def attach(self, artifacts: Sequence[Path]) -> None:
        self.begin()
        self._tracker.attach(artifacts)
