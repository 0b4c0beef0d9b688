"""The personal mean, and skill against the better of it and persistence."""

from unittest.mock import patch

import numpy as np
import pytest

import bglp
from bglp.data.reading.frames import from_frame
from bglp.evaluate.metrics import long_form
from bglp.evaluate.options import Scoring
from bglp.tasks.forecast.external import validation
from bglp.tasks.forecast.inference.source import SystemSource
from bglp.tasks.forecast.report.answer import answer
from bglp.tasks.forecast.report.doubts import doubts_of
from bglp.tasks.forecast.report.leaderboard import print_leaderboard
from bglp.tasks.forecast.report.merging import name_systems
from bglp.tasks.forecast.report.outcome import assess
from bglp.tasks.forecast.report.stored import read_run
from bglp.tasks.forecast.report.subgroups import Subgroups
from tests.cohorts import simulated_table
from tests.tasks.direct import DirectRun, run_directly, score_without_a_report
from tests.tasks.forecast.report.runs import run_with_errors, save_run

QUICK = ("+experiment=rivals", "dataset=files", "budget=smoke", "lows.classify=false")


def assert_is_the_mean_so_far(predictions, table):
    readings = table.dropna(subset="glucose").assign(origin=lambda x: x["time"].dt.round("5min"))
    so_far = readings.groupby("patient")["glucose"].transform(lambda x: x.expanding().mean())
    rows = predictions.query("system == 'personal_mean'").astype({"patient": str})
    found = rows.merge(readings.assign(expected=so_far), on=["patient", "origin"])
    assert len(found) == len(rows) == (predictions["system"] == "persistence").sum() > 0
    np.testing.assert_allclose(found["y_pred"], found["expected"], atol=0.01)


def test_unseen_people_get_the_mean_of_their_readings_so_far(cohort, readings, tmp_path):
    folds = ("split=patient_folds", "split.folds=3", "horizons=[30,120]")
    run = run_directly(tmp_path / "run", *QUICK, f"dataset.path={cohort}", *folds)
    assert_is_the_mean_so_far(run.predictions, readings)
    assert run.records["personal_mean"].tags["role"] == "baseline"

    others = simulated_table([*"wxyz"], days=1).query("patient == 'z'")
    workload, _ = validation.prepare(SystemSource.of(run.output_dir), from_frame(others), ())
    scored = DirectRun(tmp_path / "validation", None, [])
    with patch.object(validation, "publish_validation", score_without_a_report):
        workload.execute(scored)
    assert_is_the_mean_so_far(scored.predictions, others)


@pytest.mark.parametrize(
    ("overrides", "role"),
    [
        (["horizons=[115]"], None),
        (["horizons=[120]", "+models.personal_mean.learner=ridge"], "member"),
    ],
)
def test_there_is_none_under_two_hours_or_where_a_model_has_its_name(
    overrides, role, cohort, tmp_path
):
    records = run_directly(tmp_path, *QUICK, f"dataset.path={cohort}", *overrides).records
    assert {name: one.tags["role"] for name, one in records.items()}.get("personal_mean") == role


def run_of_hours(ridge=(15, 27), personal_mean=(30, 30)):
    """Errors at 30 and 120 minutes. Persistence has 20 and 45."""
    errors = {"persistence": (20, 45), "personal_mean": personal_mean, "ridge": ridge}
    errors = {name: own for name, own in errors.items() if own}
    roles = {x: {"test": 0, "role": "member" if x == "ridge" else "baseline"} for x in errors}
    predictions, info = run_with_errors(roles, horizons=(30, 120))
    points = zip(predictions["system"], predictions["horizon_min"], strict=True)
    error = np.array([errors[system][horizon // 120] for system, horizon in points])
    return predictions.assign(y_pred=predictions["y_true"] + error), info


def outcome_of(predictions, info):
    return assess(predictions, info, Scoring(), [one.name for one in info.systems], ["ridge"])


def test_every_skill_is_against_the_better_baseline_and_names_it(tmp_path, capsys):
    predictions, info = run_of_hours()
    people = [one.model_copy(update={"covariates": {"site": "a"}}) for one in info.patients]
    info = info.model_copy(update={"patients": tuple(people), "groups": {"site": ()}})
    outcome = outcome_of(predictions, info)
    assert (
        "25.0% below persistence at 30 minutes, and 10.0% below personal_mean at 120 minutes"
    ) in answer(outcome)
    assert "Its lead over the better baseline is significant" in answer(outcome)
    assert not doubts_of(outcome)  # 40% under persistence is no longer too good to be true

    print_leaderboard(outcome)
    said = " ".join(capsys.readouterr().out.split())
    assert "10.0%" in said
    assert "(persistence at 30 minutes, personal_mean at 120 minutes)" in said

    groups = Subgroups(outcome)
    skill = groups.table.query("metric == 'skill' and system == 'ridge'")["value"]
    assert skill.tolist() == pytest.approx([25, 10])
    assert groups.tests["rival"].dropna().tolist() == ["persistence", "personal_mean"]

    folder = save_run(tmp_path / "run", predictions, info)
    long_form(outcome.scores).to_csv(folder / "metrics.csv", index=False)
    best = bglp.load(folder).leaderboard.iloc[0]
    assert best[["skill_30", "skill_120"]].tolist() == pytest.approx([25, 10])
    assert best[["baseline_30", "baseline_120"]].tolist() == ["persistence", "personal_mean"]


def test_a_system_that_only_knows_the_mean_is_not_said_to_beat_it():
    assert "no system compared beats personal_mean" in answer(outcome_of(*run_of_hours((31, 31))))
    said = answer(outcome_of(*run_of_hours((15, 30))))
    assert "0.0% below personal_mean" in said
    assert "significant only at 30 minutes" in said


def test_a_comparison_takes_it_from_any_run_that_has_it_or_says_that_none_has(tmp_path):
    made = {"old": run_of_hours(personal_mean=None), "new": run_of_hours(), "last": run_of_hours()}
    runs = [read_run(save_run(tmp_path / name, *run)) for name, run in made.items()]
    entered = [set(own.values()) for own in name_systems(runs, ["ridge"])]
    assert entered == [
        {"ridge (old)", "persistence"},
        {"ridge (new)", "personal_mean"},
        {"ridge (last)"},
    ]
    assert "against persistence alone" in " ".join(doubts_of(outcome_of(*made["old"])))
