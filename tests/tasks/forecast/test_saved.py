import json
import shutil
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

from bglp.predict import main
from bglp.tasks.forecast import serving
from tests.tasks.direct import assert_reproduces, read_forecasts, run_directly


@pytest.fixture(scope="module")
def stranger(cohort):
    path = cohort.with_name("stranger.csv")
    table = pd.read_csv(cohort, dtype=str).query("patient == 'b'").assign(patient="new")
    table.to_csv(path, index=False)
    return path


def predict(folder, path, *flags):
    out = path.with_name("forecasts.csv")
    main([str(folder), str(path), "--out", str(out), *flags])
    return read_forecasts(out)


def refusal(folder, path, *flags):
    with pytest.raises(SystemExit) as refused:
        predict(folder, path, *flags)
    return refused.value.code


@pytest.mark.parametrize(
    ("kind", "systems"),
    [
        ("folds", ["tuned", "greedy_stack", "persistence"]),
        ("personal", ["tuned", "nested_lstm", "mlp_lag30"]),
        ("adapted", ["greedy_stack", "personal_lstm"]),
    ],
)
def test_a_saved_system_reproduces_the_runs_forecasts(kind, systems, cohort, request):
    run = request.getfixturevalue(kind)
    for system in systems:
        forecasts = predict(run.output_dir, cohort, "--system", system)
        assert_reproduces(run.predictions, system, forecasts)


def test_the_served_form_takes_meals_and_doses_too(folds, cohort):
    model = serving._load_pyfunc(folds.records["tuned"].model.folder)
    answer = model.predict(pd.read_csv(cohort, dtype={"patient": str}))
    assert_reproduces(folds.predictions, "tuned", answer)


@pytest.mark.parametrize(("kind", "system"), [("folds", "tuned"), ("adapted", "personal_ridge")])
def test_a_new_person_gets_the_mean_of_everyones_models(kind, system, stranger, request, capsys):
    given = request.getfixturevalue(kind).output_dir, stranger, "--system", system
    each = [predict(*given, "--person", known)["y_pred"] for known in ("007", "b", "c")]
    mean = predict(*given)["y_pred"]
    np.testing.assert_allclose(mean, np.mean(each, axis=0), atol=1e-3)
    assert not np.allclose(each[0], each[1])
    assert capsys.readouterr().out.count("new was not in the run, and gets the mean of") == 1


def test_a_plunge_is_never_forecast_below_the_lowest_reading(cohort, tmp_path):
    data = ["dataset=files", f"dataset.path={cohort}", "lows.classify=false"]
    run = run_directly(tmp_path, "+experiment=glu_ensemble", "stack=ridge", "search=none", *data)
    times = pd.date_range("2024-01-01", periods=200, freq="5min")
    glucose = [*np.random.default_rng(0).integers(145, 155, 195), 120, 90, 60, 30, 21]
    plunge = pd.DataFrame({"patient": "b", "time": times, "glucose": glucose})
    answer = serving._load_pyfunc(run.records["ridge"].model.folder).predict(plunge)
    assert answer[["y_pred", "y_low"]].min(axis=None) == 20


def test_a_per_person_system_asks_which_person(personal, stranger):
    assert "--person" in refusal(personal.output_dir, stranger)
    forecasts = predict(personal.output_dir, stranger, "--person", "b").assign(patient="b")
    assert_reproduces(personal.predictions.query("patient == 'b'"), "tuned", forecasts)


def test_an_unknown_system_and_an_overwritten_input_are_refused(folds, cohort):
    assert "no system called ../x" in refusal(folds.output_dir, cohort, "--system", "../x")
    assert "is the file to read" in refusal(folds.output_dir, cohort, "--out", str(cohort))


@pytest.mark.parametrize(
    ("edit", "cause"),
    [
        (lambda saved: saved.update(format_version=99), "newer bglp"),
        (lambda saved: saved["nodes"][0]["learner"].update(_target_="this.Zen"), "--trust"),
        (lambda saved: saved["nodes"][-1].update(inputs=[999]), "is damaged"),
        (lambda saved: saved.update(trainings=[]), "trainings"),
    ],
)
def test_a_system_that_cannot_be_trusted_is_refused(folds, cohort, tmp_path, edit, cause):
    folder = shutil.copytree(folds.output_dir / "systems" / "tuned", tmp_path / "system")
    saved = json.loads((folder / "system.json").read_text())
    edit(saved)
    (folder / "system.json").write_text(json.dumps(saved))
    assert cause in refusal(folder, cohort)


def test_cut_off_weights_are_refused(folds, cohort, tmp_path):
    folder = shutil.copytree(folds.output_dir / "systems" / "tuned", tmp_path / "system")
    weights = folder / "weights.safetensors"
    weights.write_bytes(weights.read_bytes()[:-100])
    assert "is damaged" in refusal(folder, cohort)


def test_a_system_saved_in_format_1_still_forecasts_what_it_did(tmp_path):
    """These files are never made again: they stand for what users have stored."""
    folder = shutil.copytree(Path(__file__).with_name("format_1"), tmp_path / "system")
    then = pd.read_csv(folder / "predictions.csv", parse_dates=["origin"])
    assert_reproduces(then, "greedy_stack", predict(folder, folder / "simulated.csv"))
