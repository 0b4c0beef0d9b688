"""Change the future, and nothing before it may move."""

import numpy as np
import pandas as pd
import pytest

from bglp.engine.contract import Trial
from bglp.engine.trials import write_trials
from tests.cohorts import START, simulated_table
from tests.tasks.direct import FORECASTING, DirectRun, run_directly

RIVALS = ["+experiment=rivals", "lows.classify=false", "horizons=[30]"]
DRAWS = [{"lags": [30], "depth": 0}, {"lags": [30, 60], "depth": 2, "combiner": "ridge"}]


def changed(table, rows):
    """Other readings, and other meals and doses, where there were none too."""
    random, count = np.random.default_rng(0), rows.sum()
    table = table.copy()
    table.loc[rows, "glucose"] += random.integers(5, 60, count)
    table.loc[rows, "carbs"] = random.choice([np.nan, 45], count, p=[0.8, 0.2])
    table.loc[rows, "bolus"] = random.choice([np.nan, 4], count, p=[0.8, 0.2])
    return table


def run(folder, table, *overrides, draws=DRAWS):
    folder.mkdir()
    table.to_csv(folder / "cohort.csv", index=False)
    data = ["dataset=files", f"dataset.path={folder / 'cohort.csv'}"]
    return run_directly(folder / "out", "budget=smoke", *data, *overrides, draws=draws)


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


def test_a_models_own_search_and_tuned_never_see_the_people_that_their_fold_scores(tmp_path):
    table = simulated_table(["a", "b", "c"], days=2)
    moment = START + pd.Timedelta(hours=20)
    overrides = [*RIVALS, "split.folds=3", "search.trials=2", "+search.space.alpha.choice=[1,2]"]
    overrides.append("+models.mine={learner: ridge, search: {lag_min: {choice: [30, 60]}}}")
    own_draws = [{"lag_min": 30, "preprocess.inputs": ["carbs"]}, {"lag_min": 60}]
    draws = {"mine": own_draws, "tuned": [{"alpha": 1}, {"alpha": 2}]}
    before = run(tmp_path / "before", table, *overrides, draws=draws)
    later = (table["patient"] == "b") & (table["time"] > moment + pd.Timedelta(minutes=2.5))
    after = run(tmp_path / "after", changed(table, later), *overrides, draws=draws)

    (own,) = (fold.name for fold in before.worker.data.folds if 1 in fold.test)
    assert len(before.trials) == 12
    for one, other in zip(before.trials, after.trials, strict=True):
        assert (one == other) == (one.study == own)
    query = f"patient == 'b' and origin <= '{moment}'"
    assert {"mine", "tuned"} < set(forecasts(before, query)["system"])
    pd.testing.assert_frame_equal(forecasts(before, query), forecasts(after, query), rtol=0, atol=0)


def test_each_fold_is_scored_with_its_own_winner(tmp_path, monkeypatch):
    lags = {"fold1": 30, "fold2": 90, "fold3": 120}

    def search(self, objective, studies, device=None, final_trials=0):
        write_trials(self.output_dir / "trials.csv", [])
        return [
            Trial(fold, 0, {"lag_min": lag}, "complete", lag, (lag,), 0, system="mine")
            for fold, lag in lags.items()
        ]

    table, split = simulated_table(["a", "b", "c"], days=2), [*RIVALS, "split.folds=3"]
    untuned = [f"+models.{fold}={{learner: ridge, lag_min: {lag}}}" for fold, lag in lags.items()]
    searched = "+models.mine={learner: ridge, search: {lag_min: {choice: [30, 90, 120]}}}"
    monkeypatch.setattr(DirectRun, "search", search)
    found = run(tmp_path / "run", table, *split, *untuned, searched, "search.trials=1")
    for fold in found.worker.data.folds:
        [person] = (found.worker.data.timeline.patients[place] for place in fold.test)
        mine, same = (
            forecasts(found, f"patient == '{person}' and system == '{system}'")["y_pred"]
            for system in ("mine", fold.name)
        )
        pd.testing.assert_series_equal(mine, same)


@pytest.mark.parametrize("seed", range(3))
def test_only_an_announced_input_is_seen_ahead_and_only_up_to_the_horizon(seed, tmp_path):
    table = simulated_table(["a", "b"], days=4)
    moment = START + pd.Timedelta(days=3, minutes=5 * np.random.default_rng(seed).integers(40, 240))
    overrides = [*RIVALS, "split.test_days=1", "preprocess.inputs=[carbs,bolus]"]
    overrides.append("+models.told={learner: ridge, preprocess: {announced: [carbs]}}")
    overrides.append("+models.untold={learner: ridge}")
    later = table["time"] > moment
    more_carbs = table.assign(carbs=table["carbs"].mask(later, 30))
    all_else = changed(table, later & (table["time"] > moment + pd.Timedelta(minutes=2.5)))
    tables = {"usual": table, "carbs": more_carbs, "else": all_else.assign(carbs=table["carbs"])}
    runs = {name: run(tmp_path / name, own, *overrides) for name, own in tables.items()}

    def moves(change, system, first, last):
        begin, end = (moment + pd.Timedelta(minutes=minutes) for minutes in (first, last))
        query = f"system == '{system}' and origin >= '{begin}' and origin <= '{end}'"
        usual, other = (forecasts(runs[name], query)["y_pred"] for name in ("usual", change))
        assert len(usual)
        return not usual.equals(other)

    assert moves("carbs", "told", -25, 0)
    assert not moves("carbs", "told", -600, -30)
    assert not moves("carbs", "untold", -600, 0)
    assert not moves("else", "told", -600, 0)


def test_a_rolling_block_learns_from_earlier_blocks_and_never_from_its_own(tmp_path):
    table = simulated_table(["a", "b"], days=5)
    moment = START + pd.Timedelta(days=3, hours=9)  # in the second of three blocks
    split = ["split=rolling", "split.test_days=3", "split.retrain_days=1"]
    overrides = ["+experiment=rivals", "horizons=[30]", *split, "search.trials=2"]
    before = run(tmp_path / "before", table, *overrides)
    stretch = table["time"].between(
        moment + pd.Timedelta(minutes=3), moment + pd.Timedelta(hours=3)
    )
    after = run(tmp_path / "after", changed(table, stretch), *overrides)

    assert before.trials == after.trials
    assert {trial.study for trial in before.trials} == {"block1"}
    assert validation_scores(before) == validation_scores(after)
    for query in (
        f"origin <= '{moment}'",
        "origin > '2024-03-04 18:00' and origin < '2024-03-04 23:00'",
    ):
        one, other = (forecasts(own, query) for own in (before, after))
        columns = list(one) if "<=" in query else ["y_pred"]
        pd.testing.assert_frame_equal(one[columns], other[columns], rtol=0, atol=0)
    last = "origin > '2024-03-05 12:00' and system == 'tuned'"
    assert not forecasts(before, last)["y_pred"].equals(forecasts(after, last)["y_pred"])


@pytest.mark.parametrize("split", ["split.test_days=1", "split.folds=2"])
def test_nothing_is_learned_from_before_the_train_days_or_after_them(tmp_path, split):
    table = simulated_table(["a", "b"], days=5)
    overrides = [*RIVALS, split, "split.train_days=2", "+models.mine.learner=ridge"]
    moment = START + pd.Timedelta(days=4, hours=9)
    outside = table["time"] < START + pd.Timedelta(days=1.9)
    if "test_days" in split:
        outside |= table["time"] > moment + pd.Timedelta(minutes=2.5)
    before = run(tmp_path / "before", table, *overrides)
    after = run(tmp_path / "after", changed(table, outside), *overrides)
    query = f"origin > '{START + pd.Timedelta(days=4)}' and origin <= '{moment}'"
    one, other = (forecasts(own, query)["y_pred"] for own in (before, after))
    assert len(one) > 200
    pd.testing.assert_series_equal(one, other, rtol=0, atol=0)


@pytest.mark.parametrize(("setting", "moves"), [("[carbs,insulin]", False), ("carbs", True)])
def test_what_is_left_out_reaches_no_input_feature_interval_or_alert(tmp_path, setting, moves):
    table = simulated_table(["a", "b"], days=3)
    overrides = ["+experiment=rivals", "horizons=[30]", f"leave_out={setting}"]
    overrides += ["preprocess.inputs=[carbs]", "+preprocess.features=[on_board,routine]"]
    other = changed(table, table["glucose"].notna()).assign(glucose=table["glucose"])
    before, after = (
        run(tmp_path / str(n), own, *overrides) for n, own in enumerate([table, other])
    )
    assert before.predictions.equals(after.predictions) != moves
