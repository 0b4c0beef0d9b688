import pandas as pd
import pytest

from bglp.data.datasets import Demo, Ohio
from bglp.errors import InputError
from tests.data import writers


def at(minute):
    return pd.Timestamp("2021-12-07 10:00") + pd.Timedelta(minutes=minute)


def test_a_cohort_with_its_own_test_period(tmp_path):
    written = Demo(people=2, days=3).load().people
    start = pd.Timestamp("2024-01-03")
    for person in written:
        writers.ohio(tmp_path, person, start)
    cohort = Ohio(path=tmp_path).load()
    assert cohort.diabetes_type == 1
    for person, original in zip(cohort.people, written, strict=True):
        times = original.readings["time"]
        assert (person.id, person.test_start) == (original.id, times[times >= start].min())
        writers.assert_readings(person, times, original.readings["glucose"])
        assert person.events["activity"].to_dict() == original.events["activity"].to_dict()
        # Known five minutes on, and carried from the training file into the testing one.
        basal = original.events["basal"].shift(freq="5min")[: times.max()]
        assert person.events["basal"].to_dict() == pytest.approx(basal.to_dict(), abs=1e-6)


def test_rates_and_spans_are_dated_at_the_end_of_each_stretch(tmp_path):
    writers.ohio_xml(
        tmp_path / "559-ws-training.xml",
        "559",
        glucose_level=[{"ts": at(minute), "value": 100} for minute in range(0, 30, 5)],
        basal=[{"ts": at(0), "value": 1.2}, {"ts": at(20), "value": 2.4}],
        temp_basal=[{"ts_begin": at(5), "ts_end": at(12), "value": 0}],
        bolus=[
            {"ts_begin": at(1), "ts_end": at(11), "type": "square dual", "dose": 5},
            {"ts_begin": at(2), "ts_end": at(2), "type": "normal", "dose": 3},
        ],
        meal=[{"ts": at(3), "carbs": ""}],
    )
    (person,) = Ohio(path=tmp_path).load().people
    assert person.events["basal"].to_dict() == {at(5): 0.1, at(15): 0.06, at(20): 0.1, at(25): 0.2}
    assert person.events["bolus"].to_dict() == {at(2): 3, at(5): 2, at(10): 2.5, at(15): 0.5}
    assert person.dropped == {"event without a time or amount": 1}
    assert person.test_start is None


def test_entities_are_refused(tmp_path):
    xml = '<!DOCTYPE p [<!ENTITY a "aa">]><patient id="&a;"><glucose_level/></patient>'
    writers.save(tmp_path / "a.xml", [xml])
    with pytest.raises(InputError, match=r"a\.xml declares XML entities"):
        Ohio(path=tmp_path).load()
