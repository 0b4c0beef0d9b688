import numpy as np
import pandas as pd
import pytest

from bglp.errors import InputError
from tests.data import writers
from tests.data.writers import assert_readings, read, read_one, series

TIMES, VALUES = series(count=48)


def sensors(path, *wears):
    tables = [
        pd.DataFrame({"time": t, "glucose": x, "device": n}) for n, (t, x) in enumerate(wears)
    ]
    pd.concat(tables).sample(frac=1, random_state=0).to_csv(path, index=False)
    return path


@pytest.mark.parametrize("seconds", [0, 130])
def test_the_earlier_sensor_is_used_until_it_ends_even_across_a_lost_reading(tmp_path, seconds):
    new, old = TIMES[20:] + pd.Timedelta(seconds=seconds), np.delete(np.arange(30), 25)
    path = sensors(tmp_path / "a.csv", (TIMES[old], VALUES[old]), (new, VALUES[20:] + 28))
    first = 9 if seconds else 10
    assert_readings(
        read_one(path), [*TIMES[old], *new[first:]], [*VALUES[old], *VALUES[20 + first :] + 28]
    )


def test_each_file_of_a_person_is_a_sensor(tmp_path):
    writers.table(tmp_path / "a/1.csv", TIMES[:30], VALUES[:30])
    writers.table(tmp_path / "a/2.csv", TIMES[20:], VALUES[20:] + 9)
    assert_readings(
        read_one(tmp_path, person_from="folder"), TIMES, [*VALUES[:30], *VALUES[30:] + 9]
    )


def test_two_apps_of_one_sensor_fill_each_others_gaps(tmp_path):
    later, kept = TIMES + pd.Timedelta("9s"), np.delete(np.arange(48), 7)
    cohort = read(sensors(tmp_path / "a.csv", (TIMES[kept], VALUES[kept]), (later, VALUES)))
    assert_readings(cohort.people[0], [*TIMES[:7], later[7], *TIMES[8:]], VALUES)
    assert cohort.notes == ()


def test_two_uploaders_that_take_turns_lose_nothing(tmp_path):
    path = sensors(tmp_path / "a.csv", *((TIMES[n::2], VALUES[n::2]) for n in (0, 1)))
    assert_readings(read_one(path), TIMES, VALUES)


def test_two_people_are_not_taken_for_two_sensors(tmp_path):
    with pytest.raises(InputError, match="several people's"):
        read(sensors(tmp_path / "a.csv", (TIMES, VALUES), (TIMES, 400 - VALUES)))
