import numpy as np
import pandas as pd
import pytest

from bglp.data.checks.interpolation import interpolated_rows
from bglp.data.datasets import Demo
from bglp.data.parsing.options import ReadOptions
from bglp.data.reading.frames import from_frame
from tests.data.writers import assert_readings, read, read_one, table

ROWS = np.arange(1201)
TIMES = pd.date_range("2024-03-14", periods=len(ROWS), freq="5min", unit="s")
SENSOR = Demo(people=1, days=5).load().people[0].readings["glucose"].to_numpy()[ROWS]
SAVED = {
    "exact": lambda values: values,
    "two decimals": lambda values: values.round(2),
    "whole mg/dL": np.rint,
    "tenths of mmol/L": lambda values: (values / 18.016).round(1) * 18.016,
}


def drawn_through(measured):
    return np.interp(ROWS, ROWS[measured], SENSOR[measured])


def test_a_file_and_a_frame_keep_only_the_measured_rows_and_say_so(tmp_path):
    values = drawn_through(ROWS % 3 == 0)
    path = table(tmp_path / "a.csv", TIMES, values)
    frame = pd.DataFrame({"time": TIMES, "glucose": values})
    for cohort in (read(path), from_frame(frame)):
        assert_readings(cohort.people[0], TIMES[::3], SENSOR[::3])
        assert cohort.people[0].dropped == {"interpolated": 800}
        assert "taken as gaps" in cohort.notes[0]
    assert len(read_one(path, interpolated="keep").readings) == len(ROWS)
    assert len(from_frame(frame, ReadOptions(interpolated="keep")).people[0].readings) == len(ROWS)


@pytest.mark.parametrize("period", [2, 3, 5])
@pytest.mark.parametrize("saved", SAVED)
def test_lines_between_readings(period, saved):
    measured = ROWS % period == 0
    found = interpolated_rows(300 * ROWS, SAVED[saved](drawn_through(measured)))
    assert found[~measured].mean() > 0.99
    assert found[measured].mean() < 0.02


@pytest.mark.parametrize("saved", SAVED)
def test_lines_across_gaps(saved):
    in_gap = (ROWS % 400 >= 100) & (ROWS % 400 < 140)
    found = interpolated_rows(300 * ROWS, SAVED[saved](drawn_through(~in_gap)))
    assert found[in_gap].all()
    assert found[~in_gap].sum() <= 6


def test_readings_held_until_the_next():
    found = interpolated_rows(300 * ROWS, SENSOR[ROWS // 3 * 3])
    np.testing.assert_array_equal(found, ROWS % 3 != 0)


def test_two_hours_are_enough_when_the_lines_are_not_rounded():
    found = interpolated_rows(300 * ROWS[:25], drawn_through(ROWS % 3 == 0)[:25])
    assert found.sum() >= 10


@pytest.mark.parametrize(
    "values",
    [
        SENSOR,
        np.where((ROWS > 100) & (ROWS < 200), 400, SENSOR),
        np.rint(120 + 40 * np.sin(ROWS / 46)),
        100 + ROWS / 10,
        np.full(len(ROWS), 100.0),
    ],
    ids=["sensor", "at the sensor's limit", "smooth", "ramp", "level"],
)
def test_what_is_merely_smooth_is_kept(values):
    assert not interpolated_rows(300 * ROWS, values).any()


def test_hupa_ucm_keeps_its_readings_every_quarter_of_an_hour(real_data):
    mostly_real, *upsampled = read(real_data / "hupa_ucm").people
    assert 0.07 < mostly_real.dropped["interpolated"] / 4096 < 0.12
    for person, rows in zip(upsampled, (3181, 3858), strict=True):
        assert len(person.readings) == pytest.approx(rows / 3, rel=0.04)
        # The sensor gives whole numbers.
        assert (person.readings["glucose"] % 1 > 0).mean() < 0.005


@pytest.mark.slow
def test_no_real_sensor_loses_over_half_a_percent(real_data):
    folders = ["t1d_uom", "azt1d", "bris_t1d", "hall2018", "shanghai_t2dm", "exports"]
    for path in [*(real_data / x for x in folders), *(real_data / "glucobench").iterdir()]:
        for person in read(path).people:
            assert person.dropped.get("interpolated", 0) <= 0.005 * len(person.readings), person.id
