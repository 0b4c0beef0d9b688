"""A table of people, as users save one."""

import numpy as np
import pandas as pd
import pytest

from bglp.data.people import PeopleTable, diabetes_type
from bglp.errors import InputError
from tests.cohorts import person


def read(tmp_path, text, ids, wanted=("age",), **settings):
    (tmp_path / "people.csv").write_text(text, encoding="utf-8")
    people = [person([100], id=name) for name in ids]
    return PeopleTable.read(tmp_path / "people.csv", people, wanted, **settings)


def test_text_numbers_and_blanks(tmp_path):
    text = "Subject ID;HbA1c (%);Sex;Complications\n"
    text += "a;7,5;Male;none\nb;/;male.;n/a\nc;;Male ;Eyes\nx;1;;"
    table = read(tmp_path, text, "abcd", ["hba1c", "Sex", "complications"])
    hba1c = table.columns["hba1c"]
    assert table.cells == {
        "a": {hba1c: 7.5, "sex": "Male", "complications": "none"},
        "b": {"sex": "Male"},
        "c": {"sex": "Male", "complications": "Eyes"},
    }
    assert [note.removeprefix("the table of people ") for note in table.notes] == [
        "has no row for d",
        "has rows for nobody of the cohort: x",
    ]


@pytest.mark.parametrize(
    ("written", "ids", "expected"),
    [
        (["7", "8.0"], ["007", "008"], {"007": 1, "008": 2}),
        (["'007", "7"], ["7", "007"], {"007": 1, "7": 2}),
        (["p01", "P2"], ["P01", "P02"], {"P01": 1, "P02": 2}),
        (["UoMGlucose2301", "UoMGlucose2302"], ["2302", "2301"], {"2301": 1, "2302": 2}),
        (["2", "1"], ["Subject 1", "Subject 2"], {"Subject 2": 1, "Subject 1": 2}),
        (["2001_0_20201102", "2001_1_20201117"], ["2001"], {"2001": 1}),
        (["A1", "B2"], ["A1", "A2"], {"A1": 1}),
    ],
)
def test_ids_match_however_they_are_written(tmp_path, written, ids, expected):
    text = "age,patient\n" + "".join(f"{age},{name}\n" for age, name in enumerate(written, 1))
    assert {k: own["age"] for k, own in read(tmp_path, text, ids).cells.items()} == expected


@pytest.mark.parametrize(
    ("text", "wanted", "message"),
    [
        ("id,age\na,50\nb,>89\nc,7", "age", r"row 3, column 'age': '>89' is not a number"),
        ("id,age\na,50\nb,old\nc,7", "age", "'old' is not a number"),
        ("id,age\na,50\na,51", "age", "rows 2 and 3 differ for a"),
        ("id,age\nB1,50\nB2,51", "age", "no id in 'id'"),
        ("id,years\na,50", "age", "has no age: choose among id, years"),
        ("id,age,age\na,50,51", "age", "two columns called age"),
        ("id,Date of birth\na,1970-01-01", "date_of_birth", "no names or birth dates"),
        ("id,start\na,2020-01-01\nb,2020-02-03", "start", "holds dates"),
        ("code,other,age\na,b,50\nb,a,51", "age", "people.id_column"),
    ],
)
def test_what_could_be_misread_is_refused(tmp_path, text, wanted, message):
    with pytest.raises(InputError, match=message):
        read(tmp_path, text, "abc", [wanted])


@pytest.mark.parametrize("seed", range(5))
def test_any_order_and_delimiter_gives_the_frames_own_values(tmp_path, seed):
    random = np.random.default_rng(seed)
    ids = [f"{n:03}" for n in random.permutation(60)[:20] + 1]
    frame = pd.DataFrame({"participant": ids, "age": random.integers(1, 60, 20) + 0.0})
    frame["site"] = random.choice(["Zürich", "a, b", "18-30"], 20)
    frame = frame.mask(random.random(frame.shape) < [0, 0.2, 0.2])[
        random.permutation(frame.columns)
    ]
    text = frame.to_csv(index=False, sep=random.choice(list(",;\t")))
    expected = {row.pop("participant"): dict(row.dropna()) for _, row in frame.iterrows()}
    assert read(tmp_path, text, ids, ["age", "site"]).cells == expected
    people = [person([100], id=name) for name in ids]
    assert (
        PeopleTable.read(frame.set_index("participant"), people, ["age", "site"]).cells == expected
    )


def test_diabetes_types():
    written = ["T1D", "type 1", 1.0, "T2DM", "Type II", "2", "Prediabetes", "LADA", 12.0, None]
    assert list(map(diabetes_type, written)) == [1, 1, 1, 2, 2, 2, None, None, None, None]


def test_shanghais_workbook_gives_each_persons_first_visit(real_data):
    people = [person([100], id=name) for name in ("2000", "2001")]
    wanted = ["weight_kg", "diabetic_microvascular_complications"]
    table = PeopleTable.read(real_data / "people" / "Shanghai_T2DM_Summary.xlsx", people, wanted)
    assert [list(own.values()) for own in table.cells.values()] == [
        [67.4, "nephropathy"],
        [55.8, "none"],
    ]
    assert any("several rows for 2001" in note for note in table.notes)
