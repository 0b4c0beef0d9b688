"""Only insulin that was given is counted. The readings run from minute 0 to minute 115."""

import pandas as pd
import pytest

from bglp.data.cohort import Person
from bglp.errors import InputError
from tests.data import writers
from tests.data.writers import assert_readings, read, read_one, save, save_json, series, totals

TIMES, VALUES = series(count=24)
PERSON = Person("a", pd.DataFrame({"time": TIMES, "glucose": VALUES, "censored": 0}))


def at(minute):
    return TIMES[0] + pd.Timedelta(minutes=minute)


def micro(*minutes):
    cells = {"Bolus Volume Delivered (U)": 0.1, "Bolus Source": "CLOSED_LOOP_MICRO_BOLUS"}
    return [(minute, cells) for minute in minutes]


def rate(minute, hourly):
    return minute, {"Basal Rate (U/h)": hourly}


def temporary(minute, amount, kind):
    cells = {"Amount": amount, "Type": kind, "Duration (h:mm:ss)": "0:30:00"}
    return minute, {f"Temp Basal {name}": cell for name, cell in cells.items()}


@pytest.mark.parametrize(
    ("rows", "basal"),
    [
        ([rate(0, 1.2), *micro(30, 35, 40)], 0.6 + 0.3),
        ([*micro(0, 5, 25), rate(15, 1.2)], 0.3),
        ([*micro(0, 5, 110), rate(20, 1.2)], 0.3 + 1.8),
        ([rate(0, 1.2), (10, {"Alarm": "AUTO MODE ACTIVE PLGM OFF"}), *micro(60)], 0.2 + 0.1),
        ([rate(0, 1.2), temporary(10, 50, "Percent")], 2.3 - 0.3),
        ([rate(0, 1.2), temporary(10, 2, "Rate")], 2.3 + 0.4),
        (
            [rate(0, 1.2), (5, {"Suspend": "USER_SUSPEND"}), (25, {"Suspend": "NORMAL_PUMPING"})],
            1.9,
        ),
    ],
    ids=["enters", "schedule in auto mode", "leaves", "alarm", "percent", "rate", "suspended"],
)
def test_carelink_basal(tmp_path, rows, basal):
    rows = rows + [(5 * n, {"Sensor Glucose (mg/dL)": value}) for n, value in enumerate(VALUES)]
    table = pd.DataFrame({"Date": at(x).date(), "Time": at(x).time(), **row} for x, row in rows)
    table.assign(**{"Event Marker": ""}).to_csv(tmp_path / "a.csv")
    assert totals(read_one(tmp_path / "a.csv")) == {"basal": pytest.approx(basal)}


TEMPORARY = (0, "Temp Basal", {"absolute": 1.2, "duration": 60})
COMBO = (0, "Combo Bolus", {"enteredinsulin": 5, "splitNow": 40, "splitExt": 60, "duration": 60})


@pytest.mark.parametrize(
    ("treatments", "expected"),
    [
        ([TEMPORARY, (30, "Temp Basal", {"duration": 0})], {"basal": 0.6}),
        ([TEMPORARY, (0, "Temp Basal", {"duration": 0})], {"basal": 1.2}),
        ([TEMPORARY, (30, "Temp Basal", {"percent": -50, "duration": 30})], {"basal": 0.6}),
        ([TEMPORARY, (10, "Suspend Pump", {}), (90, *TEMPORARY[1:])], {"basal": 0.2 + 0.5}),
        ([COMBO], {"bolus": 5}),
        ([COMBO, (20, "Combo Bolus", {"duration": 0})], {"bolus": 2 + 1}),
        ([(0, "Bolus", {"insulin": 2, "isValid": x}) for x in (False, True)], {"bolus": 2}),
        ([(0, "Meal", {"carbs": 9, "foodType": x, "subject": x}) for x in "aab"], {"carbs": 18}),
    ],
)
def test_nightscout_treatments(tmp_path, treatments, expected):
    writers.nightscout(tmp_path, PERSON, utc_offset=0)
    records = [{"created_at": at(x), "eventType": kind, **more} for x, kind, more in treatments]
    save_json(tmp_path / "treatments.json", records)
    states = [{"created_at": time, "openaps": {"suggested": {"bg": 99}}} for time in TIMES]
    save_json(tmp_path / "devicestatus.json", states)
    assert totals(read_one(tmp_path)) == expected


def test_openaps_rates_and_square_boluses(tmp_path):
    history = [
        ("BasalProfileStart", at(0), {"rate": 0.6}),
        ("TempBasal", at(10), {"rate": 3, "temp": "absolute"}),
        ("TempBasalDuration", at(10), {"duration (min)": 30}),
        ("PumpSuspend", at(20), {}),
        ("PumpResume", at(30), {}),
        ("Bolus", at(0), {"amount": 3, "duration": 30}),
        ("Prime", at(5), {"amount": 9}),
    ]
    person = read_one(writers.openaps(tmp_path, PERSON, *history))
    assert totals(person) == {"bolus": 3, "basal": 0.1 + 0.5 + 0 + 0.5 + 0.75}
    assert person.events["bolus"].tolist() == [0.5] * 6


def test_androidaps_uploads_are_joined_by_their_app(tmp_path):
    record, half_hour = writers.aaps_record, 1_800_000
    streams = {
        "Boluses": [
            record(at(0), amount=2, type="NORMAL"),
            record(at(0), amount=3, type="NORMAL", referenceId=1),
            record(at(1), amount=9, type="PRIMING"),
            record(at(2), amount=9, isValid="Bolus(id=2, isValid=false)"),
            record(at(3), amount=20, isBasalInsulin=True),
        ],
        "ExtendedBoluses": [record(at(0), amount=1, duration=half_hour)],
        "TemporaryBasals": [
            record(at(0), rate=1.2, isAbsolute=True, duration=half_hour),
            record(at(15), rate=150, isAbsolute=False, duration=half_hour),
        ],
    }
    for number, app in enumerate(["aa", "aa", "bb"]):
        rows = (
            PERSON.readings[12 * number : 12 * number + 12] if app == "aa" else PERSON.readings[:9]
        )
        upload = writers.androidaps(tmp_path / f".{number}", Person("", rows))
        for name, records in streams.items() if number == 0 else ():
            save_json(upload / f"{name}.json", records)
        writers.zipped(
            tmp_path / f"upload-num{number}-ver2-date20240101T000000-appid{app}.zip", upload
        )
    cohort = read(tmp_path, person_from=None, patients=["aa"])
    assert_readings(cohort.people[0], TIMES, VALUES)
    assert totals(cohort.people[0]) == {"bolus": 3, "basal": 20.3}
    assert "no scheduled rate is logged" in cohort.notes[-1]


def test_dexcom_events_that_were_withdrawn(tmp_path):
    events = [
        (at(0), "carbs", None, 30, {}),
        (at(0), "carbs", None, 30, {"eventStatus": "deleted"}),
        (at(5), "insulin", "longActing", 17, {}),
        (at(9), "bloodGlucose", None, 333, {}),
    ]
    person = read_one(writers.dexcom_api(tmp_path, PERSON, *events))
    assert (totals(person), person.dropped["deleted record"]) == ({"basal": 17}, 2)


def test_a_wizards_estimate_is_no_dose(tmp_path):
    writers.table(tmp_path / "cgm.csv", TIMES, VALUES)
    save(tmp_path / "wizard.csv", ["time,bg,carb estimate,bolus estimate", f"{at(3)},333,45,3.7"])
    assert totals(read_one(tmp_path)) == {"carbs": 45}


def test_foods_with_equal_carbs_count_once_each_however_many_logs_hold_them(tmp_path):
    writers.table(tmp_path / "cgm.csv", TIMES, VALUES)
    for name in ("food.csv", "food log.csv"):
        save(tmp_path / name, ["time,food,carbs", *(f"{at(5)},{x},24" for x in ("a", "b", "a"))])
    assert totals(read_one(tmp_path)) == {"carbs": 48}


def test_columns_for_some_people_alone(tmp_path):
    rows = [
        f"{name},{time},{value + 9 * n},{4 * (time == at(5))}"
        for n, name in enumerate(["a", "b c", "d"])
        for time, value in zip(TIMES, VALUES, strict=True)
    ]
    path = save(tmp_path / "a.csv", ["id,time,glucose,BE", *rows])
    people = read(path, columns=["BE=carbs 12g", "BE=carbs 10g for b c, d"]).people
    assert [totals(person)["carbs"] for person in people] == [48, 40, 40]
    with pytest.raises(InputError, match=r"--columns\): there is no 'e' among a, b c, d"):
        read(path, columns={"BE": "carbs for e"})
    with pytest.raises(InputError, match="has a column 'KE'"):
        read(path, columns={"KE": "carbs for a"})
