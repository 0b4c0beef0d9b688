import dataclasses
import os
import re

import pytest

from bglp.data.datasets import Demo
from bglp.errors import InputError
from tests.data import writers
from tests.data.writers import assert_readings, read, read_one, save

A, B, C = Demo(people=3, days=2).load().people


def part(person, start, stop):
    return dataclasses.replace(person, readings=person.readings.iloc[start:stop])


def ids(folder, **settings):
    return [person.id for person in read(folder, **settings).people]


def test_mixed_formats_and_files_that_are_not_data(tmp_path):
    writers.clarity(tmp_path / "a.csv", A)
    writers.libreview(tmp_path / "site/b.csv", B)
    writers.nightscout(tmp_path / "c", C)
    others = {"notes.txt": "Ward 3", "ages.csv": "id,age\na,4", "x.json": "{}", "scan.pdf": "%PDF"}
    for name, text in {**others, ".DS_Store": "\0", "~$a.xlsx": "lock"}.items():
        save(tmp_path / name, [text])
    os.mkfifo(tmp_path / "pipe.csv")
    (tmp_path / "site/loop").symlink_to(tmp_path)
    cohort = read(tmp_path)
    assert [person.id for person in cohort.people] == ["a", "c", "site/b"]
    assert all(name in " ".join(cohort.notes) for name in others)


def test_overlapping_exports_are_one_person(tmp_path):
    writers.clarity(tmp_path / "a1.csv", part(A, 0, 320))
    writers.libreview(tmp_path / "a2.csv", part(A, 250, None))
    writers.plain(tmp_path / "b.csv", B)
    cohort = read(tmp_path)
    joined, _ = cohort.people
    assert_readings(joined, A.readings["time"], A.readings["glucose"])
    assert joined.dropped["repeated reading"] == 70
    assert joined.events["carbs"].sum() == A.events["carbs"].sum()
    assert "a2 is taken as more of the same person" in cohort.notes[0]
    assert ids(tmp_path, person_from="file") == ["a1", "a2", "b"]


def test_exports_with_one_owner_are_joined_unless_their_readings_disagree(tmp_path):
    writers.clarity(tmp_path / "a1.csv", part(A, 0, 100))
    writers.clarity(tmp_path / "a2.csv", part(A, 200, 300))
    writers.clarity(tmp_path / "b.csv", part(B, 0, 100))
    writers.clarity(tmp_path / "c.csv", part(C, 400, 500), name="Other")
    assert ids(tmp_path) == ["a1", "b", "c"]


def test_the_streams_of_t1d_uom_are_found_in_any_folder(tmp_path):
    save(tmp_path / "g/UoMGlucose2301.csv", ["bg_ts,value", "13/10/2023 00:04,7.5"])
    save(tmp_path / "n/UoMNutrition2301.csv", ["meal_ts,carbs_g", "13/10/2023 00:10,40"])
    person = read_one(tmp_path)
    assert (person.id, person.events["carbs"].tolist()) == ("2301", [40])


def test_a_folder_a_person(tmp_path):
    writers.plain(tmp_path / "a/1.csv", part(A, 0, 100))
    writers.plain(tmp_path / "a/2.csv", part(A, 100, None))
    assert ids(tmp_path) == ["a/1", "a/2"]
    person = read_one(tmp_path, person_from="folder")
    assert person.id == "a"
    assert_readings(person, A.readings["time"], A.readings["glucose"])


def test_a_faulty_file_is_named_and_left_out_unless_that_is_an_error(tmp_path):
    writers.plain(tmp_path / "a.csv", A)
    save(tmp_path / "b.csv", ["time,glucose", "2024-03-04 10:00,1O0"])
    fault = r"b\.csv, row 2, column 'glucose': '1O0'"
    cohort = read(tmp_path)
    assert [person.id for person in cohort.people] == ["a"]
    assert re.search(f"left out.*{fault}", cohort.notes[0])
    for settings in ({"unusable": "error"}, {"patients": ["b"]}):
        with pytest.raises(InputError, match=fault):
            read(tmp_path, **settings)


@pytest.mark.parametrize(
    ("values", "fault"),
    [([30] * 60, "not clearly mg/dL"), ([100, 150] * 30, "share their time")],
)
def test_one_unusable_person_in_a_table_does_not_stop_the_others(tmp_path, values, fault):
    times, sound = writers.series()
    rows = [f"a,{time},{value}" for time, value in zip(times, sound, strict=True)]
    rows += [f"b,{times[n // 2]},{value}" for n, value in enumerate(values)]
    path = save(tmp_path / "a.csv", ["id,time,gl", *rows])
    assert ids(path) == ["a"]
    assert fault in read(path).notes[0]
    with pytest.raises(InputError, match=fault):
        read(path, unusable="error")


def test_a_folder_without_readings_says_why(tmp_path):
    save(tmp_path / "a.csv", ["time,glucose"])
    with pytest.raises(
        InputError, match=r"holds no glucose readings; passed over a\.csv: a header"
    ):
        read(tmp_path)


def test_the_data_is_named_after_its_folder_but_never_after_one_person(tmp_path):
    path = writers.clarity(tmp_path / "clinic" / "Jane_Doe.csv", A)
    writers.plain(tmp_path / "clinic" / "b.csv", B)
    assert (read(path.parent).name, read(path).name) == ("clinic", "Dexcom Clarity (1 person)")
