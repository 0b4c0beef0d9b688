from dataclasses import replace

import numpy as np
import pandas as pd
import pytest

from bglp.data.datasets import Hall2018
from bglp.data.recognition import Known, Recogniser
from bglp.errors import InputError
from bglp.utils.settings import build
from tests.cohorts import person, wandering

DAY = 288
PEOPLE = [person(wandering(seed, 6 * DAY, 0.02).round(), id=str(seed)) for seed in range(4)]
RECOGNISER = Recogniser(Known.of(someone) for someone in PEOPLE[:3])


def in_mmol(factor):
    return lambda rows: rows.assign(glucose=(rows["glucose"] / factor).round(1) * 18.016)


def every_third(phase):
    return lambda rows: rows[rows["time"].dt.minute // 5 % 3 == phase]


def later(**time):
    return lambda rows: rows.assign(time=rows["time"] + pd.Timedelta(**time))


def changed(someone, *changes):
    rows = someone.readings
    for change in changes:
        rows = change(rows)
    return replace(someone, id="2", readings=rows)


COPIES = {
    "one day": lambda rows: rows[DAY : 2 * DAY],
    "longer": lambda rows: pd.concat([rows, later(days=30)(PEOPLE[3].readings)]),
    "mmol/L by 18": in_mmol(18),
    "mmol/L by 18.018": in_mmol(18.018),
    **{f"15 minutes, phase {phase}": every_third(phase) for phase in range(3)},
    "off the grid": later(seconds=140),
}


@pytest.mark.parametrize("change", COPIES.values(), ids=COPIES)
def test_a_copy_is_recognised_under_anothers_id_and_recognises_its_original(change):
    copy = changed(PEOPLE[1], change)
    [match] = RECOGNISER.matches(copy)
    assert (match.known.id, match.shift) == ("1", pd.Timedelta(0))
    assert Recogniser([Known.of(copy)]).matches(PEOPLE[1])


def test_shifted_dates_are_recognised_with_their_shift():
    copy = changed(PEOPLE[0], in_mmol(18), every_third(1), later(days=-400, hours=1))
    [match] = RECOGNISER.matches(copy)
    assert (match.known.id, match.shift) == ("0", pd.Timedelta(days=-400, hours=1))


def test_only_the_very_same_record_is_whole():
    assert [match.is_whole for match in RECOGNISER.matches(PEOPLE[0])] == [True]
    assert not RECOGNISER.matches(changed(PEOPLE[0], lambda rows: rows[:-1]))[0].is_whole


def test_a_record_that_holds_two_people_matches_both():
    both = changed(PEOPLE[0], lambda r: pd.concat([r[:DAY], later(days=9)(PEOPLE[1].readings)]))
    assert [match.known.id for match in RECOGNISER.matches(both)] == ["1", "0"]


@pytest.mark.parametrize("length", [0, 1, 5, 6 * DAY])
def test_the_same_id_and_times_are_not_enough(length):
    assert not RECOGNISER.matches(changed(PEOPLE[3], lambda rows: rows[:length]))


def test_a_sensor_stuck_at_high_is_nobody_in_particular():
    stuck = Known.of(person(np.full(DAY, 400.0)))
    assert not Recogniser([stuck]).matches(person(np.full(2 * DAY, 400.0)))


def test_marks_survive_json_and_damage_is_refused():
    known = Known.of(PEOPLE[0], pd.Timestamp("2024-03-04 10:00"))
    assert Known.model_validate_json(known.model_dump_json()) == known
    assert len(known.marks) < 6 * 80
    with pytest.raises(InputError, match="is damaged"):
        build(Known, {"id": "a", "marks": known.marks[:-8]}, "known")


def test_each_real_person_matches_only_themselves(real_data):
    people = Hall2018(path=real_data / "hall2018").load().people[:20]
    recogniser = Recogniser(Known.of(someone) for someone in people)
    for someone in people:
        copy = changed(someone, in_mmol(18), every_third(0), later(days=365))
        assert [match.known.id for match in recogniser.matches(copy)] == [someone.id]
