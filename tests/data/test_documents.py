"""JSON and XML: lists at any depth, Apple Health's stream, and the limits."""

import gzip
import tracemalloc
import zipfile
from contextlib import contextmanager

import pandas as pd
import pytest

from bglp.data.cohort import Person
from bglp.data.tables import limits
from bglp.errors import InputError
from tests.data import writers
from tests.data.writers import apple_record, assert_readings, read, read_one, save, series, totals

TIMES, VALUES = series(count=24)
PERSON = Person("a", pd.DataFrame({"time": TIMES, "glucose": VALUES, "censored": 0}))
RECORDS = [{"time": time, "value": value} for time, value in zip(TIMES, VALUES, strict=True)]
LATER = [record | {"time": record["time"] + pd.Timedelta(days=1)} for record in RECORDS]


@contextmanager
def within(megabytes):
    tracemalloc.start()
    try:
        yield
        assert tracemalloc.get_traced_memory()[1] < megabytes * limits.MEGABYTE
    finally:
        tracemalloc.stop()


@pytest.mark.parametrize(
    ("document", "people"),
    [
        ({"id": 7, "made": "2024-04-01 00:00", "x": {"y": {"cgm": RECORDS}}}, {"a": 24}),
        ({"days": {"2024-03-14": RECORDS, "2024-03-15": LATER}}, {"a": 48}),
        ([{"page": 1, "items": RECORDS}, {"page": 2, "items": LATER}], {"a": 48}),
        ({"cgm": RECORDS, "bg": LATER[:2], "targets": [{"time": "00:00", "value": 99}]}, {"a": 24}),
        ({"all": [{"id": "p", "cgm": RECORDS}, {"id": "q", "cgm": LATER}]}, {"p": 24, "q": 24}),
        ({"p": {"data": RECORDS}, "q": {"data": LATER}}, {"a/p": 24, "a/q": 24}),
        ([record | {"edits": [RECORDS[0]]} for record in RECORDS], {"a": 24}),
    ],
)
def test_lists_in_json(tmp_path, document, people):
    cohort = read(writers.save_json(tmp_path / "a.json", document))
    found = {x.id: len(x.readings) for x in cohort.people}
    assert found == people


@pytest.mark.parametrize(
    "spelling",
    [
        '<r time="{time}" glucose="{value}"/>',
        '<r><time>{time}</time><glucose unit="mg/dL">{value}</glucose></r>',
        '<glucose time="{time}">{value}</glucose>',
    ],
)
def test_lists_in_xml(tmp_path, spelling):
    meals = f'<meals><meal time="{TIMES[1]}" carbs="45"/></meals>'
    lines = ['<log xmlns="urn:x"><cgm>', *map(spelling.format_map, RECORDS), f"</cgm>{meals}</log>"]
    person = read_one(save(tmp_path / "a.xml", lines))
    assert_readings(person, TIMES, VALUES)
    assert totals(person) == {"carbs": 45}


def test_apple_health_keeps_apps_and_devices_apart(tmp_path):
    later = TIMES + pd.Timedelta("7s")
    meal = apple_record("DietaryCarbohydrates", TIMES[1], 24, HKFoodType="a\vb")
    more = [
        apple_record("BloodGlucose", t, x / 18.016, "mmol<180.156>/L", source="b")
        for t, x in zip(later, VALUES, strict=True)
    ]
    more += [
        apple_record("BloodGlucose", TIMES[0] - pd.Timedelta("1h"), 333, "mg/dL", source="meter"),
        apple_record("BloodGlucose", later[3], 333, "mg/dL", HKWasUserEntered=1),
        apple_record("StepCount", TIMES[0], 100, minutes=10, source="watch"),
        apple_record("StepCount", TIMES[0], 90, minutes=9, source="phone"),
        apple_record("InsulinDelivery", TIMES[0], 0.6, minutes=15, HKInsulinDeliveryReason=1),
        apple_record("DietaryCarbohydrates", TIMES[1], 24, HKFoodType="c"),
        f"{meal}<Correlation>{meal.replace('24', '25')}</Correlation>",
    ]
    person = read_one(writers.apple_health(tmp_path / "export.xml", PERSON, *more))
    assert_readings(person, TIMES, VALUES)
    assert totals(person)["carbs"] == 48
    assert person.events["activity"].to_dict() == {TIMES[2]: 100}
    assert person.events["basal"].to_dict() == dict.fromkeys(TIMES[1:4], 0.2)
    assert (person.dropped["finger stick"], person.dropped["repeated reading"]) == (2, 24)


def test_apple_health_is_streamed_from_its_archive(tmp_path, monkeypatch):
    monkeypatch.setattr(limits, "DOCUMENT_BYTES", limits.MEGABYTE)
    other = apple_record("BodyMass", TIMES[0], 70, source="x" * 4000)
    export = writers.apple_health(tmp_path / ".export" / "export.xml", PERSON, *[other] * 10_000)
    path = writers.zipped(tmp_path / "export.zip", export.parent)
    with within(megabytes=16):
        person = read_one(path)
    assert export.stat().st_size > 32 * limits.MEGABYTE
    assert_readings(person, TIMES, VALUES)
    assert person.dropped == {"record of another type": 10_000}


@pytest.mark.parametrize(
    ("opening", "repeated", "message"),
    [
        ('[{"sgv":', "[", "nested too deeply: over 64"),
        ('{"time":"\\"","a":', '{"a":', "nested too deeply"),
        ('<a time="1">', "<a>", "nested too deeply"),
        ("<HealthData>", "<a>", "nested too deeply"),
        ('<HealthData><Record a="', "x" * 40, "a tag of .* is over the limit of 16 MB"),
        ('<!DOCTYPE a [<!ENTITY b "c">]><HealthData>', "&b;", "declares XML entities"),
        ('[{"time":1}', ",{}", "holds over 100,000 records"),
        ('<a time="1">', "<b/>", "holds over 100,000 records"),
    ],
)
def test_a_document_past_a_limit_is_refused(tmp_path, monkeypatch, opening, repeated, message):
    monkeypatch.setattr(limits, "DOCUMENT_PARTS", 100_000 if "holds" in message else 10**7)
    path = save(tmp_path / "a.txt", [opening + repeated * 500_000])
    with within(megabytes=64), pytest.raises(InputError, match=message):
        read(path)


@pytest.mark.parametrize("name", ["a.json", "a.xml", "a.json.gz", "a.zip"])
def test_a_document_that_is_too_large_is_refused_unread(tmp_path, monkeypatch, name):
    monkeypatch.setattr(limits, "DOCUMENT_BYTES", 20 * limits.MEGABYTE)
    content = (b"<a>" if "xml" in name else b"[{}") + b" " * 24 * limits.MEGABYTE
    if name == "a.zip":
        with zipfile.ZipFile(tmp_path / name, "w", zipfile.ZIP_DEFLATED) as archive:
            archive.writestr("a.json", content)
    else:
        (tmp_path / name).write_bytes(gzip.compress(content, 1) if "gz" in name else content)
    with within(megabytes=8), pytest.raises(InputError, match=r"(limit of|more than) 20 MB"):
        read(tmp_path / name)
