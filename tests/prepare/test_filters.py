import numpy as np
from numpy.testing import assert_allclose

from bglp.prepare import filters
from bglp.prepare.cleaning import Cleaning
from bglp.prepare.prepared import Prepared
from bglp.prepare.preprocess import Preprocess
from bglp.prepare.scaling import Scaler
from bglp.prepare.stationarity import stationarity
from tests.cohorts import person, timeline, wandering

GAP = np.nan


def window(glucose, origin, training=False, **settings):
    prepared = Prepared.of(timeline(person(glucose)), Preprocess(**settings))
    return prepared.windows(np.array([prepared.timeline.day + origin]), 20, training)[0, :, 0]


def test_extrapolation_stops_at_its_limit_and_at_the_sensors_range():
    assert_allclose(filters.extrapolate(np.array([90, 100, GAP, GAP, GAP]), 2)[2:], [110, 120, 120])
    assert_allclose(filters.extrapolate(np.array([100, 60, GAP, GAP]), 6)[2:], [40, 40])


def test_interpolation_is_for_training_only():
    glucose, settings = [100, 110, GAP, 90], {"gaps": "extrapolate", "interpolate_training": True}
    assert_allclose(window(glucose, 3, training=True, **settings), [100, 110, 100, 90])
    assert_allclose(window(glucose, 3, **settings), [100, 110, 120, 90])


def test_a_gap_is_bridged_only_once_it_has_closed():
    glucose = [100, 110, GAP, GAP, 140]
    assert_allclose(window(glucose, 4), [110, 120, 130, 140])
    assert_allclose(window(glucose, 3), [100, 110, 110, 110])


def test_differencing():
    assert_allclose(window([100, 101, 104, 104, 99], 4, differencing=True), [1, 3, 0, -5])


def test_kalman_equals_the_textbook_recursion_at_its_steady_state():
    values, variance = wandering(0, 50, missing=0), 1.0
    for _ in range(2000):
        gain = (variance + 0.01) / (variance + 1.01)
        variance = (1 - gain) * (variance + 0.01)
    estimates = [values[0]]
    for value in values[1:]:
        estimates.append(estimates[-1] + gain * (value - estimates[-1]))
    assert_allclose(filters.Kalman(noise_ratio=0.01)(values), estimates)


def test_double_exponential_is_holts_level_plus_trend():
    # Level 101 and trend 0.5; then level 103.35 and trend 1.425.
    smoothed = filters.DoubleExponential(alpha=0.1, beta=0.5)(np.array([100.0, 110, 120]))
    assert_allclose(smoothed, [100, 101.5, 104.775])


def test_scalers():
    values = np.array([[1, 7], [3, 7], [5, 7]], np.float32)
    assert_allclose(Scaler.fit(values, "min_max").scale(values), [[0, 0], [0.5, 0], [1, 0]])
    standard = Scaler.fit(values, "standard")
    assert_allclose(standard.scale(values)[:, 0], [-1.224745, 0, 1.224745], atol=1e-6)
    assert_allclose(standard.restore(standard.scale(values)), values, atol=1e-6)


def test_a_random_walk_is_stationary_only_after_differencing():
    grid = timeline(person(200 + np.cumsum(np.random.default_rng(1).normal(0, 2, 1500))))
    walk, steps = stationarity(grid, "a", grid.person(0))
    assert walk["adf_p"] > 0.05 > walk["kpss_p"]
    assert steps["adf_p"] < 0.05 < steps["kpss_p"]


def test_cleaning_keeps_the_longest_run_and_counts_the_rest():
    someone = person(
        [40, 90, GAP, 40, 100, 15, 110, 120, 40], censored=[-1, 0, 0, -1, *[0] * 4, -1]
    )
    cleaned, reason = Cleaning(low_as=60, longest_run=True).clean(someone, 5)
    assert (list(cleaned.readings["glucose"]), reason) == ([110, 120, 60], None)
    assert cleaned.dropped == {"under 20 mg/dL": 1, "outside the longest unbroken run": 4}


def test_cleaning_gives_its_reason_for_leaving_someone_out():
    someone = person([400, 300, 300, 300], censored=[1, 0, 0, 0])
    assert Cleaning(most_high_share=0.1).clean(someone, 5)[1] == "25% of readings are High"
    assert Cleaning(fewest_readings=100).clean(someone, 5)[1] == "only 4 readings"
