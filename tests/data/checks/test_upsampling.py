import numpy as np
import pandas as pd
import pytest
from scipy.interpolate import CubicSpline, PchipInterpolator, make_interp_spline

from bglp.data.datasets import Demo
from bglp.data.reading.frames import from_frame

START = pd.Timestamp("2024-03-14")
SENSOR = Demo(people=1, days=7).load().people[0].readings["glucose"].to_numpy()[:1800:3]
IN_MMOL = (SENSOR / 18).round(1) * 18
MINUTES = 15 * np.arange(len(SENSOR))
GRID = np.arange(5, MINUTES[-1], 5)


def read(minutes, glucose):
    """Return the readings that are kept, by their minute."""
    frame = pd.DataFrame({"time": START + pd.to_timedelta(minutes, "min"), "glucose": glucose})
    readings = from_frame(frame).people[0].readings
    return readings["glucose"].set_axis((readings["time"] - START) / pd.Timedelta(minutes=1))


@pytest.mark.parametrize("curve", [CubicSpline, PchipInterpolator])
@pytest.mark.parametrize("sensor", [SENSOR, IN_MMOL], ids=["mg/dL", "mmol/L"])
@pytest.mark.parametrize("decimals", [0, 1, 6])
def test_the_readings_under_a_curve_are_recovered(curve, sensor, decimals):
    found = read(GRID, curve(MINUTES, sensor)(GRID).round(decimals))
    # The ends of the curve were drawn through readings that are not in the file.
    found = found.loc[MINUTES[8] : MINUTES[-9]]
    assert found.index.tolist() == MINUTES[8:-8].tolist()
    np.testing.assert_allclose(found, sensor[8:-8].round(decimals))


def test_any_curve_gives_itself_away_unless_it_is_rounded_even_across_a_gap():
    kept = (MINUTES < 3000) | (MINUTES > 3100)
    found = read(GRID, make_interp_spline(MINUTES[kept], SENSOR[kept], k=5)(GRID))
    # A few values in the gap are whole by chance.
    assert len(found.index.symmetric_difference(MINUTES[kept][1:-1])) <= 4


@pytest.mark.parametrize(("decimals", "error"), [(6, 0.01), (0, 1)])
def test_readings_between_the_rows_are_where_the_lines_meet(decimals, error):
    found = read(GRID, np.interp(GRID, MINUTES + 2, SENSOR).round(decimals))
    np.testing.assert_allclose(found.index, MINUTES[1:-1] + 2, atol=0.1)
    np.testing.assert_allclose(found, SENSOR[1:-1], atol=error)


def test_so_are_readings_between_the_minutes():
    minutes = np.arange(1, 3000)
    found = read(minutes, np.interp(minutes, MINUTES + 1 / 3, SENSOR).round(2))
    np.testing.assert_allclose(found.loc[10:2990], SENSOR[1:200], atol=0.02)


def test_lines_drawn_to_the_minute_with_minutes_absent():
    minutes = np.flatnonzero(np.random.default_rng(0).random(500) < 0.6)
    found = read(minutes, np.interp(minutes, MINUTES / 3, SENSOR).round(1))
    assert found.index.tolist() == minutes[minutes % 5 == 0].tolist()


def test_a_finer_sensor_between_two_upsampled_wears_keeps_its_readings():
    values = CubicSpline(MINUTES, SENSOR)(GRID)
    is_real = (GRID > 3000) & (GRID < 6000)
    values[is_real] = np.rint(values + np.random.default_rng(0).normal(0, 3, len(GRID)))[is_real]
    assert read(GRID, values).index.isin(GRID[is_real]).sum() == is_real.sum()


def test_readings_seconds_apart_are_not_said_to_be_averaged():
    times = START + pd.to_timedelta(np.sort(np.r_[300 * np.arange(50), 610]), "s")
    [note] = from_frame(pd.DataFrame({"time": times, "glucose": SENSOR[:51]})).notes
    assert "under 30 s apart, and a slot takes only the nearest" in note
