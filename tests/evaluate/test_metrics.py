import numpy as np
import pandas as pd
import pytest
from pytest import approx
from sklearn import metrics as sklearn

from bglp.errors import InputError
from bglp.evaluate.metrics import glucose_penalty, long_form, score
from bglp.evaluate.options import Scoring
from bglp.evaluate.panels import Panels
from bglp.utils.settings import build
from tests.evaluate.scored import rows, scored
from tests.tasks.forecast.report.runs import make_run


def test_accuracy_by_hand():
    got = scored([50, 100, 100, 200], [60, 100, 80, 240])
    assert got["points"] == 4
    assert got["rmse"] == approx(np.sqrt((100 + 0 + 400 + 1600) / 4))
    assert got["mae"] == approx(70 / 4)
    assert got["mape"] == approx((20 + 0 + 20 + 20) / 4)
    assert got["r2"] == approx(1 - 2100 / (62.5**2 + 2 * 12.5**2 + 87.5**2))
    assert got["rmse_below_70"] == approx(10)
    assert got["rmse_in_range"] == approx(np.sqrt(200))
    assert got["rmse_above_180"] == approx(40)


def test_every_patient_system_seed_and_horizon_agrees_with_scikit_learn():
    predictions, _ = make_run(patients=("b", "a"), members=1, points=150)
    scores = score(Panels(predictions), Scoring(), None)
    groups = predictions.groupby(["patient", "system", "seed", "horizon_min"])
    assert len(scores) == len(groups) == 2 * 3 * 2 * 2
    for key, group in groups:
        truth, forecast = group[["y_true", "y_pred"]].to_numpy(float).T
        adverse = [(values < 70) | (values > 180) for values in (truth, forecast)]
        assert scores.loc[key, ["rmse", "mae", "mape", "r2", "mcc"]].tolist() == approx(
            [
                sklearn.root_mean_squared_error(truth, forecast),
                sklearn.mean_absolute_error(truth, forecast),
                100 * sklearn.mean_absolute_percentage_error(truth, forecast),
                sklearn.r2_score(truth, forecast),
                sklearn.matthews_corrcoef(*adverse),
            ]
        )


def test_mcc_follows_its_limits():
    truth, forecast = [60, 100, 126, 126, 200], [60, 100, 100, 126, 200]
    assert scored(truth, forecast)["mcc"] == approx(1)
    assert scored(truth, forecast, Scoring(adverse_above=126))["mcc"] == approx(1)
    # Three adverse readings called, one missed, and one normal reading left alone.
    inclusive = Scoring(adverse_above=126, adverse_above_inclusive=True)
    assert scored(truth, forecast, inclusive)["mcc"] == approx(3 / np.sqrt(3 * 4 * 1 * 2))


def test_limits_out_of_order_are_refused():
    with pytest.raises(InputError, match="adverse_below must be less than adverse_above"):
        build(Scoring, {"adverse_below": 200}, "scoring")


@pytest.mark.parametrize("length", [1, 20])
def test_what_is_undefined_is_missing_not_zero(length):
    got = scored([100.1] * length, [110.1] * length)
    undefined = ["r2", "mcc", "time_gain", "rmse_below_70", "rmse_above_180"]
    got = got[~got.index.str.startswith("cg_ega")]
    assert set(got.index[got.isna()]) == {*undefined, "rmse_day", "lows_caught", "lead_time"}
    assert got["rmse"] == approx(10)


@pytest.mark.parametrize(
    ("step", "delay", "gain"), [(5, 0, 30), (5, 10, 20), (5, 30, 0), (15, 15, 15), (15, 30, 0)]
)
def test_time_gain_is_the_horizon_less_the_delay_even_across_gaps(step, delay, gain):
    minutes = np.delete(np.arange(0, 3000, step), np.s_[20::20])
    truth, late = (140 + 50 * np.sin((minutes - shift) / 47) for shift in (0, delay))
    assert scored(truth, late, minutes=minutes)["time_gain"] == gain


def test_zone_shares_are_percentages():
    got = scored([100, 100, 60, 60], [110, 150, 100, 200])
    assert [got[f"clarke_{zone}"] for zone in "abcde"] == [25, 25, 0, 25, 25]
    assert [got[f"parkes1_{zone}"] for zone in "abcde"] == [25, 25, 25, 25, 0]


def test_coverage_and_width_by_range():
    truth = [60, 60, 70, 180, 100, 200]
    low, high = [50, 65, 70, 150, 110, 150], [70, 95, 80, 180, 130, 190]
    got = scored(truth, truth, y_low=low, y_high=high)
    bands = ["", "_below_70", "_in_range", "_above_180"]
    assert [got[f"coverage{band}"] for band in bands] == approx([50, 50, 200 / 3, 0])
    assert [got[f"width{band}"] for band in bands] == approx([25, 25, 20, 40])


def test_a_system_without_an_interval_has_no_coverage():
    both = [
        rows([100, 60], [100, 60], system="with", y_low=90.0, y_high=110.0),
        rows([100, 60], [100, 60], system="without"),
    ]
    scores = score(Panels(pd.concat(both)), Scoring(), None).droplevel([0, 2, 3])
    assert scores.loc["with", "coverage"] == 50
    assert scores.loc["without"].filter(regex="coverage|width|interval_").isna().all()


def test_smoothed_error_stands_beside_the_sensors():
    got = scored([100, 120], [103, 116], y_smoothed=[104.0, 115.0])
    assert (got["rmse"], got["rmse_smoothed"]) == approx((np.sqrt(12.5), 1))


@pytest.mark.parametrize("value", [np.nan, np.inf])
def test_a_broken_forecast_is_named(value):
    both = [rows([90, 95], [90, 95]), rows([90, 95], [90, value], system="diverged")]
    with pytest.raises(InputError, match="diverged has NaN or infinite values for patient p"):
        score(Panels(pd.concat(both)), Scoring(), None)


@pytest.mark.parametrize(
    ("parts", "fault"),
    [
        ([{}, {"system": "other", "minutes": [0, 10]}], "do not share their points"),
        ([{"minutes": [5, 0]}], "do not rise"),
        ([{}, {"system": "other"}, {"minutes": [10, 15]}], "must be adjacent"),
    ],
)
def test_rows_that_would_be_misread_are_refused(parts, fault):
    predictions = pd.concat([rows([90, 95], [90, 95], **part) for part in parts])
    with pytest.raises(ValueError, match=fault):
        score(Panels(predictions), Scoring(), None)


def test_long_form_keeps_each_value_with_its_keys():
    both = [rows([100], [103], patient="b", seed=4), rows([100], [95], patient="a", horizon=60)]
    long = long_form(score(Panels(pd.concat(both)), Scoring(), None))
    assert list(long) == ["patient", "system", "seed", "horizon_min", "metric", "value"]
    assert set(long[long["metric"] == "mae"].itertuples(index=False, name=None)) == {
        ("b", "s", 4, 30, "mae", 3),
        ("a", "s", 0, 60, "mae", 5),
    }


def test_grmse_weighs_the_dangerous_errors():
    weights = {
        (120, 150): 1, (50, 70): 2.5, (50, 30): 1, (70, 90): 1.75, (70, 75): 1.375,
        (80, 100): 1.0463, (205, 185): 1.5, (300, 290): 1.5, (300, 250): 2, (300, 350): 1,
    }  # fmt: skip
    assert glucose_penalty(*np.transpose(list(weights))) == approx(list(weights.values()), abs=1e-5)
    got = scored([40, 50, 50, 80, 120, 120, 260, 260], [30, 70, 70, 65, 130, 130, 260, 260])
    assert (got["rmse"], got["grmse"]) == approx((12.8695, 17.7658), abs=1e-4)


def test_night_and_day_go_by_the_time_that_a_forecast_is_for():
    # For 05:55, 06:00, 23:55 and midnight.
    given = {
        "truth": [100] * 4,
        "forecast": [101, 103, 104, 107],
        "minutes": [325, 330, 1405, 1410],
    }
    got = scored(**given, after_meal=[False, True, False, False])
    assert got[["rmse_night", "rmse_day", "rmse_after_meal"]].tolist() == approx([5, 12.5**0.5, 3])
    assert "rmse_after_meal" not in scored(**given)
