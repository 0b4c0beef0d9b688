"""Change the future, and nothing before it may move."""

import numpy as np
import pandas as pd
import pytest

from tests.cohorts import START, simulated_table
from tests.tasks.direct import FORECASTING, run_directly

DRAWS = [{"lags": [30], "depth": 0}, {"lags": [30, 60], "depth": 2, "combiner": "ridge"}]


def changed(table, rows):
    """Other readings, and other meals and doses, where there were none too."""
    random, count = np.random.default_rng(0), rows.sum()
    table = table.copy()
    table.loc[rows, "glucose"] += random.integers(5, 60, count)
    table.loc[rows, "carbs"] = random.choice([np.nan, 45], count, p=[0.8, 0.2])
    table.loc[rows, "bolus"] = random.choice([np.nan, 4], count, p=[0.8, 0.2])
    return table


def run(folder, table, *overrides):
    folder.mkdir()
    table.to_csv(folder / "cohort.csv", index=False)
    data = ["dataset=files", f"dataset.path={folder / 'cohort.csv'}"]
    return run_directly(folder / "out", "budget=smoke", *data, *overrides, draws=DRAWS)


def validation_scores(run):
    return {
        (name, metric): value
        for name, record in run.records.items()
        for metric, value in record.metrics.items()
        if metric.startswith("validation")
    }


def forecasts(run, query):
    return run.predictions.query(query).drop(columns="y_true").reset_index(drop=True)


@pytest.mark.parametrize("experiment", FORECASTING)
def test_the_test_period_reaches_no_earlier_forecast_and_no_validation_score(experiment, tmp_path):
    table = simulated_table(["a", "b"], days=4)
    moment = START + pd.Timedelta(days=3, hours=9)
    overrides = [f"+experiment={experiment}", "split=last_days", "split.test_days=1"]
    before = run(tmp_path / "before", table, *overrides)
    later = table["time"] > moment + pd.Timedelta(minutes=2.5)
    after = run(tmp_path / "after", changed(table, later), *overrides)

    assert before.trials == after.trials
    assert validation_scores(before) == validation_scores(after)
    earlier = forecasts(before, f"origin <= '{moment}'")
    assert earlier["system"].nunique() == len(before.records) > 3
    pd.testing.assert_frame_equal(
        earlier, forecasts(after, f"origin <= '{moment}'"), rtol=0, atol=0
    )
    assert not forecasts(before, f"origin > '{moment}'").equals(
        forecasts(after, f"origin > '{moment}'")
    )


@pytest.mark.slow
def test_a_folds_search_never_sees_the_people_that_it_scores(tmp_path):
    table = simulated_table(["a", "b", "c"], days=2)
    moment = START + pd.Timedelta(hours=20)
    overrides = ["+experiment=best", "split=patient_folds", "split.folds=3"]
    before = run(tmp_path / "before", table, *overrides)
    later = (table["patient"] == "b") & (table["time"] > moment + pd.Timedelta(minutes=2.5))
    after = run(tmp_path / "after", changed(table, later), *overrides)

    (own,) = (fold.name for fold in before.worker.data.folds if 1 in fold.test)
    for one, other in zip(before.trials, after.trials, strict=True):
        assert (one == other) == (one.study == own)
    query = f"patient == 'b' and origin <= '{moment}'"
    assert len(forecasts(before, query)) > 200
    pd.testing.assert_frame_equal(forecasts(before, query), forecasts(after, query), rtol=0, atol=0)
