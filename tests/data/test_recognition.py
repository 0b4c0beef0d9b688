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


def thinned(minutes, phase):
    return lambda rows: rows[rows["time"].dt.minute % minutes // 5 == phase]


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
    **{
        f"{minutes} minutes, phase {phase}": thinned(minutes, phase)
        for minutes in (10, 15, 30)
        for phase in range(minutes // 5)
    },
    "off the grid": later(seconds=140),
}


@pytest.mark.parametrize("change", COPIES.values(), ids=COPIES)
def test_a_copy_is_recognised_under_anothers_id_and_recognises_its_original(change):
    copy = changed(PEOPLE[1], change)
    [match] = RECOGNISER.matches(copy)
    assert (match.known.id, match.shift) == ("1", pd.Timedelta(0))
    assert Recogniser([Known.of(copy)]).matches(PEOPLE[1])


@pytest.mark.parametrize("phase", range(12))
def test_an_hourly_copy_is_recognised(phase):
    someone = person(np.random.default_rng(0).integers(60, 250, 3 * DAY))
    assert Recogniser([Known.of(someone)]).matches(changed(someone, thinned(60, phase)))


def test_shifted_dates_are_recognised_with_their_shift():
    copy = changed(PEOPLE[0], in_mmol(18), thinned(15, 1), later(days=-400, hours=1))
    [match] = RECOGNISER.matches(copy)
    assert (match.known.id, match.shift) == ("0", pd.Timedelta(days=-400, hours=1))


def test_parts_that_were_moved_apart_have_the_greatest_shift():
    """With a smaller one, the end of the training period would be scored."""
    parts = later(days=1)(PEOPLE[0].readings[:DAY]), later(days=5)(PEOPLE[0].readings[DAY:])
    [match] = RECOGNISER.matches(changed(PEOPLE[0], lambda _: pd.concat(parts)))
    assert match.shift.round("h") == pd.Timedelta(days=5)


def test_marks_of_one_stride_still_match_and_know_whom_they_cannot(monkeypatch):
    with monkeypatch.context() as release_0_2_0:
        release_0_2_0.setattr("bglp.data.recognition._STRIDES_MIN", (15,))
        earlier = Recogniser([Known.of(PEOPLE[0])])
    copies = [changed(PEOPLE[0], thinned(minutes, 1)) for minutes in (10, 15, 30)]
    assert [bool(earlier.matches(copy)) for copy in copies] == [False, True, False]
    assert [earlier.can_recognise(copy) for copy in copies] == [False, True, False]
    assert all(map(RECOGNISER.can_recognise, copies))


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
    assert len(known.marks) < 6 * 3 * 80
    with pytest.raises(InputError, match="is damaged"):
        build(Known, {"id": "a", "marks": known.marks[:-8]}, "known")


@pytest.mark.slow
def test_each_real_person_matches_only_themselves(real_data):
    people = Hall2018(path=real_data / "hall2018").load().people[:20]
    recogniser = Recogniser(Known.of(someone) for someone in people)
    for someone in people:
        copy = changed(someone, in_mmol(18), thinned(15, 0), later(days=365))
        assert [match.known.id for match in recogniser.matches(copy)] == [someone.id]
