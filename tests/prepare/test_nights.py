import numpy as np
import pytest

from bglp.data.datasets import Azt1d
from bglp.data.grid import to_grid
from bglp.prepare.nights import Night, PersonNights
from tests.cohorts import at, person, timeline

NIGHT = Night(23, 7, 70, 15)
BEDTIME = 23 * 60


def nights_of(changes, every=5, interval=5):
    """A flat record of 32 hours, but for the readings at these minutes from bedtime."""
    minutes = np.arange(0, 32 * 60, every)
    glucose = [changes.get(minute - BEDTIME, 120) for minute in minutes]
    return PersonNights.of(timeline(person(glucose, minutes), interval=interval), 0, NIGHT)


def lowest(*arguments, **keywords):
    nights = nights_of(*arguments, **keywords)
    return nights.lowest(nights.scored(slice(0, 10_000))).tolist()


def missing(first, last):
    return dict.fromkeys(range(first, last + 1, 5), np.nan)


@pytest.mark.parametrize(
    ("changes", "expected"),
    [
        ({60: 69, 65: 50, 70: 60}, [69]),
        ({60: 50, 65: 50, 75: 50}, [120]),
        ({410: 60, 415: 60, 420: 60}, [60]),
        ({415: 60, 420: 60, 425: 60}, [120]),
        ({-15: 60, -10: 60, -5: 60, 0: 70}, [120]),
        ({0: 69}, []),
        ({-5: 69, 0: np.nan}, []),
        (missing(-5, 0), [120]),
        (missing(-10, 0), []),
        (missing(100, 230), [120]),  # 27 slots, of which a reading stands for 2: 59 of 84 are left
        (missing(100, 235), []),
    ],
)
def test_which_nights_are_scored_and_how_low_they_went(changes, expected):
    assert lowest(changes) == expected


@pytest.mark.parametrize("interval", [5, 15])
def test_one_reading_of_a_15_minute_sensor_is_a_low_on_either_grid(interval):
    assert lowest({120: 65}, every=15, interval=interval) == [65]


def test_a_night_is_within_a_span_only_if_its_last_slot_is():
    nights = nights_of({})
    [start] = nights.starts()
    assert nights.times(np.array([start])) == at([BEDTIME])
    assert nights.within(slice(start, start + 85)).tolist() == [start]
    assert not len(nights.within(slice(start, start + 84)))
    assert not len(nights.within(slice(start + 1, start + 200)))


def test_recent_lows_are_those_of_two_weeks_up_to_bedtime():
    minutes = BEDTIME + np.array([0, 5, 60, 7 * 1440, 14 * 1440, 14 * 1440 + 5])
    nights = PersonNights.of(timeline(person([80, 60, 60, 90, 90, 50], minutes)), 0, NIGHT)
    assert nights.recent_lows(nights.starts()) == pytest.approx([0, 2 / 4, 2 / 4])


@pytest.mark.slow
def test_azt1d_has_the_nights_that_a_separate_count_found(real_data):
    cohort = to_grid(Azt1d(path=real_data / "azt1d").load())
    people = [PersonNights.of(cohort, n, NIGHT) for n in range(len(cohort.patients))]
    found = np.concatenate([one.lowest(one.starts()) for one in people])
    assert ((~np.isnan(found)).sum(), (found < 70).sum()) == (597, 85)
