"""Further columns as inputs, and the measures of what a system relies on."""

import json

import numpy as np
import pandas as pd
import pytest

from bglp.errors import InputError
from bglp.predict import main as predict
from tests.tasks.direct import assert_reproduces, prepare, read_forecasts, run_directly

BEST = ["+experiment=best", "stack=ridge", "stack.lags=[30]", "search=none", "horizons=[30]"]
BEST += ["start_from.path=null", "lows.classify=false", "split.test_days=4"]


def driven(path, per_unit):
    """Glucose follows the heart rate of half an hour before, and boluses and meals."""
    random, rows = np.random.default_rng(0), 4000
    rate = 70 + 10 * random.normal(size=rows)
    bolus, carbs = (size * (random.random(rows) < 0.03) for size in (2.0, 20.0))
    effect = np.minimum(np.arange(60) / 9, np.linspace(1.2, 0, 60))
    glucose = 130 + 0.8 * (np.roll(rate, 6) - 70) + random.normal(size=rows)
    glucose += np.convolve(per_unit * bolus + carbs, effect)[:rows]
    table = {"id": "a", "time": pd.date_range("2024-01-01", periods=rows, freq="5min")}
    table |= {"glucose": glucose, "bolus": bolus, "carbs": carbs, "Heart Rate": rate}
    table = pd.DataFrame(table | {"calories": random.integers(0, 99, rows)})
    table.loc[500:700, "Heart Rate"] = np.nan
    table.to_csv(path, index=False, float_format="%.2f")
    return ["dataset=files", f"dataset.path={path}"]


def described(run):
    return json.loads((run.output_dir / "run.json").read_text())


@pytest.fixture(scope="module")
def informed(home):
    inputs = ["preprocess.inputs=[heart_rate,calories]", "preprocess.amounts=[calories]"]
    return run_directly(home / "informed", *BEST, *driven(home / "cohort.csv", -10), *inputs)


@pytest.fixture(scope="module")
def backwards(home):
    return run_directly(home / "backwards", *BEST, *driven(home / "backwards.csv", +10))


def test_a_named_column_reaches_the_model_and_its_saved_form(informed, backwards, home):
    with_it, without = (run.records["ridge"].metrics["rmse_30"] for run in (informed, backwards))
    assert with_it < without - 2
    predict([str(informed.output_dir), str(home / "cohort.csv"), "--out", str(home / "out.csv")])
    assert_reproduces(informed.predictions, "ridge", read_forecasts(home / "out.csv"))


def test_unused_and_unknown_columns_are_named(backwards, home):
    assert any(
        "not used to forecast: calories, heart_rate" in n for n in described(backwards)["notes"]
    )
    with pytest.raises(InputError, match=r"no pulse; choose among .*calories, heart_rate"):
        prepare(*BEST, *driven(home / "other.csv", 0), "preprocess.inputs=[pulse]")


def test_reliance_finds_the_inputs_that_matter(informed):
    increase = {row["input"]: row["rmse_increase"] for row in described(informed)["reliance"]}
    assert increase["heart_rate"] > 3
    assert min(increase["carbs"], increase["bolus"]) > 0.5
    assert max(abs(increase["calories"]), abs(increase["time_of_day"])) < 0.3


def test_reliance_sees_an_input_that_is_constant_for_a_person(tmp_path):
    """Glucose is noise about the person's weight, which a short window tells less well."""
    random, times = np.random.default_rng(0), pd.date_range("2024-01-01", periods=900, freq="5min")
    people = [
        pd.DataFrame({"id": kg, "time": times, "glucose": random.normal(2 * kg, 9, 900).round()})
        for kg in (50, 60, 70, 80)
    ]
    pd.concat(people).eval("weight = id").to_csv(tmp_path / "a.csv", index=False)
    data = ["dataset=files", f"dataset.path={tmp_path / 'a.csv'}", "split.test_days=1"]
    inputs = ["preprocess.inputs=[weight]", "preprocess.features=[level]"]
    run = run_directly(tmp_path / "run", *BEST, *data, *inputs)
    increase = {row["input"]: row["rmse_increase"] for row in described(run)["reliance"]}
    # Each gets everyone's weight in turn, and 10 kg move the forecast by 20 mg/dL.
    moved = 20 * np.subtract.outer(range(4), range(4))
    assert increase["weight"] == pytest.approx(np.hypot(9, moved).mean() - 9, rel=0.15)


def test_a_system_that_raises_its_forecast_with_insulin_is_found_out(informed, backwards):
    sound, wrong = (
        {r["input"]: r for r in described(x)["responses"]} for x in (informed, backwards)
    )
    assert sound["bolus"]["mean_change"] < -3 < 3 < sound["carbs"]["mean_change"]
    assert sound["bolus"]["share_expected"] == sound["carbs"]["share_expected"] == 1
    assert wrong["bolus"]["mean_change"] > 3
    assert wrong["bolus"]["share_expected"] == 0


def test_points_after_meals_are_marked(informed, home):
    table = pd.read_csv(home / "cohort.csv", parse_dates=["time"], index_col="time")
    points = informed.predictions
    expected = table["carbs"].rolling("2h").sum()[points["origin"]] > 0
    assert points["after_meal"].tolist() == expected.tolist()
