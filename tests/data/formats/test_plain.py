import numpy as np
import pandas as pd
import pytest

from bglp.errors import InputError
from tests.data.writers import assert_readings, read, read_one, save, series, table

TIMES, VALUES = series()


def rows(tmp_path, header, template, times=TIMES):
    pairs = enumerate(zip(times, VALUES, strict=False))
    lines = [template.format(n=n, t=time, g=int(value)) for n, (time, value) in pairs]
    return save(tmp_path / "a.csv", [header, *lines])


@pytest.mark.parametrize(
    ("header", "template"),
    [
        (",id,time,gl", "{n},a,{t},{g}"),
        ("id,time,glucose", "{n},{t},{g}"),
        (",glucose", "{t},{g}"),
        ("DisplayTime\tGlucoseValue\tsubjectId\tInternalTime", "{t}\t{g}\ta\t2020-01-01 10:00"),
        (" DATE ,CGM (mg / dl),CBG (mg / dl)", "{t},{g},333"),
        ("Datum;Uhrzeit;Glukosewert (mg/dL)", "{t:%d.%m.%Y};{t:%H:%M};{g},0"),
        ("Fecha,Hora,Glucemia", "{t:%d/%m/%Y},{t:%H:%M},{g}"),
        ("date,time,glucose", "{t:%Y-%m-%d} 00:00:00,{t:%I:%M %p},{g}"),
        ("Glucose report,Date 2024-03-20\ntimestamp,glucose,glucose trend", "{t},{g} mg/dL,1"),
        ("time,date of birth,bg,sensor glucose", "{t},1971-02-23,333,{g}"),
        ("date,time,glucose", "{t:%Y%m%d},{t:%H:%M:%S}+01:00,{g}"),
        ("PtID|DataDtTm|CGM", "1|{t:%d%b%y:%H:%M:%S}|{g}"),
        ("时间,葡萄糖\n,mg/dL", "{t},{g}"),
        ("Zeit;Anfängliche Abgabe;Blutzuckereingabe;Gewebeglukose", "{t};2;333;{g}"),
        ("time,glucagon,hypoglycemia,Dexcom GL", "{t},77,0,{g}"),
        ("time,cgm,glucose", "{t},G6,{g}"),
        ("Ajankohta;Sokeri;Syke (bpm)", "{t};{g};7{n}"),
        ("Päivä;Kello;Sokeri", "{t:%d.%m.%Y};{t:%H:%M};{g}"),
        ("", "{n},{t},{g},Flat"),
        ("subject,t,y", "a,{t},{g}"),
        ("timeStamp,glc", "{t:%Y:%m:%d:%H:%M},{g}"),
    ],
)
def test_headers(tmp_path, header, template):
    assert_readings(read_one(rows(tmp_path, header, template)), TIMES, VALUES)


def test_the_same_readings_in_both_units_need_no_setting(tmp_path):
    frame = pd.DataFrame({"time": TIMES, "BG mmol/L": (VALUES / 18).round(1), "BG mg/dL": VALUES})
    frame.to_csv(tmp_path / "a.csv")
    assert_readings(read_one(tmp_path / "a.csv"), TIMES, VALUES)
    frame.assign(**{"BG mmol/L": 5.0}).to_csv(tmp_path / "a.csv")
    with pytest.raises(InputError, match="glucose-column"):
        read(tmp_path / "a.csv")


def test_summary_rows_are_dropped_and_a_person_called_max_is_not(tmp_path):
    path = rows(tmp_path, "id,time,gl", "Max,{t},{g}")
    path.write_text(path.read_text() + "Average,,120\n,Total,7200\n")
    person = read_one(path)
    assert_readings(person, TIMES, VALUES)
    assert person.dropped == {"summary row": 2}


def test_times_that_drifted_in_a_workbook_are_rounded(tmp_path):
    drifted = TIMES - pd.Timedelta(milliseconds=3)
    pd.DataFrame({"time": drifted, "gl": VALUES}).to_excel(tmp_path / "a.xlsx")
    assert_readings(read_one(tmp_path / "a.xlsx"), TIMES, VALUES)


def test_two_peoples_readings_seconds_apart_are_not_blended(tmp_path):
    times = TIMES.append(TIMES + pd.Timedelta("40s"))
    with pytest.raises(InputError, match=r"jump faster than glucose can.*person-column"):
        read(table(tmp_path / "a.csv", times, [*VALUES, *(VALUES + 60)]))
    two_sensors = table(tmp_path / "a.csv", times, [*VALUES, *(VALUES + 8)])
    assert len(read_one(two_sensors).readings) == 120


def test_decades_of_unbroken_readings_are_kept(tmp_path):
    times, values = series("1995-01-01", 600, minutes=20 * 24 * 60)
    assert_readings(read_one(table(tmp_path / "a.csv", times, values)), times, values)


def test_columns_can_be_named(tmp_path):
    path = rows(tmp_path, "who,when,x,glucose", "p,{t},{g},333")
    with pytest.raises(InputError, match=r"called 'then' among 'who', 'when', .*--time-column"):
        read(path, time_column="then")
    person = read_one(path, time_column="When", glucose_column="x", person_column="who")
    assert person.id == "p"
    assert_readings(person, TIMES, VALUES)


@pytest.mark.parametrize("header", ["time,glucose,glucose", "time,glucose_left,glucose_right"])
def test_two_glucose_columns_need_the_setting(tmp_path, header):
    with pytest.raises(InputError, match=r"could be .* or .*glucose-column"):
        read(rows(tmp_path, header, "{t},{g},333"))


def test_ids_stay_the_same_text(tmp_path):
    ids = ["007", "<b>x</b>", "=1+1", "José", "NA", "a/b"]
    lines = [f"{name},{time},100" for time in TIMES for name in ids]
    path = save(tmp_path / "a.csv", ["id,time,gl", *lines])
    assert [person.id for person in read(path).people] == ids
    assert [person.id for person in read(path, patients=["NA", 7]).people] == ["007", "NA"]
    with pytest.raises(InputError, match="there is no '8' among 007"):
        read(path, patients=[8])


@pytest.mark.parametrize("name", ["wearer", "name"])
def test_people_under_an_unknown_header_are_not_blended(tmp_path, name):
    lines = [f"{who},{time},{g}" for time in TIMES for who, g in (("Ab", 100), ("Cd", 150))]
    with pytest.raises(InputError, match="person-column"):
        read(save(tmp_path / "a.csv", [f"{name},time,gl", *lines]))


def test_mmol_low_high_and_blanks(tmp_path):
    cells = ["5,5", "Low", "HIGH", "", "NA", "10"]
    lines = [f"{time};{cell}" for time, cell in zip(TIMES, cells, strict=False)]
    person = read_one(save(tmp_path / "a.csv", ["time;glucose", *lines, ";6"]))
    assert_readings(person, TIMES[[0, 1, 2, 5]], [99.088, 40, 400, 180.16])
    assert person.readings["censored"].tolist() == [0, -1, 1, 0]
    assert person.dropped == {"no glucose value": 2, "no time": 1}


def test_each_person_has_their_own_unit(tmp_path):
    lines = [f"{who},{time},{g}" for time in TIMES for who, g in (("a", 5), ("b", 90))]
    people = read(save(tmp_path / "a.csv", ["id,time,gl", *lines])).people
    assert [person.readings["glucose"][0] for person in people] == pytest.approx([90.08, 90])


@pytest.mark.parametrize(
    ("header", "values", "message"),
    [
        ("glucose", np.full(60, 30), r"not clearly mg/dL or mmol/L; set dataset.unit \(--unit\)"),
        ("glucose (mg/dL)", VALUES / 18, "cannot be mg/dL"),
        ("glucose (mmol/L)", VALUES, "cannot be mmol/L"),
        ("glucose", np.r_[VALUES[:30], VALUES[30:] / 18], "mix mg/dL and mmol/L"),
    ],
)
def test_a_doubtful_unit_is_refused(tmp_path, header, values, message):
    with pytest.raises(InputError, match=message):
        read(table(tmp_path / "a.csv", TIMES, values, f"time,{header}"))


def test_the_unit_setting_overrules_a_wrong_header(tmp_path):
    path = table(tmp_path / "a.csv", TIMES, VALUES, "time,glucose (mmol/L)")
    assert_readings(read_one(path, unit="mg/dl"), TIMES, VALUES)


def test_repeats_and_strays_are_dropped_and_counted(tmp_path):
    far = pd.DatetimeIndex(["1970-01-01", "2099-01-01", "2023-03-14", TIMES[0], *TIMES[1:4]])
    values = [*VALUES, 100, 100, 100, VALUES[0], 333, 9999, -1]
    person = read_one(table(tmp_path / "a.csv", TIMES.append(far), values))
    assert_readings(person, TIMES.insert(2, TIMES[1]), np.insert(VALUES, 2, 333))
    counts = {"dated far from the rest": 3, "repeated reading": 1, "over 1,000 mg/dL": 1}
    assert person.dropped == counts | {"negative reading": 1}


def test_a_second_wear_a_year_later_is_kept(tmp_path):
    times = TIMES[:45].append(TIMES[45:] + pd.Timedelta(days=370))
    assert_readings(read_one(table(tmp_path / "a.csv", times, VALUES)), times, VALUES)


def test_rows_typed_as_calibrations_are_not_readings(tmp_path):
    lines = [f"{TIMES[0]},EGV,100", f"{TIMES[1]},Calibration,333"]
    person = read_one(save(tmp_path / "a.csv", ["time,event type,glucose", *lines]))
    assert_readings(person, TIMES[:1], [100])


def test_a_sheet_a_person(tmp_path):
    with pd.ExcelWriter(tmp_path / "study.xlsx") as book:
        for name, values in (("a", VALUES), ("b", VALUES[::-1])):
            pd.DataFrame({"time": TIMES, "gl": values}).to_excel(book, sheet_name=name, index=False)
    first, second = read(tmp_path / "study.xlsx").people
    assert (first.id, second.id) == ("study/a", "study/b")
    assert_readings(second, TIMES, VALUES[::-1])


def test_parquet_with_a_zoned_index_and_numeric_ids(tmp_path):
    frame = pd.DataFrame({"id": 7.0, "glucose": VALUES}, TIMES.tz_localize("Asia/Tokyo"))
    frame.to_parquet(tmp_path / "a.parquet")
    person = read_one(tmp_path / "a.parquet")
    assert person.id == "7"
    assert_readings(person, TIMES, VALUES)


def test_a_stray_cell_among_days_from_enrolment_never_merges_the_days(tmp_path):
    header = "PtID|DeviceDtTmDaysFromEnroll|DeviceTm|GlucoseValue"
    rows = [
        f"1|{day}|08:{5 * n:02}:00|{100 + n}" for day, n in zip("222555", range(6), strict=True)
    ]
    person = read_one(save(tmp_path / "a.txt", [header, "|-||-", *rows]))
    assert person.readings["time"].dt.day.tolist() == [3, 3, 3, 6, 6, 6]
    with pytest.raises(InputError, match="row 8, column 'DeviceDtTmDaysFromEnroll'"):
        read_one(save(tmp_path / "a.txt", [header, *rows, "1|six|09:00:00|110"]))
