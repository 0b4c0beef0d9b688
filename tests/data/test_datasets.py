from pathlib import Path

import numpy as np
import pandas as pd
import pytest
import yaml

from bglp.data.cohort import EVENT_KINDS, Dataset
from bglp.data.datasets import Azt1d, Demo, Files, Hall2018, Ohio, Shanghai, T1dUom
from bglp.data.interval import usual_interval
from bglp.errors import InputError
from bglp.utils.settings import build


@pytest.mark.parametrize(
    "name", ["demo", "files", "hall2018", "t1d_uom", "shanghai", "ohio", "azt1d"]
)
def test_each_config_lists_every_setting_at_its_default(name):
    config = yaml.safe_load((Path(__file__).parents[2] / f"conf/dataset/{name}.yaml").read_text())
    dataset = build(Dataset, config, "dataset")
    del config["_target_"]
    assert config == type(dataset)().model_dump()


@pytest.mark.parametrize("kind", [Files, Hall2018, Ohio, Shanghai, T1dUom])
def test_a_missing_or_wrong_folder_is_refused(tmp_path, kind):
    with pytest.raises(InputError, match=r"dataset\.path"):
        kind().load()
    with pytest.raises(InputError, match="does not exist"):
        kind(path=tmp_path / "nowhere").load()
    with pytest.raises(InputError, match="holds no"):
        kind(path=tmp_path).load()


def test_a_simulated_person_depends_on_the_seed_and_not_on_the_others():
    among_many = Demo(people=9, days=4).load().people[2]
    (alone,) = Demo(people=3, days=4, patients=["sim003"]).load().people
    pd.testing.assert_frame_equal(alone.readings, among_many.readings, check_exact=True)
    assert all(alone.events[kind].equals(among_many.events[kind]) for kind in EVENT_KINDS)
    assert not Demo(people=3, days=4, seed=1).load().people[2].readings.equals(alone.readings)


def test_the_simulated_cohort_looks_like_type_1_diabetes():
    cohort = Demo().load()
    glucose = pd.concat({x.id: x.readings.set_index("time")["glucose"] for x in cohort.people})
    assert cohort.simulated
    assert 0.003 < (glucose < 70).mean() < 0.06
    assert 0.5 < glucose.between(70, 180).mean() < 0.85
    assert np.ptp(glucose.groupby(level=0).mean()) > 15
    assert 0.95 < len(glucose) / (12 * 24 * 288) < 0.995
    rises = [
        glucose[x.id].reindex(meals + pd.Timedelta("1h")).mean()
        - glucose[x.id].reindex(meals).mean()
        for x in cohort.people
        for meals in [x.events["carbs"].index]
    ]
    assert min(rises) > 0
    assert np.median(rises) > 15


def test_the_simulator_at_fifteen_minutes():
    assert (
        usual_interval(Demo(people=1, days=1, interval=15).load().people[0].readings["time"]) == 15
    )


def test_hall(real_data):
    people = Hall2018(path=real_data / "hall2018").load().people
    rows = pd.concat(map(pd.read_csv, (real_data / "hall2018").glob("*.csv"))).dropna(
        subset="glucose"
    )
    assert len(people) == 57
    for person in people:
        own = rows[rows["Patient Info"] == person.id].sort_values("timestamp")
        np.testing.assert_array_equal(person.readings["glucose"], own["glucose"])
        np.testing.assert_array_equal(person.readings["time"], pd.to_datetime(own["timestamp"]))


def test_t1d_uom(real_data):
    pump, pen = T1dUom(path=real_data / "t1d_uom", patients=[2301, 2302]).load().people
    assert (len(pump.readings), pump.dropped["repeated reading"]) == (45768 - 7048, 7048)
    assert pump.readings["glucose"][0] == 7.5 * 18.016
    assert pump.readings["time"][0] == pd.Timestamp("2023-10-01 00:04")
    assert pump.events["carbs"]["2023-10-22 12:00"] == 19
    assert pump.events["bolus"]["2023-11-10 12:43"] == 2.36
    # 1.424 U/h from midnight, and 28 steps in the quarter of an hour from 15:30.
    assert pump.events["basal"].index[0] == pd.Timestamp("2023-11-10 00:05")
    assert pump.events["basal"].iloc[0] == pytest.approx(1.424 / 12, abs=1e-6)
    assert pump.events["activity"]["2023-10-13 15:45"] == 28
    assert (len(pen.events["basal"]), usual_interval(pen.readings["time"])) == (34, 15)


def test_azt1d_counts_a_repeated_meal_or_bolus_once(real_data):
    cohort = Azt1d(path=real_data / "azt1d").load()
    assert len(cohort.people) == 15
    for person in cohort.people:
        rows = pd.read_csv(real_data / "azt1d" / person.id / f"{person.id}.csv")
        for kind, name in (("carbs", "CarbSize"), ("bolus", "TotalBolusInsulinDelivered")):
            once = rows.drop_duplicates(["EventDateTime", name])
            assert person.events[kind].sum() == pytest.approx(once[name].sum())
        assert person.events["basal"].max() <= 15 / 12
    assert any(
        note.startswith("Subject 1, Subject 10, Subject 3, Subject 9: impossible basal rates")
        for note in cohort.notes
    )


def test_shanghai_joins_the_visits_of_a_person(real_data):
    folder = real_data / "shanghai_t2dm"
    visits = [pd.read_excel(path, engine="calamine") for path in sorted(folder.glob("2001_*"))]
    returning, pumping = Shanghai(path=folder, patients=[2001, 2002]).load().people
    assert len(visits) == 2
    np.testing.assert_allclose(returning.readings["glucose"], pd.concat(visits).iloc[:, 1])
    pump = pd.read_excel(next(folder.glob("2002_*")), engine="calamine")
    assert pumping.events["bolus"].sum() == pump.filter(like="bolus").sum().item()
    assert "carbs" not in pumping.events


@pytest.mark.slow
@pytest.mark.parametrize(
    ("kind", "folder", "count"),
    [(Hall2018, "hall2018", 57), (Shanghai, "shanghai_t2dm", 100), (T1dUom, "t1d_uom", 7)],
)
def test_detection_alone_reads_the_open_cohorts(real_data, kind, folder, count):
    known, detected = (x(path=real_data / folder).load() for x in (kind, Files))
    assert len(known.people) == count
    for one, other in zip(known.people, detected.people, strict=True):
        assert (other.id, list(other.events)) == (one.id, list(one.events))
        pd.testing.assert_frame_equal(one.readings, other.readings)
