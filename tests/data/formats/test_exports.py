import dataclasses
import json
import random

import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from bglp.data.cohort import Person
from bglp.data.datasets import Demo
from bglp.errors import InputError
from tests.data import writers
from tests.data.writers import assert_readings, read_one, save

PERSON = Demo(people=1, days=2).load().people[0]


def resaved(write, method, name, **options):
    def writer(folder, person):
        rows = pd.read_csv(write(folder / ".a.csv", person))
        getattr(rows, method)(folder / name, **options)

    return writer


WRITERS = {
    "plain": lambda folder, person: writers.plain(folder / "a.csv", person),
    "gzipped tsv": resaved(writers.plain, "to_csv", "a.tsv.gz", sep="\t"),
    "parquet": resaved(writers.plain, "to_parquet", "a.parquet"),
    "clarity": lambda folder, person: writers.clarity(folder / "a.csv", person),
    "clarity xlsx": resaved(writers.clarity, "to_excel", "a.xlsx"),
    "libreview": lambda folder, person: writers.libreview(folder / "a.csv", person),
    "carelink": lambda folder, person: writers.carelink(folder / "a.csv", person),
    "nightscout": writers.nightscout,
    "ohio": writers.ohio,
    "glooko": writers.glooko,
    "glooko zip": lambda folder, person: writers.zipped(
        folder / "a.zip", writers.glooko(folder / ".export", person)
    ),
    "tandem": lambda folder, person: writers.t_connect(folder / "a.csv", person),
    "tidepool json": lambda folder, person: writers.tidepool(folder / "a.json", person),
    "tidepool csv": lambda folder, person: pd.DataFrame(
        json.loads(writers.tidepool(folder / ".a.json", person).read_text())
    ).to_csv(folder / "a.csv"),
    "events beside": writers.glucose_and_events,
    "apple health": lambda folder, person: writers.apple_health(folder / "export.xml", person),
    "androidaps": writers.androidaps,
    "openaps": writers.openaps,
    "dexcom api": writers.dexcom_api,
    "studio xml": lambda folder, person: writers.studio_xml(folder / "a.xml", person),
    "studio text": lambda folder, person: writers.studio_text(folder / "a.txt", person),
    "camaps": lambda folder, person: writers.camaps(folder / "a.txt", person),
    "open mhealth": writers.open_mhealth,
    "long table in stata": writers.stata,
    "cdisc": writers.cdisc,
}


def moved(person, days):
    shift = pd.Timedelta(days=days)
    return dataclasses.replace(
        person,
        readings=person.readings.assign(time=person.readings["time"] + shift),
        events={kind: amounts.shift(freq=shift) for kind, amounts in person.events.items()},
    )


@pytest.mark.parametrize("format", WRITERS)
@settings(max_examples=2, deadline=None, derandomize=True, database=None)
@given(seed=st.integers(0, 10**6), interval=st.sampled_from([15, 5]), days=st.integers(0, 730))
def test_a_cohort_is_read_back_equal(tmp_path_factory, format, seed, interval, days):
    cohort = [
        moved(x, days) for x in Demo(people=2, days=2, interval=interval, seed=seed).load().people
    ]
    folder = tmp_path_factory.mktemp("export")
    for written in cohort:
        WRITERS[format](folder / written.id, written)
    for person, written in zip(writers.read(folder).people, cohort, strict=True):
        assert person.id.startswith(written.id)
        assert_readings(person, written.readings["time"], written.readings["glucose"])
        for kind in ("carbs", "bolus"):
            assert person.events[kind].to_dict() == pytest.approx(written.events[kind].to_dict())


def mutate(content, chance):
    start = chance.randrange(len(content) if chance.random() < 0.7 else min(600, len(content)))
    pieces = [b'"', b",", b";", b"\n", b"\0", b"\xff", b"-", b":", b"9" * 25, b"1e999", b"null"]
    pieces += [b"{", b"]", b"<", b"", b" ", "²٣".encode(), content[start : start + 90]]
    end = start + chance.choice([0, 0, 1, 2, 5, 40, 400, len(content)])
    return content[:start] + chance.choice(pieces) + content[end:]


@pytest.mark.parametrize("format", WRITERS)
@pytest.mark.parametrize("rounds", [12, pytest.param(75, marks=pytest.mark.slow)])
def test_a_damaged_file_is_read_or_refused_in_one_line(tmp_path, format, rounds):
    short = PERSON.readings.iloc[275:300]
    events = {kind: amounts.iloc[:3] for kind, amounts in PERSON.events.items()}
    WRITERS[format](tmp_path, Person("559", short, events))
    shown = [x for x in sorted(tmp_path.rglob("[!.]*.*")) if ".export" not in x.parts]
    originals = {path: path.read_bytes() for path in shown}
    chance, refusals = random.Random(rounds), 0
    for _ in range(rounds):
        path = chance.choice(list(originals))
        path.write_bytes(mutate(mutate(originals[path], chance) or b" ", chance))
        try:
            for person in writers.read(tmp_path, unusable="error").people:
                assert person.readings["time"].is_monotonic_increasing
                assert person.readings["glucose"].notna().all()
        except InputError as error:
            assert "\n" not in str(error)
            assert not any(x in str(error) for x in (writers.NAME, writers.BORN, writers.SERIAL))
            refusals += 1
        path.write_bytes(originals[path])
    assert refusals


def test_clarity_counts_what_is_not_a_reading(tmp_path):
    person = read_one(writers.clarity(tmp_path / "a.csv", PERSON))
    assert person.dropped == {"patient, device or alert setting": 6, "calibration": 1}


@pytest.mark.parametrize(("write", "titles"), [(writers.clarity, 0), (writers.libreview, 2)])
def test_stacked_exports_are_told_apart_by_an_added_column(tmp_path, write, titles):
    people = {"a": PERSON, "b": moved(PERSON, 9)}
    tables = [
        pd.read_csv(write(tmp_path / "a.csv", person), skiprows=titles).assign(subject=name)
        for name, person in people.items()
    ]
    pd.concat(tables).to_csv(tmp_path / "a.csv", index=False)
    for person, (name, written) in zip(writers.read(tmp_path).people, people.items(), strict=True):
        assert person.id == name
        assert_readings(person, written.readings["time"], written.readings["glucose"])


def test_a_refusal_quotes_no_cell_of_an_export(tmp_path):
    path = writers.libreview(tmp_path / "a.csv", PERSON)
    path.write_text(path.read_text().replace("AM,0,", f"AM,{writers.SERIAL},", 1))
    with pytest.raises(InputError, match=r"row 4, column 'Record Type': the cell is not a number"):
        writers.read(path)


def test_two_peoples_clarity_exports_in_one_file_are_refused(tmp_path):
    path = tmp_path / "a.csv"
    first = writers.clarity(path, PERSON).read_text()
    path.write_text(first + writers.clarity(path, moved(PERSON, 9), name="Other").read_text())
    with pytest.raises(InputError, match="joins several people's exports"):
        writers.read(path)


def test_carelink_sections_may_differ_in_case_and_in_columns(tmp_path):
    path = writers.carelink(tmp_path / "a.csv", PERSON)
    text = path.read_text()
    path.write_text(text.replace("Index;Date;Time", "Row;DATE;TIME", 1))
    assert_readings(read_one(path), PERSON.readings["time"], PERSON.readings["glucose"])
    path.write_text(text.replace("Selected (U);Bolus Volume Delivered", "Delivered (U);Other", 1))
    programmed = PERSON.events["bolus"] + 1
    assert read_one(path).events["bolus"].tolist() == pytest.approx(programmed.tolist())


def test_nightscout_uploaders_that_differ_share_one_local_clock(tmp_path):
    records = [
        {"sgv": 100, "date": 1709546400},
        {"sgv": 110, "date": 1709546700000, "dateString": "2024-03-04T11:05:00.000+0100"},
        {"sgv": 120, "date": 1709547000000, "dateString": "2024-03-04T10:10:00Z"},
    ]
    person = read_one(save(tmp_path / "a.json", [json.dumps(records)]))
    times = pd.date_range("2024-03-04 11:00", periods=3, freq="5min")
    assert_readings(person, times, [100, 110, 120])


def test_clarity_in_german_and_mmol(tmp_path):
    header = (
        "Index;Zeitstempel (JJJJ-MM-TTThh:mm:ss);Ereignisart;Ereignisunterart;Patientendaten;"
        "Geräteinformationen;Quellgeräte-ID;Glukosewert (mmol/l);Insulinwert (E);"
        "Kohlenhydratwert (Gramm);Dauer (hh:mm:ss);Änderungsrate (mmol/l/min);Transmitterzeit;ID"
    )
    lines = [
        "1;;Warnung;Hoch;;;G6;13,9;;;;;;",
        "2;2024-03-04T9:00:00;GGW;;;;G6;5,5;;;;;7200;8G",
        "3;2024-03-04T9:02:00;Kalibrierung;;;;G6;9,9;;;;;;8G",
        "4;2024-03-04T9:05:00;GGW;Niedrig;;;G6;Niedrig;;;;;7500;8G",
        "5;2024-03-04T9:06:00;Insulin;Lang wirkend;;;G6;;12,5;;;;;",
    ]
    person = read_one(save(tmp_path / "a.csv", [header, *lines]))
    assert_readings(person, pd.to_datetime(["2024-03-04 9:00", "2024-03-04 9:05"]), [99.088, 40])
    assert {kind: x.tolist() for kind, x in person.events.items()} == {"basal": [12.5]}


def test_libreview_in_french(tmp_path):
    path = writers.libreview(tmp_path / "a.csv", PERSON, "%d-%m-%Y %H:%M")
    french = (
        "Appareil,Numéro de série,Horodatage de l'appareil,Type d'enregistrement,"
        "Historique de la glycémie mg/dL,Numérisation de la glycémie mg/dL,"
    ) + ",".join("abcdefghijklm")
    path.write_bytes(path.read_text().replace(writers.LIBRE_HEADER, french).encode("cp1252"))
    person = read_one(path)
    assert_readings(person, PERSON.readings["time"], PERSON.readings["glucose"])
    assert person.events["carbs"].sum() == PERSON.events["carbs"].sum()
    assert person.dropped == {"scan": 1, "strip test": 1}


def test_carelink_without_a_sensor_gives_no_readings(tmp_path):
    path = writers.carelink(tmp_path / "a.csv", PERSON)
    path.write_text(path.read_text().replace("Sensor Glucose (mg/dL)", "ISIG Value"))
    with pytest.raises(InputError, match=r"no usable glucose readings.*meter reading: 1"):
        writers.read(path)


def test_carelink_markers_and_basal(tmp_path):
    lines = [
        "Index;Date;Time;Sensor Glucose (mg/dL);Basal Rate (U/h);Event Marker",
        "0;2024/03/04;10:10:00;110;;",
        "1;2024/03/04;10:03:00;;;Meal: 60,00grams",
        "2;2024/03/04;10:03:00;;;Meal: 60,00grams",
        "3;2024/03/04;10:02:00;;;Insulin: 2,50, Insulin: 2,50",
        "4;2024/03/04;10:00:00;100;1,200;",
    ]
    events = read_one(save(tmp_path / "a.csv", lines)).events
    amounts = {kind: x.tolist() for kind, x in events.items()}
    assert amounts == {"carbs": [60], "bolus": [2.5], "basal": [0.1, 0.1]}


def test_nightscout_from_a_database_dump(tmp_path):
    records = [
        {"sgv": "100", "date": {"$numberLong": "1709546400000"}, "utcOffset": -300},
        {"sgv": 110, "dateString": "2024-03-04T05:05:00-0500"},
        {"sgv": 12, "date": 1709547000000},
        {"eventType": "Temp Basal", "created_at": "2024-03-04T10:00Z", "rate": 6, "duration": 2},
    ]
    person = read_one(save(tmp_path / "a.json", [json.dumps(record) for record in records]))
    assert_readings(person, pd.to_datetime(["2024-03-04 5:00", "2024-03-04 5:05"]), [100, 110])
    assert person.events["basal"].to_dict() == {pd.Timestamp("2024-03-04 5:05"): 0.2}
    assert person.dropped == {"sensor error code": 1}


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ('// mine\n[{"sgv": 100}]', "line 1: not valid JSON"),
        ('[{"sgv": 5, "date": 1709546400000}]', "no usable glucose readings; sensor error code: 1"),
    ],
)
def test_nightscout_refusals_name_their_cause(tmp_path, text, message):
    with pytest.raises(InputError, match=message):
        writers.read(save(tmp_path / "a.json", [text]))


def test_the_published_samples(real_data):
    clarity, libre = writers.read(real_data / "exports").people
    # Counted with cut and uniq: rows of type EGV, those that say Low, and records of type 0.
    assert (len(clarity.readings), -clarity.readings["censored"].sum()) == (3922, 5)
    assert (len(clarity.events["bolus"]), clarity.events["basal"].sum()) == (33, 357)
    assert len(libre.readings) == 4305
    assert libre.readings["time"][0] == pd.Timestamp("1961-04-12 22:30")
