import pandas as pd
import pytest

from bglp.data.datasets import Demo
from tests.data import writers
from tests.data.writers import read, read_one, save, series, table

TIMES, _ = series()


def sensor(path, seed=0):
    return table(path, TIMES, series(seed=seed)[1])


def meals(path, grams):
    return save(path, ["time,carbs", f"{TIMES[3]},{grams}"])


def carbs(cohort):
    return {person.id: sum(person.events.get("carbs", ())) for person in cohort.people}


@pytest.mark.parametrize(
    ("readings", "events", "person"),
    [
        ("p{}/glucose.csv", "p{}/diary/food.csv", "p{}"),
        ("p{}_cgm.csv", "p{}_meals.csv", "p{}_cgm"),
        ("cgm/p{}.csv", "meals/P0{}.csv", "p{}"),
        ("00{0}/Dexcom_00{0}.csv", "00{0}/Food_Log_00{0}.csv", "00{}"),
        ("CGM Records/Subject {0}/Subject {0}.csv", "Subject {} meals.csv", None),
    ],
)
def test_events_beside_the_readings_go_to_their_person(tmp_path, readings, events, person):
    for n in (1, 2):
        sensor(tmp_path / readings.format(n), seed=n)
        meals(tmp_path / events.format(n), 10 * n)
    meals(tmp_path / events.format(3), 77)
    cohort = read(tmp_path)
    assert carbs(cohort) == {(person or "Subject {}").format(n): 10 * n for n in (1, 2)}
    assert f"passed over {events.format(3)}: no readings, and nothing says whose" in cohort.notes[0]


def test_another_persons_meals_do_not_go_to_the_only_sensor(tmp_path):
    sensor(tmp_path / "p1/glucose.csv")
    meals(tmp_path / "p2/meals.csv", 77)
    assert carbs(read(tmp_path)) == {"p1": 0}


def test_one_table_of_everyones_meals(tmp_path):
    for n in (1, 2):
        sensor(tmp_path / f"cgm/P0{n}.csv", seed=n)
    save(tmp_path / "meals.csv", ["patient,time,carbs", f"p1,{TIMES[3]},10", f"p2,{TIMES[3]},20"])
    assert carbs(read(tmp_path)) == {"P01": 10, "P02": 20}


def test_a_folder_for_each_person_takes_any_name(tmp_path):
    sensor(tmp_path / "p1/march.csv")
    meals(tmp_path / "p1/kitchen.csv", 10)
    assert carbs(read(tmp_path, person_from="folder")) == {"p1": 10}


def test_other_series_beside_a_sensor_are_never_people(tmp_path):
    sensor(tmp_path / "p1/glucose.csv")
    pulse = series(seed=3)[1]
    table(tmp_path / "p1/Heart Rate.csv", TIMES, pulse, "time,value")
    table(tmp_path / "p1/syke.csv", TIMES, pulse, "aika,syke")
    table(tmp_path / "p1/meter.csv", TIMES[:3], pulse[:3])
    save(tmp_path / "p1/daily.csv", ["date,steps", "2024-03-14,9000", "2024-03-15,7000"])
    cohort = read(tmp_path)
    (person,) = cohort.people
    assert (len(person.readings), list(person.signals), person.events) == (60, ["heart_rate"], {})
    assert all(name in " ".join(cohort.notes) for name in ("syke.csv", "meter.csv", "daily.csv"))


def test_a_short_id_is_also_selected_by_its_whole_path(tmp_path):
    for n in (1, 2):
        sensor(tmp_path / f"CGM Records/Subject {n}/Subject {n}.csv", seed=n)
    whole = "CGM Records/Subject 2/Subject 2"
    for wanted in (whole, "Subject 2"):
        person = read_one(tmp_path, patients=[wanted])
        assert (person.id, person.former_ids) == ("Subject 2", (whole,))


def test_ids_are_not_shortened_into_one(tmp_path):
    sensor(tmp_path / "p1/libre.csv", seed=1)
    sensor(tmp_path / "p1/dexcom.csv", seed=2)
    assert list(carbs(read(tmp_path))) == ["p1/dexcom", "p1/libre"]


def test_an_archive_for_each_person(tmp_path):
    people = Demo(people=2, days=1).load().people
    (tmp_path / "all").mkdir()
    for person in people:
        export = writers.glooko(tmp_path / person.id, person)
        writers.zipped(tmp_path / f"all/{person.id}.zip", export)
    expected = {person.id: person.events["carbs"].sum() for person in people}
    assert carbs(read(tmp_path / "all")) == expected
    assert carbs(read(writers.zipped(tmp_path / "all.zip", tmp_path / "all"))) == expected


def test_an_id_on_each_persons_first_row_only(tmp_path):
    parts = [pd.DataFrame({"time": TIMES, "gl": series(seed=n)[1]}) for n in (1, 2)]
    for part, name in zip(parts, "ab", strict=True):
        part["subjectid"] = pd.Series([name, str(TIMES[0])])
    pd.concat(parts).to_csv(tmp_path / "a.csv", index=False)
    assert {x.id: len(x.readings) for x in read(tmp_path / "a.csv").people} == {"a": 60, "b": 60}
