"""The forecasters that learn from a person's past, and the features that look hours ahead."""

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from sklearn.linear_model import Ridge

from bglp.prepare.features import FEATURES, PersonSeries
from bglp.prepare.own_past import coming_changes, mean_of_analogues, running_regression
from tests.cohorts import wandering


def columns(name, glucose, interval=15, **events):
    minute = interval * np.arange(len(glucose))
    return np.array(list(FEATURES[name](PersonSeries(interval, minute, glucose, events, {}))))


def test_a_change_needs_both_readings():
    changes = coming_changes(np.array([100, 110, np.nan, 90]), [1, 3])
    assert_array_equal(changes, [[10, -10], *[[np.nan, np.nan]] * 3])


def test_a_running_regression_is_a_weighted_ridge_on_what_was_known_before_the_block():
    random = np.random.default_rng(0)
    causes, outcomes = random.normal(size=(47, 3)), random.normal(size=(47, 2))
    outcomes[5, 1] = np.nan
    found = running_regression(causes, outcomes, delay=4, block=10, memory=40, penalty=2)

    known = np.delete(np.arange(36), 5)
    weights = 0.75 ** (3 - (known + 4) // 10)
    ridge = Ridge(2, fit_intercept=False).fit(causes[known], outcomes[known], weights)
    assert_allclose(found[40:], ridge.predict(causes[40:]))
    assert not found[:10].any()


def test_analogues_weigh_by_state_time_of_day_and_age():
    states, outcomes = np.zeros((300, 1)), np.full((300, 1), np.nan)
    # Two days before slot 250; a day less an hour before it, in another state; and the same day.
    outcomes[[58, 158, 249], 0], states[158] = [10, -20, 999], 2
    means, weight = mean_of_analogues(states, outcomes, interval=15)
    weights = np.exp([-2 / 40, -1 / 40 - 2**2 / 2 - (60 / 55) ** 2 / 2])
    assert weight[250] == pytest.approx(weights.sum())
    assert means[250, 0] == pytest.approx(weights @ [10, -20] / (weights.sum() + 3))


@pytest.mark.parametrize("interval", [5, 15])
@pytest.mark.parametrize("name", ["outlook", "analogues"])
def test_a_daily_meal_is_foreseen_two_hours_before_it(name, interval):
    hour = np.arange(0, 30 * 24 * 60, interval) / 60 % 24
    glucose = 110 + 80 * np.exp(-((hour - 13) ** 2) / 2)
    in_two_hours = columns(name, glucose, interval)[1]
    rise = 80 - 80 * np.exp(-2)
    assert rise / 2 < in_two_hours[hour == 11][-1] < rise  # both shrink what they learn
    assert in_two_hours[hour == 3][-1] == pytest.approx(0, abs=rise / 10)


@pytest.mark.parametrize("name", ["routine_ahead", "outlook", "analogues"])
def test_nothing_later_reaches_a_feature_that_has_weeks_to_learn_from(name):
    random = np.random.default_rng(0)

    def record(seed):
        amounts = random.uniform(0, 9, (2, 1000)) * (random.random((2, 1000)) < 0.1)
        return np.vstack([wandering(seed, 1000), amounts])

    def seen(series):
        return columns(name, series[0], carbs=series[1], bolus=series[2])

    own, other = record(0), record(1)
    for cut in (863, 864, 865, 950):
        after = seen(np.hstack([own[:, :cut], other[:, cut:]]))
        assert_array_equal(seen(own)[:, :cut], after[:, :cut])


@pytest.mark.parametrize("name", ["outlook", "analogues"])
def test_a_log_of_nothing_is_as_good_as_no_log(name):
    glucose, nothing = wandering(0, 500), np.zeros(500)
    empty = columns(name, glucose, carbs=nothing, bolus=nothing)
    assert_allclose(empty, columns(name, glucose), atol=1e-3)
