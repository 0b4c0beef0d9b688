from dataclasses import replace

import numpy as np
import pandas as pd

from bglp.data.cohort import Cohort
from bglp.data.grid import common_interval, own_interval, to_grid
from tests.cohorts import at, person, timeline


def placed(grid, values):
    rows = np.flatnonzero(np.nan_to_num(values))
    return dict(zip(grid.times(rows), values[rows], strict=True))


def expected(by_minute):
    return dict(
        zip(at(list(by_minute)).to_numpy("datetime64[us]"), by_minute.values(), strict=True)
    )


def test_a_slot_takes_its_nearest_reading_and_the_earlier_in_a_tie():
    grid = timeline(person([100, 110, 120, 19, 130, 140], minutes=[2, 4, 6, 10, 13, 16]))
    assert placed(grid, grid.glucose) == expected({0: 100, 5: 110, 15: 140})


def test_a_coarser_grid_does_not_average_a_sensors_readings():
    grid = timeline(person([100, 101, 110, 130, 190, 200, 204, 250]), interval=15)
    assert placed(grid, grid.glucose) == expected({0: 100, 15: 130, 30: 204})


def test_only_readings_with_the_very_same_time_are_averaged():
    grid = timeline(person([100, 110, 200], minutes=[5, 5, 5.01]))
    assert placed(grid, grid.glucose) == expected({5: 105})


def test_an_event_goes_to_the_next_slot_and_never_an_earlier_one():
    grid = timeline(person([100] * 4, carbs={0.1: 20, 5: 30, 11: 7}))
    assert placed(grid, grid.events["carbs"]) == expected({5: 50, 15: 7})


def test_a_point_needs_a_real_reading_at_both_ends():
    grid = timeline(person([100, 101, np.nan, 103, 104, 105]))
    assert list(grid.times(grid.origins(grid.person(0), [2]))) == list(at([5, 15]))


def test_a_gap_of_fifty_years_takes_no_room_and_is_not_spanned():
    years = 50 * 365 * 24 * 60
    grid = timeline(person([100, 101, 102], minutes=[-years, 0, 5]))
    assert len(grid.glucose) < 5 * grid.day
    assert list(grid.times(grid.origins(grid.person(0)))) == list(at([-years, 0, 5]))
    assert len(grid.origins(grid.person(0), [grid.day])) == 0


def test_a_mixed_cohort_takes_the_commonest_interval_and_the_coarser_in_a_tie():
    assert own_interval(person([100] * 9, minutes=15 * np.arange(9))) == 15
    assert common_interval([5, 5, 15]) == 5
    assert common_interval([5, 15]) == 15


def test_a_level_is_averaged_and_held_for_an_hour_and_an_amount_is_summed():
    signal = pd.Series([60.0, 80, 90], at([1, 4, 6]))
    someone = replace(person([100] * 20), signals={"pulse": signal, "steps": signal})
    grid = to_grid(Cohort("", (someone,)), 5, amounts=["steps"], levels=["pulse"])
    held = dict.fromkeys(range(10, 75, 5), 90)
    assert placed(grid, grid.levels["pulse"]) == expected({5: 70} | held)
    assert placed(grid, grid.events["steps"]) == expected({5: 140, 10: 90})
    unheld = to_grid(Cohort("", (someone,)), 5, levels=["pulse"], hold_min=0)
    assert placed(unheld, unheld.levels["pulse"]) == expected({5: 70, 10: 90})


def test_a_meal_after_the_last_reading_is_placed_only_on_request():
    cohort = Cohort("", (person([100] * 3, carbs={5: 10, 28: 40}),))
    for asked, meals in ((False, {5: 10}), (True, {5: 10, 30: 40})):
        grid = to_grid(cohort, 5, signals_after_end=asked)
        assert placed(grid, grid.events["carbs"]) == expected(meals)
