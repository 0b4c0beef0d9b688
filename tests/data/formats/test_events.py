import json

import numpy as np
import pandas as pd
import pytest

from bglp.data.cohort import Person
from bglp.errors import InputError
from tests.data import writers
from tests.data.writers import assert_readings, read, read_one, save, series, totals

TIMES, VALUES = series(count=24)
PERSON = Person("a", pd.DataFrame({"time": TIMES, "glucose": VALUES, "censored": 0}))


def once(amount, otherwise=0.0):
    return np.where(np.arange(24) == 5, amount, otherwise)


def with_columns(tmp_path, columns):
    pd.DataFrame({"time": TIMES, "gl": VALUES, **columns}).to_csv(tmp_path / "a.csv", index=False)
    return tmp_path / "a.csv"


@pytest.mark.parametrize(
    ("columns", "expected"),
    [
        ({"Kohlenhydrataufnahme (g)": once(45), "Carb Ratio": 10}, {"carbs": 45}),
        ({"total_carb": once(45), "carbs_on_board": 9}, {"carbs": 45}),
        ({"CHO (g/min)": once(9)}, {"carbs": 45}),
        ({"insulin": once(4)}, {"bolus": 4}),
        ({"total insulin": once(4.1, 0.1), "Bolus (U)": once(4)}, {"bolus": 4}),
        ({"insulin": once(4.1, 0.1)}, {"bolus": 4, "basal": 2.4}),
        ({"insulin": once(4.1, 0.1), "basal": 0.1}, {"bolus": 4, "basal": 2.4}),
        ({"insulin (U/min)": once(0.82, 0.02)}, {"bolus": 4, "basal": 2.4}),
        ({"meal bolus": once(3), "correction bolus": once(1)}, {"bolus": 4}),
        ({"bolus": once(5), "bolus delivered": once(4)}, {"bolus": 4}),
        ({"fast_insulin": once(4), "slow_insulin": once(20)}, {"bolus": 4, "basal": 20}),
        ({"insulin": once(20), "insulin type": "Long-acting"}, {"basal": 20}),
        ({"basal_rate": 1.2}, {"basal": 2.3}),
        ({"basal_rate": 0.1}, {"basal": 2.4}),
        ({"basal": once(20)}, {"basal": 20}),
        ({"basal (U/h)": 0.12}, {"basal": 0.23}),
        ({"Basal Rate (U/5min)": 0.1}, {"basal": 2.4}),
        ({"basal (U/h)": 1.2, "long acting (U)": once(20)}, {"basal": 22.3}),
    ],
    ids=lambda value: " + ".join(value),
)
def test_columns_of_events(tmp_path, columns, expected):
    assert totals(read_one(with_columns(tmp_path, columns))) == expected


def test_the_setting_maps_any_column_and_overrules_detection(tmp_path):
    path = with_columns(tmp_path, {"BE": once(4), "x y": once(500), "bolus": 9, "steps": 7})
    assert set(read_one(path).signals) == {"be", "x_y"}
    person = read_one(path, columns={"be": "carbs 12g", "x_y": "bolus mU", "steps": "ignore"})
    assert totals(person) == {"carbs": 48, "bolus": 0.5}
    assert list(person.signals) == ["bolus_column"]


def test_an_export_names_its_unused_columns_and_takes_the_setting(tmp_path):
    path = writers.libreview(tmp_path / "a.csv", PERSON)
    path.write_text(path.read_text() + f"Libre,{writers.SERIAL},03-14-2024 10:30 PM,5,,,,,,,3\n")
    assert read(path).notes == ("a: columns not used: 'Carbohydrates (servings)'",)
    assert totals(read_one(path, columns=["Carbohydrates (servings)=carbs 10g"])) == {"carbs": 30}


def test_a_numeric_column_with_a_faulty_cell_is_named(tmp_path):
    path = with_columns(tmp_path, {"pulse": ["x", *range(23)]})
    assert read(path).notes == ("a: columns not used: 'pulse'",)


def test_rows_of_several_kinds_in_one_column(tmp_path):
    lines = [f"{time},glucose,{value}" for time, value in zip(TIMES, VALUES, strict=True)]
    lines += [f"{TIMES[2]},{row}" for row in ("carbs,45", "bolus,4", "heart_rate,70", "smbg,333")]
    person = read_one(save(tmp_path / "a.csv", ["time,type,value", *lines]))
    assert_readings(person, TIMES, VALUES)
    assert totals(person) == {"carbs": 45, "bolus": 4}
    assert person.signals["heart_rate"].tolist() == [70]


@pytest.mark.parametrize("between", [[], ["", "Meals"]])
def test_two_tables_in_one_file(tmp_path, between):
    lines = writers.table(tmp_path / "a.csv", TIMES, VALUES).read_text().splitlines()
    person = read_one(save(tmp_path / "a.csv", [*lines, *between, "time,carbs", f"{TIMES[2]},45"]))
    assert_readings(person, TIMES, VALUES)
    assert totals(person) == {"carbs": 45}


def test_json_records_are_a_plain_table(tmp_path):
    records = [{"time": str(t), "glucose": g} for t, g in zip(TIMES, VALUES, strict=True)]
    assert_readings(read_one(save(tmp_path / "a.json", [json.dumps(records)])), TIMES, VALUES)


def test_tidepool_basal_extended_boluses_food_and_pens(tmp_path):
    hour = 3_600_000
    more = [
        ("basal", TIMES[0], {"rate": 1.2, "duration": hour}),
        ("basal", TIMES[6], {"deliveryType": "suspend", "duration": hour}),
        ("bolus", TIMES[0], {"normal": 1, "extended": 3, "expectedNormal": 2, "duration": hour}),
        ("food", TIMES[1], {"nutrition": {"carbohydrate": {"net": 30, "units": "grams"}}}),
        ("insulin", TIMES[20], {"dose": {"total": 2, "units": "Units"}}),
    ]
    cohort = read(writers.tidepool(tmp_path / "a.json", PERSON, *more))
    (person,) = cohort.people
    assert totals(person) == {"carbs": 30, "bolus": 6, "basal": 0.6}
    assert person.events["bolus"].iloc[:3].tolist() == [1, 0.25, 0.25]
    assert cohort.notes == ("a: columns not used: 'expectedNormal'",)


def test_the_workbook_of_tidepools_web_export(tmp_path):
    times = {"Zulu Time": TIMES + pd.Timedelta(hours=5), "Local Time": TIMES}
    sheets = {
        "CGM": {"Units": "mg/dL", "Value": VALUES},
        "SMBG": {"Units": "mg/dL", "Value": 333},
        "Bolus": {"Normal": once(4, np.nan)},
        "Bolus Calculator": {"Carb Input": once(45, np.nan)},
        "Basal": {"Rate": 1.2, "Duration (mins)": 5},
    }
    with pd.ExcelWriter(tmp_path / "a.xlsx") as book:
        for name, columns in sheets.items():
            pd.DataFrame(times | columns).to_excel(book, sheet_name=name, index=False)
    person = read_one(tmp_path / "a.xlsx")
    assert_readings(person, TIMES, VALUES)
    assert totals(person) == {"carbs": 45, "bolus": 4, "basal": 2.3}


def test_glooko_basal_rates_and_injections(tmp_path):
    writers.glooko(tmp_path, PERSON)
    header = "Timestamp,Insulin Type,Duration (minutes),Percentage (%),Rate,Insulin Delivered (U)"
    rates = [f"{TIMES[0]},Scheduled,30,,1.2,0.6", f"{TIMES[6]},Suspend,30,,,"]
    save(tmp_path / "Insulin data/basal_data_1.csv", [header, *rates])
    pens = ["Timestamp,Name,Value,Insulin Type", f"{TIMES[1]},Lantus,20,", f"{TIMES[2]},Fiasp,4,"]
    save(tmp_path / "Manual data/manual_insulin_data_1.csv", pens)
    assert totals(read_one(tmp_path)) == {"bolus": 4, "basal": 20.6}


def test_tandem_source_with_an_extended_bolus(tmp_path):
    device = "Device Type,Serial Number"
    readings = [f"Mobi,1,EGV,{time},{g}" for time, g in zip(TIMES, VALUES, strict=True)]
    files = {
        "CGM": [f"{device},Description,Event Date Time,Readings (mg/dL)", *readings],
        "BG": [f"{device},Description,Event Date Time,BG (mg/dL)", f"Mobi,1,BG,{TIMES[0]},333"],
        "Basal-doses": [f"{device},Event Date Time,Commanded Basal Dose (units of insulin)"]
        + [f"Mobi,1,{time},0.1" for time in TIMES],
        "Bolus": [
            "Completion Date Time,Insulin Delivered,Bolex Start Date Time,Bolex Insulin Delivered,"
            "Duration (mins),Carb Size",
            f"{TIMES[0]},1,{TIMES[0]},3,60,45",
        ],
    }
    for name, lines in files.items():
        save(tmp_path / f"X_1_14Mar2024-{name}.csv", lines)
    person = read_one(tmp_path)
    assert_readings(person, TIMES, VALUES)
    assert totals(person) == {"carbs": 45, "bolus": 4, "basal": 2.4}
    assert person.events["bolus"].iloc[:3].tolist() == [1, 0.25, 0.25]


def test_jaeb_files_are_joined_by_id_and_counted_day(tmp_path):
    when = "PtID|DeviceDtTmDaysFromEnroll|DeviceTm"
    readings = [f"7|-3|{t:%H:%M:%S}|CGM|{g}" for t, g in zip(TIMES, VALUES, strict=True)]
    save(tmp_path / "HDeviceCGM.txt", [f"{when}|RecordType|GlucoseValue", *readings])
    save(tmp_path / "HDeviceBGM.txt", [f"{when}|RecordType|GlucoseValue", "7|-3|22:11:00|BGM|333"])
    save(tmp_path / "HDeviceBolus.txt", [f"{when}|BolusType|Normal|Extended", "7|-3|22:11:00|a|4|"])
    save(tmp_path / "HDeviceWizard.txt", [f"{when}|BgInput|CarbInput", "7|-3|22:11:00|333|45"])
    person = read_one(tmp_path)
    assert_readings(person, pd.date_range("1999-12-29 22:00", periods=24, freq="5min"), VALUES)
    assert totals(person) == {"carbs": 45, "bolus": 4}


def test_finger_sticks_are_no_person_unless_the_column_is_named(tmp_path):
    times = TIMES[0] + pd.to_timedelta(np.cumsum([190, 250, 330, 670] * 6), unit="min")
    path = writers.table(tmp_path / "a.csv", times, VALUES)
    with pytest.raises(InputError, match=r"as sparse as finger sticks.*--glucose-column"):
        read(path)
    assert_readings(read_one(path, glucose_column="glucose"), times, VALUES)


def test_a_sparse_column_of_glucose_gives_way_to_the_sensors(tmp_path):
    frame = pd.DataFrame({"time": TIMES, "glucose": once(333, np.nan), "Libre GL": VALUES})
    frame.to_csv(tmp_path / "a.csv")
    assert_readings(read_one(tmp_path / "a.csv"), TIMES, VALUES)
