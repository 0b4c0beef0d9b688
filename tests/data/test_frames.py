import dataclasses

import numpy as np
import pandas as pd
import pytest

from bglp.data.datasets import Demo
from bglp.data.grid import to_grid
from bglp.data.parsing.options import ReadOptions
from bglp.data.reading.frames import from_frame, to_frame
from bglp.errors import InputError
from tests.data.writers import assert_readings, read, series

TIMES, VALUES = series()


@pytest.fixture(scope="module")
def cohort():
    demo = Demo(people=2, days=3).load()
    first, second = demo.people
    readings = first.readings.copy()
    readings.loc[5, ["glucose", "censored"]] = 40, -1
    pulse = pd.Series([61.0, 75.0], pd.DatetimeIndex(["2024-01-01 08:01", "2024-01-02 09:00"]))
    first = dataclasses.replace(
        first, readings=readings, signals={"heart_rate": pulse}, test_start=readings["time"][500]
    )
    return dataclasses.replace(demo, people=(first, second))


def test_a_round_trip_loses_nothing(cohort):
    frame = to_frame(cohort)
    assert list(frame)[:8] == (
        ["patient", "time", "glucose", "carbs", "bolus", "basal", "activity", "heart_rate"]
    )
    back = from_frame(frame)
    assert to_grid(back).fingerprint() == to_grid(cohort).fingerprint()
    assert (back.name, back.simulated, back.diabetes_type) == ("demo", True, 1)
    first, second = back.people
    assert (first.test_start, second.test_start) == (cohort.people[0].test_start, None)
    assert first.readings["censored"].tolist() == cohort.people[0].readings["censored"].tolist()
    assert first.signals["heart_rate"].to_dict() == cohort.people[0].signals["heart_rate"].to_dict()
    assert not second.signals


def test_a_saved_frame_reads_as_the_same_cohort(cohort, tmp_path):
    to_frame(cohort).to_csv(tmp_path / "a.csv", index=False)
    pd.testing.assert_frame_equal(to_frame(read(tmp_path / "a.csv")), to_frame(cohort))


def test_a_meal_at_a_time_with_two_readings_counts_once():
    frame = pd.DataFrame({"time": TIMES.insert(1, TIMES[0]), "glucose": [90, *VALUES]})
    frame.loc[0, "carbs"] = 30
    assert to_frame(from_frame(frame))["carbs"].sum() == 30


@pytest.mark.parametrize(
    "frame",
    [
        pd.DataFrame({"CGM (mmol/L)": VALUES / 18.016}, TIMES),
        pd.DataFrame({"gl": VALUES}, TIMES.tz_localize("Asia/Tokyo").rename("timestamp")),
        pd.DataFrame({"gl": VALUES}, TIMES.astype(str)),
        pd.DataFrame({"Time": TIMES.strftime("%d/%m/%Y %I:%M %p"), "BG": VALUES.astype(str)}),
        pd.DataFrame({"id": "a", "time": TIMES, "gl": VALUES}).set_index(["id", "time"]),
        pd.DataFrame({"time": TIMES, "gl": VALUES}).convert_dtypes(dtype_backend="pyarrow"),
        pd.DataFrame({"time": TIMES, "gl": VALUES}).astype(object).sample(frac=1, random_state=0),
        pd.DataFrame({"date": TIMES.date, "time": TIMES.time, "gl": VALUES}),
    ],
)
def test_a_frame_gets_the_detection_of_a_file(frame):
    before = frame.copy()
    (person,) = from_frame(frame).people
    assert_readings(person, TIMES, VALUES)
    pd.testing.assert_frame_equal(frame, before)


def test_further_numeric_columns_are_signals_but_serial_numbers_are_not():
    columns = {"HeartRate (bpm)": np.arange(60), "Serial Number": 12345, "mood": "fine"}
    (person,) = from_frame(pd.DataFrame({"time": TIMES, "gl": VALUES, **columns})).people
    assert list(person.signals) == ["heart_rate_bpm"]
    assert person.signals["heart_rate_bpm"][TIMES[7]] == 7


def test_a_frame_gets_the_checks_of_a_file():
    frame = pd.DataFrame({"when": TIMES, "left": VALUES.astype(object), "right": VALUES})
    with pytest.raises(InputError, match=r"among 'when', 'left', 'right'.*glucose_column"):
        from_frame(frame)
    frame.loc[3, "left"] = "1O0"
    with pytest.raises(InputError, match="the DataFrame, row 3, column 'left': '1O0'"):
        from_frame(frame, ReadOptions(time_column="when", glucose_column="left"))
    with pytest.raises(InputError, match="no glucose readings"):
        from_frame(pd.DataFrame(columns=["time", "glucose"]))
