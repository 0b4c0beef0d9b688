import json

import numpy as np
import pandas as pd
import pytest
from mlflow.models import infer_signature
from mlflow.pyfunc.scoring_server import predictions_to_json
from pytorch_lightning import LightningModule

import bglp
from bglp.predict import main
from bglp.tasks.forecast import serving
from bglp.tasks.forecast.inference.history import short_history
from tests.cohorts import at, simulated_table
from tests.tasks.direct import assert_reproduces, read_forecasts, run_directly


@pytest.fixture
def b(readings):
    return readings.query("patient == 'b'").dropna(subset="glucose")


def said(capsys):
    return " ".join(capsys.readouterr().out.split())


def served(run, system="tuned"):
    return serving._load_pyfunc(run.records[system].model.folder)


def test_history_is_short_at_the_start_and_for_an_hour_after_a_long_gap():
    minutes = np.r_[0:200:5, 255:300:5, 400:500:5]  # readings 60, then 105 minutes apart
    faults = short_history(pd.Series(at(minutes)), needed_min=90, interval=5)
    assert minutes[faults != ""].tolist() == [*range(0, 85, 5), *range(400, 460, 5)]
    assert "20 minutes of readings, where the system needs 90 minutes" in faults[3]
    assert faults[minutes == 400].item().endswith("a gap of 105 minutes")


def test_twenty_minutes_of_history_get_a_note_and_no_interval(adapted, b, tmp_path, capsys):
    b.tail(4).to_csv(tmp_path / "short.csv", index=False)
    main([str(adapted.output_dir), str(tmp_path / "short.csv"), "--out", str(tmp_path / "out.csv")])
    assert "20 minutes of readings, where the system needs 12 hours" in said(capsys)
    answer = served(adapted).predict(b.tail(4))
    assert answer["note"].str.contains("history is short").all()
    for table in (read_forecasts(tmp_path / "out.csv"), answer):
        assert table["y_pred"].notna().all()
        assert table[["y_low", "y_high"]].isna().all(axis=None)


def test_an_interval_is_left_out_just_after_a_gap_and_then_returns(adapted, b, capsys):
    resumed = b["time"].iloc[-30]
    broken = b[~b["time"].between(resumed - pd.Timedelta(hours=3), resumed, inclusive="left")]
    run = bglp.load(adapted.output_dir)
    after = run.predict(broken).query("origin >= @resumed")
    is_early = after["origin"] < resumed + pd.Timedelta(hours=1)
    assert after["y_low"].isna().tolist() == is_early.tolist()
    assert "latest forecast" not in said(capsys)
    run.predict(broken[:-28])
    assert "b: history is short after a gap of 3 hours" in said(capsys)


def test_a_stranger_with_an_id_of_the_run_is_named_and_can_be_taken_as_new(adapted, b, capsys):
    run, other = bglp.load(adapted.output_dir), simulated_table([*"wxy", "b"], 1)
    other = other.query("patient == 'b'")
    run.predict(b.tail(288), "personal_ridge")
    assert "by id alone" not in said(capsys)
    by_id = run.predict(other, "personal_ridge")["y_pred"]
    assert "by id alone" in said(capsys)
    renamed = other.assign(patient="z")
    np.testing.assert_array_equal(by_id, run.predict(renamed, "personal_ridge", person="b").y_pred)
    as_new = run.predict(other, "personal_ridge", new=True)["y_pred"]
    np.testing.assert_array_equal(as_new, run.predict(renamed, "personal_ridge")["y_pred"])
    assert not np.allclose(as_new, by_id)
    run.predict(b.assign(patient="z"), "personal_ridge")
    assert "z has the readings of the run's b" in said(capsys)


def test_a_run_of_one_person_does_not_ask_which(cohort, readings, tmp_path, capsys):
    data = ["dataset=files", f"dataset.path={cohort}", "dataset.patients=[b]", "per_person=true"]
    run = run_directly(tmp_path, "+experiment=glu_ensemble", "stack=ridge", "budget=smoke", *data)
    someone = readings.query("patient == 'c'")
    forecasts = bglp.load(tmp_path).predict(someone)
    assert "c gets the model of the run's only person, b" in said(capsys)
    answer = served(run, "ridge").predict(someone[["time", "glucose"]])
    np.testing.assert_allclose(answer["y_pred"], forecasts["y_pred"])


@pytest.mark.slow
@pytest.mark.parametrize("kind", ["folds", "personal"])
def test_the_whole_path_passes_through_the_forecasts_that_were_scored(kind, b, request):
    run = request.getfixturevalue(kind)
    path = bglp.load(run.output_dir).predict(b, every_step=True)
    assert sorted(set(path["horizon_min"])) == list(range(5, 65, 5))
    assert_reproduces(run.predictions.query("patient == 'b'"), "tuned", path)
    assert path["y_low"].notna().tolist() == path["horizon_min"].isin([30, 60]).tolist()
    errors = (path["y_pred"] - path["y_true"]).abs().groupby(path["horizon_min"]).mean()
    assert errors[5] < errors[25] < errors[55]


def test_the_figure_shows_the_latest_path(folds, b, cohort, tmp_path, capsys):
    run = bglp.load(folds.output_dir)
    latest = run.predict(b, every_step=True).query("origin == origin.max()")
    _, drawn = run.plot(b).axes[0].lines
    np.testing.assert_allclose(drawn.get_ydata(), [b["glucose"].iloc[-1], *latest["y_pred"]])
    b.to_csv(tmp_path / "b.csv", index=False)
    main([str(folds.output_dir), str(tmp_path / "b.csv"), "--plot", str(tmp_path / "b.png")])
    assert (tmp_path / "b.png").read_bytes().startswith(b"\x89PNG")
    assert "Chance of a low" in said(capsys)
    with pytest.raises(SystemExit, match="end the name with"):
        main([str(folds.output_dir), str(cohort), "--plot", str(cohort)])


def test_a_saved_network_comes_back_as_lightning_modules(adapted):
    run = bglp.load(adapted.output_dir)
    modules = run.modules("personal_lstm")
    assert [isinstance(module, LightningModule) for module in modules] == [True] * 3
    assert not next(modules[0].parameters()).equal(next(modules[1].parameters()))
    assert next(modules[0].parameters()).equal(next(run.modules("personal_lstm")[0].parameters()))
    with pytest.raises(bglp.InputError, match="ridge is not a network"):
        run.modules("ridge")


def test_the_chance_of_a_low_is_the_runs(folds, b):
    expected = folds.predictions.query("patient == 'b' and system == 'tuned'")
    found = expected[["origin", "horizon_min"]].merge(bglp.load(folds.output_dir).predict(b))
    np.testing.assert_allclose(found["p_low"], expected["p_low"], atol=1e-5)
    assert found["low_alert"].tolist() == expected["low_alert"].tolist()


def test_a_served_model_needs_only_time_and_glucose_and_answers_in_valid_json(folds, b, tmp_path):
    model = folds.records["tuned"].model
    inputs = infer_signature(model.example_input, model.example_output).inputs
    assert inputs.required_input_names() == ["time", "glucose"]
    assert inputs.optional_input_names() == ["patient", "carbs", "bolus", "heart_rate"]

    answer = served(folds).predict(b[["time", "glucose"]].tail(200))
    assert list(answer) == list(model.example_output)
    assert "no heart_rate logged" in answer["note"].iloc[-1]
    with (tmp_path / "answer.json").open("w") as file:
        predictions_to_json(answer, file)
    rows = json.loads((tmp_path / "answer.json").read_text(), parse_constant=pytest.fail)
    assert [rows["predictions"][end]["y_low"] is None for end in (0, -1)] == [True, False]


def test_a_served_model_takes_drawn_lines_for_gaps_unless_told_not_to(folds, b):
    real = b.set_index("time")["glucose"].asfreq("15min").dropna().head(60)
    rows = real.asfreq("5min").interpolate().reset_index()
    assert served(folds).predict(rows)["origin"].nunique() == len(real)
    kept = served(folds).predict(rows, {"interpolated": "keep", "every_step": True})
    assert len(kept) == 12 * len(rows)


def test_a_further_signal_moves_a_served_forecast(folds, b):
    usual, racing = (served(folds).predict(rows) for rows in (b, b.assign(heart_rate=180)))
    assert not np.allclose(usual["y_pred"], racing["y_pred"])


@pytest.mark.parametrize(
    ("edit", "cause"),
    [
        (lambda rows: rows.drop(columns="glucose"), "no column glucose"),
        (lambda rows: rows.assign(time="3 March"), "ISO"),
        (lambda rows: rows.assign(patient=["b", None]), "a patient if any row has one"),
        (lambda rows: rows.assign(glucose=5.5), "mmol/L"),
    ],
)
def test_a_bad_request_is_refused(adapted, b, edit, cause):
    with pytest.raises(bglp.InputError, match=cause):
        served(adapted, "greedy_stack").predict(edit(b.tail(2)))
