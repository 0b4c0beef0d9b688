"""Rows, sections and columns of another kind do not become readings."""

import pandas as pd
import pytest

from bglp.errors import InputError
from tests.data import writers
from tests.data.writers import assert_readings, read, read_one, save, series, totals

TIMES, VALUES = series(count=24)
BETWEEN = TIMES[:12] + pd.Timedelta("2min")


def rows(*cells, times=TIMES, values=VALUES):
    return [",".join([str(t), f"{x:g}", *cells]) for t, x in zip(times, values, strict=True)]


def others(*cells):
    return rows(*cells, times=BETWEEN, values=[70] * 12)


@pytest.mark.parametrize(
    ("header", "sensor", "other", "signals"),
    [
        ("value,type", "HKQuantityTypeIdentifierBloodGlucose", "HeartRate", ["heart_rate"]),
        ("qty,parameter", "glucose", "mood", ["mood"]),
        ("result,what", "CGM", "skin temperature", ["skin_temperature"]),
        ("value,code,unit", "a,mg/dL", "b,bpm", []),
        ("glucose,type", "BloodGlucose", "HeartRate", []),
        ("value,type", "Sensor Glucose", "Blood Glucose", []),
        ("glucose,how", "", "(Scan)", []),
        ("glucose,how", "Sensor", "Scan; with a note", []),
        ("glucose,specimen", "interstitial fluid", "capillary blood", []),
    ],
)
def test_a_column_says_which_rows_are_readings(tmp_path, header, sensor, other, signals):
    person = read_one(save(tmp_path / "a.csv", [f"time,{header}", *rows(sensor), *others(other)]))
    assert_readings(person, TIMES, VALUES)
    assert list(person.signals) == signals


@pytest.mark.parametrize(
    ("header", "usual", "sometimes"),
    [("mode", "Auto", "Manual"), ("note", "", "finger prick 120"), ("source", "Dexcom", "Libre")],
)
def test_other_words_beside_readings_change_nothing(tmp_path, header, usual, sometimes):
    lines = [*rows(usual)[:20], *rows(sometimes)[20:]]
    assert_readings(
        read_one(save(tmp_path / "a.csv", [f"time,value,{header}", *lines])), TIMES, VALUES
    )


def test_each_row_has_its_own_unit(tmp_path):
    lines = [*rows("glucose,mg/dL")[:12], *rows("Glucose,mmol/L", values=VALUES / 18.016)[12:]]
    lines += [f"{TIMES[0]},{x}" for x in ("1.2,basal,U/h", "45,carbs,g", "3,carbs,portions")]
    person = read_one(save(tmp_path / "a.csv", ["time,value,type,unit", *lines]))
    assert person.readings["glucose"].tolist() == pytest.approx(VALUES, abs=0.01)
    assert (totals(person), list(person.signals)) == (
        {"carbs": 45, "basal": 2.3},
        ["carbs_portions"],
    )


def test_apple_health_as_converters_write_it(tmp_path):
    lines = [
        f"{t},{t},2024-04-01 00:00,{x},BloodGlucose," for t, x in zip(TIMES, VALUES, strict=True)
    ]
    lines += [f"{TIMES[0]},{TIMES[n]},2024-04-01 00:00,{n},InsulinDelivery,{n}" for n in (1, 2)]
    header = "startDate,endDate,creationDate,value,type,HKInsulinDeliveryReason"
    person = read_one(save(tmp_path / "a.csv", [header, *lines]))
    assert_readings(person, TIMES, VALUES)
    assert [person.events[x].to_dict() for x in ("basal", "bolus")] == [
        {TIMES[n]: n} for n in (1, 2)
    ]


@pytest.mark.parametrize("gap", [[], [""]])
def test_titles_say_what_sections_with_one_header_hold(tmp_path, gap):
    sections = {"Glucose": rows(), "Heart rate": others(), "Fingersticks": others()[:3]}
    sections["*** Bolus ***"] = [f"{TIMES[3]},4"]
    lines = [x for title, own in sections.items() for x in (title, "Time,Value", *own, *gap)]
    person = read_one(save(tmp_path / "a.csv", lines))
    assert_readings(person, TIMES, VALUES)
    assert (totals(person), list(person.signals)) == ({"bolus": 4}, ["heart_rate"])


@pytest.mark.parametrize(
    ("cell", "kept"),
    [("Out of range", []), (">200", []), ("< 3.1", []), (">22.2", [400]), ("<40", [40])],
)
def test_only_the_usual_limits_stand_for_a_number(tmp_path, cell, kept):
    path = save(tmp_path / "a.csv", ["time,glucose", *rows()[:-1], f"{TIMES[-1]},{cell}"])
    assert read_one(path).readings["glucose"].tolist() == [*VALUES[:-1], *kept]


@pytest.mark.parametrize("settings", [{}, {"glucose_column": "Level (mg/dL)"}])
def test_a_faulty_cell_is_named_under_an_unknown_header_of_times(tmp_path, settings):
    path = save(tmp_path / "a.csv", ["When,Level (mg/dL)", *rows(), f"{BETWEEN[0]},Warming up"])
    with pytest.raises(InputError, match=r"row 26, .*'Warming up' is not a number"):
        read(path, **settings)


@pytest.mark.parametrize("other", ["USUBJID", "Patient", "ID"])
def test_a_studys_name_is_no_person(tmp_path, other):
    lines = [*rows("T1,a")[:12], *rows("T1,b")[12:]]
    path = save(tmp_path / "a.csv", [f"time,glucose,STUDYID,{other}", *lines])
    assert [person.id for person in read(path).people] == ["a", "b"]


def test_a_subjects_number_at_two_sites(tmp_path):
    lines = ["time,glucose,SITEID,SUBJID", *rows("a,1")[:12], *rows("b,1")[12:]]
    assert [x.id for x in read(save(tmp_path / "a.csv", lines)).people] == ["a-1", "b-1"]


def test_a_lone_study_id_is_a_person_with_a_note(tmp_path):
    cohort = read(save(tmp_path / "a.csv", ["time,glucose,study_id", *rows("T1")]))
    assert cohort.notes[0].startswith("T1: column 'study_id' is taken to name a person")


def test_cdisc_tests_that_are_not_the_sensors(tmp_path):
    table = pd.DataFrame({"LBDTC": TIMES, "LBTESTCD": "GLUC", "LBCAT": "CGM", "LBSTRESN": VALUES})
    laboratory = table[:2].assign(LBDTC=BETWEEN[:2], LBTESTCD=["GLUC", "CHOL"], LBCAT="CHEMISTRY")
    table = pd.concat([table, laboratory]).assign(USUBJID="a", LBSTRESU="mg/dL", LBSEQ=0)
    assert_readings(read_one(writers.sas_transport(tmp_path / "lb.xpt", table)), TIMES, VALUES)


@pytest.mark.parametrize(
    ("foods", "carbs"), [(["x (g)"], 3), (["x"], None), (["xxxx", "xxxx (g)"], 5)]
)
def test_libres_desktop_export_in_any_language(tmp_path, foods, carbs):
    header = ["ID", "a", "b", "c (mg/dL)", "d (mg/dL)", "e", "f", "g", *foods, "h", "i"]
    lines = [f"{n},{time},0,{VALUES[n]}" for n, time in enumerate(TIMES)]
    lines += [f"30,{TIMES[1]},1,,333", f"31,{TIMES[1]},4,,,,6,,{',' * len(foods)},20"]
    lines += [f"32,{TIMES[1]},5,,,,,,{'3,5'[: 2 * len(foods) - 1]}"]
    person = read_one(save(tmp_path / "a.csv", [writers.NAME, ",".join(header), *lines]))
    assert_readings(person, TIMES, VALUES)
    assert totals(person) == {"bolus": 6, "basal": 20} | ({"carbs": carbs} if carbs else {})
