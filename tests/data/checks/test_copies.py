import numpy as np
import pandas as pd
import pytest

from bglp.data.checks import copies
from bglp.data.datasets import Demo, T1dUom
from bglp.data.reading.frames import from_frame
from tests.data.writers import assert_readings, read, table

A, B = (x.readings[["time", "glucose"]] for x in Demo(people=2, days=4).load().people)


def later(rows, by):
    return rows.assign(time=rows["time"] + pd.Timedelta(by))


@pytest.mark.parametrize("sampled_above", [0, 10**6])
@pytest.mark.parametrize("by", ["0min", "1min", "9D"])
def test_a_copy_leaves_the_person_who_also_has_their_own(monkeypatch, by, sampled_above):
    monkeypatch.setattr(copies, "_SAMPLED_ABOVE", sampled_above)
    own = later(B, by).assign(glucose=B["glucose"] + 0.5)
    parts = [own.assign(id="1"), A.iloc[20:].assign(id="1"), A.assign(id="2")]
    cohort = from_frame(pd.concat(parts))
    assert_readings(cohort.people[0], own["time"], own["glucose"])
    assert_readings(cohort.people[1], A["time"], A["glucose"])
    assert f"1: {len(A) - 20:,} readings are a copy of those of 2" in cohort.notes[0]


def test_files_without_ids_are_not_joined_by_a_copy(tmp_path):
    both = pd.concat([A, later(B, "1min")]).sort_values("time")
    for name, rows in (("a", A), ("b", both)):
        table(tmp_path / f"{name}.csv", pd.DatetimeIndex(rows["time"]), rows["glucose"])
    assert [len(person.readings) for person in read(tmp_path).people] == [len(A), len(B)]


@pytest.mark.parametrize("parts", [(A, A), (A.iloc[:160], A.iloc[100:])], ids=["whole", "short"])
def test_shared_readings_that_could_be_eithers_are_only_named(parts):
    cohort = from_frame(pd.concat([parts[0].assign(id="a"), parts[1].assign(id="b")]))
    assert [len(person.readings) for person in cohort.people] == list(map(len, parts))
    assert "the same as those of a" in cohort.notes[0]


def test_t1d_uom_with_one_file_copied_into_another(tmp_path, real_data):
    own, other = (next((real_data / "t1d_uom").rglob(f"UoMGlucose{x}.csv")) for x in (2309, 2308))
    (tmp_path / other.name).write_bytes(other.read_bytes())
    rows = pd.concat([pd.read_csv(own), pd.read_csv(other)])
    rows.to_csv(tmp_path / own.name, index=False)
    (mended,) = T1dUom(path=tmp_path, patients=[2309]).load().people
    (sound,) = T1dUom(path=own).load().people
    # A reading of their own that equals the copy, in time and value, goes with it.
    assert 0.995 * len(sound.readings) < len(mended.readings) <= len(sound.readings)
    assert np.isin(mended.readings["time"], sound.readings["time"]).all()
