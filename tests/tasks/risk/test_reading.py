import numpy as np
import pandas as pd
import pytest

from bglp.errors import InputError
from bglp.tasks.risk.datasets import File

AGE = np.random.default_rng(0).integers(40, 90, 60) + 0.5
DIED = np.arange(60) % 3 == 0


def table(**columns):
    cycled = {name: np.resize(np.array(cells, object), 60) for name, cells in columns.items()}
    return pd.DataFrame({"age": AGE, "died": DIED.astype(int)} | cycled)


@pytest.fixture
def load(tmp_path):
    def saved_and_read(frame, csv=None, **settings):
        frame.to_csv(tmp_path / "c.csv", **{"index": False} | (csv or {}))
        return File(path=str(tmp_path / "c.csv"), **{"target": "died"} | settings).load()

    return saved_and_read


@pytest.mark.parametrize(
    ("cells", "levels", "shown"),
    [
        (["Yes", "y", "NO", "false", "?"], ("no", "yes"), ["yes", "yes", "no", "no", "missing"]),
        (["1", "1.0", "0", "NA"], ("0", "1"), ["1", "1", "0", "missing"]),
        (
            ["None", "heavy ", "HEAVY", "n/a"],
            ("heavy", "none"),
            ["none", "heavy", "heavy", "missing"],
        ),
        (["+", "-", "++"], ("+", "++", "-"), ["+", "-", "++"]),
        (["1,5", "2,25", "None", "3", "-"], (), ["1.5", "2.25", "missing", "3", "missing"]),
    ],
)
def test_a_column_is_read_as_a_clinician_means_it(load, cells, levels, shown):
    cohort = load(table(finding=cells)).cohorts["all"]
    feature = cohort.features[1]
    assert feature.levels == levels
    assert [feature.show(value) for value in cohort.values[: len(cells), 1]] == shown


@pytest.mark.parametrize(
    ("cells", "death"),
    [
        ([True, False, False], None),
        (["Deceased", "alive", "discharged"], None),
        (["2", "1", "1"], "2"),
        (["no", "yes", "yes"], False),
    ],
)
def test_outcomes_in_many_spellings(load, cells, death):
    assert np.array_equal(load(table(died=cells), death=death).cohorts["all"].died, DIED)


def test_a_european_spreadsheet_and_parquet_read_the_same(load, tmp_path):
    frame = table(admitted=pd.date_range("2020-01-01", periods=3).tolist())
    frame.to_parquet(tmp_path / "c.parquet")
    from_parquet = File(path=str(tmp_path / "c.parquet"), target="DIED", drop="admitted").load()
    from_text = load(frame, {"sep": ";", "decimal": ",", "encoding": "utf-16"}, drop="admitted")
    for clinical in (from_parquet, from_text):
        assert np.array_equal(clinical.cohorts["all"].values, AGE[:, None])


def test_identifiers_never_become_features(load):
    frame = table(Name=["a", "b"], patient_id=[7, 3, 9], n=range(60), text=[f"x{n}" for n in AGE])
    clinical = load(frame, {"index": True})
    assert [feature.name for feature in clinical.cohorts["all"].features] == ["age"]
    assert clinical.notes[0].endswith("Unnamed: 0, Name, patient_id, n, text.")


def test_sparse_columns_go_first_and_then_sparse_rows(load):
    frame = table(
        half=[1.5, None, 2.5, None, 3.5, None], rare=[1, None, None], empty=[None], c=[1, 2]
    )
    frame.loc[1, "age"] = frame.loc[2, "died"] = None
    frame.loc[3, "half"] = 4.5
    clinical = load(frame)
    cohort = clinical.cohorts["all"]
    assert [feature.name for feature in cohort.features] == ["age", "half", "c"]
    assert set(range(2, 62)) - set(cohort.rows) == {3, 4}
    assert "over half missing: rare, empty." in " ".join(clinical.notes)


def test_cohorts_are_apart_and_a_small_one_is_left_out(load):
    clinical = load(table(ward=["A"] * 45 + ["B"] * 15), cohort_by="Ward")
    assert {name: len(one) for name, one in clinical.cohorts.items()} == {"ward=a": 45}
    assert "ward=b: it has 5 deaths" in clinical.notes[0]


def test_codes_are_categories_when_listed(load):
    assert load(table(site=[1, 2, 5]), categorical="site").cohorts["all"].features[1].levels == (
        *("1", "2", "5"),
    )


@pytest.mark.parametrize(
    ("frame", "settings", "message"),
    [
        (table(crp=[1, 2, 3, "<0.5"]), {}, "row 5, column 'crp': '<0.5' is not a number"),
        (table(died=[0, 1] * 29 + [0, 9]), {}, "row 61, column 'died': '9' is a third outcome"),
        (table(died=[1, 2]), {}, "set dataset.death"),
        (table(survived=[1, 0]), {"target": "survived"}, "set dataset.death"),
        (table(), {"death": "dead"}, "holds only 0, 1"),
        (table(), {"target": "age"}, "an outcome has two values"),
        (table(), {"drop": ["time"]}, "dataset.drop: .* no column 'time'"),
        (table(), {"drop": ["age"]}, "no column left"),
        (table(c=[1, 2]), {"cohort_by": "age"}, "too many"),
        (table().head(12), {}, "no cohort to model"),
    ],
)
def test_bad_input_is_refused_by_name(load, frame, settings, message):
    with pytest.raises(InputError, match=message):
        load(frame, **settings)
