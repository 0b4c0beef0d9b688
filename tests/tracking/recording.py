"""A small run's record, written without a cluster."""

from contextlib import contextmanager

import pandas as pd

from bglp.engine.contract import PyfuncModel, StudySpec, SystemRecord, Trial, Workload
from bglp.engine.folder import STATE, lock_folder, results
from bglp.engine.space import Search
from bglp.engine.tracking.entries import parent_entry
from bglp.engine.tracking.recorder import Recorder
from bglp.engine.tracking.tracker import Tracker
from bglp.engine.trials import TrialRecord

SUMMARY = "**toy on toy data**\n\ntuned is best.\n\n| System | RMSE |\n|---|--:|\n| tuned | 3.00 |"
SPACE = {"learner": {"choice": ["ridge", "gru"]}, "hidden": {"low": 8, "high": 64}}
STUDY = StudySpec(
    "all",
    Search(trials=3, space=SPACE),
    score_name="validation_rmse",
    defaults=lambda params: {"hidden": 32} if params["learner"] == "gru" else {},
    tags={"announced": "carbs"},
)
SUBJECTS = {"007": 1.0, "<b>x</b>|y": 2.0, "a/b": 6.0}


def outcome(number, status="complete", learner="gru", **curves):
    score, error = (None, "ValueError: *no*") if status == "failed" else (5.0, None)
    trial = Trial("all", number, {"learner": learner}, status, score, (5.0,), 1.0, error)
    return TrialRecord(trial, curves)


@contextmanager
def recording(folder, address, experiment="toy"):
    """Yields a recorder and its tracker. What is in `folder` afterwards is attached."""
    config = {"experiment": experiment, "seed": 0}
    tags = {"announced": "carbs"}
    workload = Workload(None, "f" * 32, "toy data", tags, print, modules=["lab.scaling"])
    with (
        lock_folder(folder, config, workload.fingerprint) as identity,
        Tracker(address, folder / STATE, 0) as tracker,
    ):
        recorder = Recorder(tracker, parent_entry(workload, config, identity, folder))
        recorder.begin()
        yield recorder, tracker
        recorder.attach(results(folder, identity, excluding=address.local_paths))


def system(folder, rmse=3.0):
    """A system whose model doubles its input."""
    (folder / "double").mkdir(exist_ok=True)
    (folder / "double" / "factor.txt").write_text("2")
    example = pd.DataFrame({"x": [1.0]})
    model = PyfuncModel(folder / "double", "lab.scaling", example, 2 * example, {"offset": 0.0})
    by_subject = pd.Series(SUBJECTS).to_frame("rmse")
    params, tags = {"lags": [30], "made_of": "one gru"}, {"announced": "carbs"}
    return SystemRecord("tuned", params, tags, {"rmse": rmse}, by_subject, model, {"gru": [9, 4]})


def record(folder, address, rmse=3.0, experiment="toy"):
    """Records a run with a trial of each status and one system, and returns the run's id."""
    with recording(folder, address, experiment) as (recorder, tracker):
        for number, status in enumerate(["complete", "pruned", "failed"]):
            recorder.trial_ended(STUDY, outcome(number, status))
        recorder.record([system(folder, rmse)], {"tuned.rmse": rmse})
        (folder / "summary.md").write_text(SUMMARY)
    return tracker.run_id
