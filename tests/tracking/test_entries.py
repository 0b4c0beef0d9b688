"""What MLflow is told, before any store is involved."""

from dataclasses import replace
from pathlib import PurePosixPath

import pandas as pd
import pytest

from bglp.engine.contract import SystemRecord
from bglp.engine.tracking.address import Address
from bglp.engine.tracking.descriptions import description
from bglp.engine.tracking.entries import system_entries, trial_entry
from bglp.engine.tracking.uploads import Artifact, upload
from bglp.utils.markdown import escaped
from tests.tracking.recording import STUDY, outcome, system


def test_a_trial_has_every_setting_of_the_space():
    gru, ridge = (trial_entry(STUDY, outcome(0, learner=one), False) for one in ("gru", "ridge"))
    assert gru.params == {"learner": "gru", "hidden": "32"}
    assert ridge.params == {"learner": "ridge", "hidden": "unused"}


def test_a_score_says_what_it_is_and_a_pruned_trial_has_none():
    complete, pruned = (trial_entry(STUDY, outcome(0, s), False) for s in ("complete", "pruned"))
    assert complete.metrics["score"] == complete.metrics["validation_rmse"] == [(0, 5)]
    assert "validation_rmse, and lower is better" in complete.description
    assert (complete.status, pruned.status) == ("FINISHED", "KILLED")
    assert "Pruned" in pruned.description
    assert not {"score", "validation_rmse"} & set(pruned.metrics)


def test_two_systems_trials_in_one_fold_are_two_runs():
    studies = STUDY, replace(STUDY, system="mine", tags={})
    tuned, mine = (trial_entry(study, outcome(0), True) for study in studies)
    assert (tuned.name, mine.name) == ("trial 0 of all", "trial 0 of mine/all")
    assert tuned.key != mine.key
    assert ["announced inputs" in one.description for one in (tuned, mine)] == [True, False]


def test_subjects_are_found_by_id_and_still_by_step(tmp_path):
    [entry] = system_entries([system(tmp_path)], ["tuned.rmse"])
    assert entry.metrics["by_subject/rmse"] == [(0, 1), (1, 2), (2, 6)]
    by_id = {key: points for key, points in entry.metrics.items() if key.startswith("by_id/")}
    assert by_id["by_id/rmse/007"] == [(0, 1)]
    assert [key.count("/") for key in by_id] == [2, 2, 2]
    assert "| &#60;b&#62;x&#60;/b&#62;&#124;y&nbsp;&nbsp;| 2.00 |" in entry.description


def test_a_large_cohort_gets_no_metric_for_each_id_and_a_description_that_fits():
    crowd = pd.DataFrame({"rmse": 1.0}, index=[f"person {number}" for number in range(1000)])
    [entry] = system_entries([SystemRecord("a", {}, {}, {}, crowd)], ["a.rmse"])
    assert list(entry.metrics) == ["by_subject/rmse"]
    assert len(entry.description) <= 5000
    assert entry.description.endswith("| 1.00 |\n\nThe rest is among the artifacts.")
    assert len(description({}, "x" * 9000)) == 5000


@pytest.mark.parametrize(
    ("text", "markdown"),
    [("rmse_30", "rmse_30"), ("_a_ *", "&#95;a&#95; &#42;"), ("![a](b)\nc", "!&#91;a&#93;(b) c")],
)
def test_text_is_no_markup(text, markdown):
    assert escaped(text) == markdown


def test_a_large_file_on_the_same_disk_is_not_copied_and_a_small_one_is(tmp_path):
    def attach(name):
        upload(Artifact(tmp_path / name, PurePosixPath("in")), str(tmp_path / "store"), None, None)
        return tmp_path / "store" / "in" / name

    (tmp_path / "small").write_text("1")
    (tmp_path / "large").write_bytes(bytes(16 * 2**20))
    assert not attach("small").samefile(tmp_path / "small")
    assert attach("large").samefile(tmp_path / "large")
    assert attach("large").samefile(tmp_path / "large")  # as on a resume

    (tmp_path / "large").rename(tmp_path / "moved")
    (tmp_path / "large").write_text("2")
    assert attach("large").read_text() == "2"
    assert (tmp_path / "moved").stat().st_size == 16 * 2**20
    assert sorted(path.name for path in (tmp_path / "store" / "in").iterdir()) == ["large", "small"]


def test_a_files_path_names_a_database_and_the_last_line_names_the_run(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    (tmp_path / "runs").touch()
    assert [Address.of(name).file for name in ("new.db", "runs", "folder")] == [
        *(tmp_path / "new.db", tmp_path / "runs", None)
    ]
    page = "#/experiments/1/runs/abc"
    assert Address.of("new.db").how_to_open(page).endswith("new.db --run abc")
    assert Address.of("http://host/").how_to_open(page).startswith(f"http://host/{page}?")
