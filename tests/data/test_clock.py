"""Through a clock change, a sensor that reads every five minutes must stay regular."""

import numpy as np
import pandas as pd
import pytest

from bglp.data.cohort import Person
from bglp.data.parsing.clock import SKIPPED, UNTOLD
from tests.data import writers
from tests.data.writers import assert_readings, read, read_one, series, table

AUTUMN = {
    "Europe/London": "2023-10-28 20:02",
    "Europe/Madrid": "2023-10-28 20:02",
    "America/Chicago": "2023-11-04 20:02",
    "Australia/Melbourne": "2024-04-06 20:02",
}


def worn(zone, start):
    """What the wall clock showed, the regular times to expect, and the values."""
    times, values = series(start, 150)
    return pd.date_range(start, periods=150, freq="5min", tz=zone), times, values


@pytest.mark.parametrize("start", ["2023-10-28 20:02", "2024-03-30 20:02"])
def test_stated_offsets(tmp_path, start):
    wall, times, values = worn("Europe/Berlin", start)
    order = np.random.default_rng(0).permutation(len(times))
    path = table(tmp_path / "a.csv", wall[order], values[order], spelling="%Y-%m-%dT%H:%M%z")
    assert_readings(read_one(path), times, values)


@pytest.mark.parametrize("zone", AUTUMN)
@pytest.mark.parametrize("step", [1, -1])
@pytest.mark.parametrize("is_set", [True, False])
def test_a_repeated_hour_is_told_apart_by_the_order_of_the_rows(tmp_path, zone, step, is_set):
    wall, times, values = worn(zone, AUTUMN[zone])
    path = table(tmp_path / "a.csv", wall[::step], values[::step])
    cohort = read(path, timezone=zone if is_set else None)
    assert_readings(cohort.people[0], times, values)
    assert any("clock" in note for note in cohort.notes)


def test_a_skipped_hour_closes_with_the_zone_and_is_a_gap_without(tmp_path):
    wall, times, values = worn("Europe/Berlin", "2024-03-30 20:02")
    path = table(tmp_path / "a.csv", wall, values)
    assert_readings(read_one(path, timezone="Europe/Berlin"), times, values)
    assert_readings(read_one(path), wall.tz_localize(None), values)
    assert read_one(path, timezone="Europe/London").dropped == {SKIPPED: 12}


def test_a_sorted_repeated_hour_is_never_averaged_in_silence(tmp_path):
    wall, times, values = worn("Europe/London", AUTUMN["Europe/London"])
    order = np.argsort(wall.tz_localize(None))
    path = table(tmp_path / "a.csv", wall[order], values[order])
    assert "share a time but differ" in read(path).notes[0]
    person, clear = read_one(path, timezone="Europe/London"), wall.hour != 1
    assert person.dropped == {UNTOLD: 24}
    assert_readings(person, times[clear], values[clear])


def test_repeated_rows_on_that_night_are_no_clock_change(tmp_path):
    times, values = series(AUTUMN["Europe/London"], 150)
    rows = np.r_[0:72, 60:150]
    assert_readings(read_one(table(tmp_path / "a.csv", times[rows], values[rows])), times, values)


def test_clarity_is_told_apart_by_the_transmitters_time(tmp_path):
    wall, times, values = worn("America/Chicago", AUTUMN["America/Chicago"])
    person = Person("a", pd.DataFrame({"time": times, "glucose": values, "censored": 0}))
    rows = pd.read_csv(writers.clarity(tmp_path / "a.csv", person), dtype=str)
    stamp = rows.columns[1]
    rows.loc[rows["Event Type"] == "EGV", stamp] = wall.strftime("%Y-%m-%dT%H:%M:%S")
    rows.sort_values(stamp).to_csv(tmp_path / "a.csv", index=False)
    assert_readings(read_one(tmp_path / "a.csv"), times, values)


def test_epoch_times_take_the_zone(tmp_path):
    wall, times, values = worn("America/Chicago", AUTUMN["America/Chicago"])
    path = table(tmp_path / "a.csv", wall.as_unit("ms").asi8, values, spelling=None)
    assert_readings(read_one(path, timezone="America/Chicago"), times, values)
    assert "UTC" in read(path).notes[0]


def test_a_meal_in_the_repeated_hour_takes_the_later_instant(tmp_path):
    rows = ["time,glucose,carbs", "2023-10-29 00:30,100,", "2023-10-29 01:30,,40"]
    person = read_one(writers.save(tmp_path / "a.csv", rows), timezone="Europe/London")
    assert person.events["carbs"].to_dict() == {pd.Timestamp("2023-10-29 02:30"): 40}


@pytest.mark.parametrize("hours", [-3, -1, 5.5])
@pytest.mark.parametrize("settings", [{}, {"timezone": "Europe/Berlin"}])
def test_a_journey_is_undone_by_the_transmitters_clock(tmp_path, hours, settings):
    times, values = writers.series(count=120)
    shown = times + pd.to_timedelta(hours * (np.arange(120) >= 50), unit="h")
    readings = pd.DataFrame(
        {"time": shown, "glucose": values, "carbs": 45 * (np.arange(120) == 99)}
    )
    # The second transmitter counts from zero again.
    readings["transmitter id"], count = np.divmod(np.arange(120), 70)
    readings.assign(transmitter_time=300 * count).sort_values("time").to_csv(tmp_path / "a.csv")
    person = writers.read_one(tmp_path / "a.csv", **settings)
    writers.assert_readings(person, times, values)
    assert person.events["carbs"].to_dict() == {times[99]: 45}


@pytest.mark.parametrize("offset", ["-3.5", "-210", "-12600", "-12600000", "-03:30", "UTC-0330"])
@pytest.mark.parametrize(("header", "zone"), [("time", "Z"), ("time_utc", "")])
def test_a_column_of_utc_offsets(tmp_path, offset, header, zone):
    times, values = writers.series(count=12)
    lines = [
        f"{t + pd.Timedelta('210min')}{zone},{x},{offset}"
        for t, x in zip(times, values, strict=True)
    ]
    path = writers.save(tmp_path / "a.csv", [f"{header},glucose,utc_offset", *lines])
    writers.assert_readings(writers.read_one(path), times, values)


def test_offsets_beside_local_times_undo_a_change_of_clock(tmp_path):
    times, values = writers.series(count=24)
    offsets = np.repeat([120, 60], 12)
    shown = times + pd.to_timedelta(offsets - 120, unit="min")
    pd.DataFrame({"time": shown, "gl": values, "tz_offset": offsets}).to_csv(tmp_path / "a.csv")
    writers.assert_readings(writers.read_one(tmp_path / "a.csv"), times, values)
