import json
import shutil
from dataclasses import replace
from unittest.mock import patch

import numpy as np
import pandas as pd
import pytest
from mlflow import MlflowClient

import bglp
from bglp import compare, export, validate
from bglp.data.reading.frames import from_frame
from bglp.tasks.forecast.external import validation as external
from bglp.tasks.forecast.inference import saved
from bglp.tasks.forecast.inference.source import SystemSource
from tests.cohorts import simulated_table
from tests.releases.stored import RELEASE, working_folder
from tests.tasks.direct import DirectRun, assert_reproduces, read_forecasts, score_without_a_report

pytestmark = pytest.mark.slow


@pytest.fixture
def validated(tmp_path):
    """Returns the predictions and the run.json of a validation, without its report and MLflow."""

    def run(folder, table, *systems):
        workload, _ = external.prepare(SystemSource.of(folder), from_frame(table), systems)
        run = DirectRun(tmp_path / "validation", None, [])
        with patch.object(external, "publish_validation", score_without_a_report):
            workload.execute(run)
        return run.predictions, json.loads((run.output_dir / "run.json").read_text())

    return run


@pytest.fixture(scope="module")
def others():
    """Two people whom no run has seen. One has an id of the runs, and both have their dates."""
    return simulated_table([*"xyz", "b", "d"], days=3).query("patient in ['b', 'd']")


@pytest.fixture(scope="module")
def study(tmp_path_factory):
    return working_folder(tmp_path_factory.mktemp("study"))


def skipped(info):
    return {person["id"]: person["skipped"] for person in info["patients"] if person["skipped"]}


@pytest.mark.parametrize("kind", ["folds", "personal", "adapted"])
def test_a_runs_own_people_under_each_others_ids_get_just_its_test_points(
    kind, readings, validated, request
):
    run, ids = request.getfixturevalue(kind), {"007": "b", "b": "c", "c": "007"}
    found, _ = validated(run.output_dir, readings.replace({"patient": ids}), "tuned")
    expected = run.predictions.query("system in ['tuned', 'persistence']").replace({"patient": ids})
    assert len(found) == len(expected)
    for system in ("tuned", "persistence"):
        assert_reproduces(expected, system, found[found["system"] == system])
    keys = ["patient", "system", "seed", "horizon_min", "origin"]
    found = expected[keys].merge(found)
    np.testing.assert_allclose(found["p_low"], expected["p_low"], atol=1e-5)
    assert found["after_meal"].tolist() == expected["after_meal"].tolist()


def test_a_disguised_copy_is_not_scored_where_the_run_learned(adapted, readings, validated):
    shift = pd.Timedelta(days=400, hours=2)
    copy = readings.query("patient != '007'").assign(
        patient=lambda rows: "p" + rows["patient"],
        time=lambda rows: rows["time"] + shift,
        glucose=lambda rows: (rows["glucose"] / 18).round(1),
    )
    first_tested = adapted.predictions.query("patient == 'b'")["origin"].min() + shift
    copy = copy.query("patient == 'pb' or time < @first_tested")
    found, info = validated(adapted.output_dir, copy, "tuned")
    assert found["origin"].min() == first_tested
    assert skipped(info) == {"pc": "too few points after the periods that the run learned from"}
    assert any("pb as b" in note for note in info["notes"])


@pytest.mark.parametrize("kind", ["personal", "adapted"])
def test_a_stranger_with_an_id_of_the_run_is_scored_whole_as_new(kind, others, validated, request):
    folder, stranger = request.getfixturevalue(kind).output_dir, others.query("patient == 'b'")
    system = "personal_ridge" if kind == "adapted" else "mlp_lag30"
    found, _ = validated(folder, stranger, system)
    assert found["origin"].min() == stranger.dropna(subset="glucose")["time"].min()
    each = [bglp.load(folder).predict(stranger, system, person=p) for p in ("007", "b", "c")]
    mean = each[0].assign(y_pred=np.mean([one["y_pred"] for one in each], axis=0))
    found = found[found["system"] == system]
    np.testing.assert_allclose(found["y_pred"], mean.dropna(subset="y_true")["y_pred"], atol=0.01)


def test_nobody_is_scored_whom_the_starting_system_learned_from(
    folds, adapted, readings, others, validated, tmp_path
):
    """They are unknown to the run itself, and would have a test period in the earlier one."""
    system, start = (saved.load(run.output_dir / "systems" / "tuned") for run in (folds, adapted))
    description = system.description.model_copy(update={"known": system.description.known[:1]})
    saved.save(replace(system, description=description, start=start), tmp_path / "system")
    with pytest.raises(bglp.InputError, match="for c, a pretrained model learned from their"):
        validated(tmp_path / "system", readings.query("patient == 'c'"))


def test_a_run_of_format_1_knows_its_people_by_what_it_scored(study, validated):
    then = pd.read_parquet(study / "run" / "predictions.parquet")
    table = pd.read_csv(study / "simulated.csv", dtype={"patient": str}, parse_dates=["time"])
    first_tested = then.groupby("patient")["origin"].min()
    table = table.drop(table.query("patient == 'b'").index[:50]).replace({"patient": {"b": "x"}})
    table = table[(table["patient"] != "c") | (table["time"] < first_tested["c"])]
    found, info = validated(study / "run" / "systems" / "tuned", table)
    starts = found.groupby("patient")["origin"].min().to_dict()
    assert starts == {"007": first_tested["007"], "x": first_tested["b"]}
    assert "the id and the dates of a training period" in skipped(info)["c"]
    assert any("format 1" in note for note in info["notes"])


def test_a_lone_system_of_format_1_is_refused(others, validated, tmp_path):
    folder = shutil.copytree(RELEASE / "systems" / "everything", tmp_path / "system")
    with pytest.raises(bglp.InputError, match="does not say whom it learned from"):
        validated(folder, others)


def test_a_validation_never_overwrites_its_run(adapted, cohort):
    with pytest.raises(SystemExit, match="holds the run itself"):
        validate.main([str(adapted.output_dir), str(cohort), "--out", str(adapted.output_dir)])


def test_the_command_leaves_a_run_of_its_own(adapted, others, tmp_path, family):
    uri, out = f"sqlite:///{tmp_path}/mlflow.db", tmp_path / "out"
    others.to_csv(tmp_path / "clinic.csv", index=False)
    paths = [adapted.output_dir, tmp_path / "clinic.csv", "--out", out, "--tracking-uri", uri]
    validate.main(list(map(str, paths)))

    run = bglp.load(out)
    board = run.leaderboard.set_index("system")
    assert set(board.index) == {"tuned", "greedy_stack", "persistence"}
    glucose = others.pivot(index="time", columns="patient", values="glucose").asfreq("5min")
    assert board.loc["persistence", "rmse_30"] == pytest.approx(
        (glucose.diff(6) ** 2).mean().pow(0.5).mean(), abs=1e-3
    )
    assert len(run.comparison)
    assert run.trials.empty
    assert "best on clinic" in (out / "report.html").read_text()
    parent, children = family(MlflowClient(uri), out)
    assert set(children) == set(board.index)
    assert parent.data.metrics["tuned.rmse_30"] == pytest.approx(board.loc["tuned", "rmse_30"])
    with pytest.raises(bglp.InputError, match="name the run that it scored"):
        run.predict(others)
    compare.main([str(out), "--out", str(tmp_path / "compared")])
    assert (tmp_path / "compared" / "report.html").is_file()


@pytest.mark.parametrize("kind", ["folds", "adapted"])
def test_the_exported_split_and_origins_are_the_runs(kind, request, tmp_path):
    run = request.getfixturevalue(kind)
    export.main([str(run.output_dir), "--out", str(tmp_path)])
    split, origins = (read_forecasts(tmp_path / name) for name in ("split.csv", "origins.csv"))
    scored = run.predictions.query("system == 'tuned'")[list(origins)].astype(str)
    assert sorted(origins.astype(str).to_numpy().tolist()) == sorted(scored.to_numpy().tolist())

    tested = split.query("part == 'test'").set_index("patient")
    points = origins.join(tested, on="patient")
    assert points["origin"].between(points["start"], points["end"]).all()
    learned = split.query("part != 'test'").merge(tested.reset_index(), on=["fold", "patient"])
    assert len(learned) == (0 if kind == "folds" else 6)
    assert (learned["end_x"] < learned["start_y"]).all()
