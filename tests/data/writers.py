"""Simulated people written as each device writes them, and a short way to read them back."""

import json
import math
import struct
import zipfile
from xml.sax.saxutils import quoteattr

import numpy as np
import pandas as pd

from bglp.data.datasets import Files

NAME, SURNAME, BORN, SERIAL = "Testfirst", "Testlast", "1971-02-23", "SN-7F35-4325"
NOTHING = pd.Series(dtype=float, index=pd.DatetimeIndex([]))


def read(path, **settings):
    return Files(path=path, **settings).load()


def read_one(path, **settings):
    (person,) = read(path, **settings).people
    return person


def series(start="2024-03-14 22:00", count=60, minutes=5, seed=0):
    """Times, and whole mg/dL that differ from each reading to the next."""
    times = pd.date_range(start, periods=count, freq=f"{minutes}min", unit="s")
    random = np.random.default_rng(seed)
    return times, 100.0 + np.cumsum(random.integers(1, 9, count)) % 150


def table(path, times, values, header="time,glucose", spelling="%Y-%m-%d %H:%M:%S"):
    written = times.strftime(spelling) if spelling else times
    rows = [f"{time},{value:g}" for time, value in zip(written, values, strict=True)]
    return save(path, [header, *rows])


def save(path, lines):
    path.parent.mkdir(parents=True, exist_ok=True)
    path.write_text("\n".join(lines) + "\n", encoding="utf-8")
    return path


def assert_readings(person, times, values):
    assert person.readings["time"].tolist() == list(times)
    np.testing.assert_allclose(person.readings["glucose"], values)


def _readings(person):
    return person.readings.itertuples(index=False)


def _events(person, kind):
    return person.events.get(kind, NOTHING).items()


def _sensor_says(glucose, censored):
    return {-1: "Low", 0: f"{glucose:g}", 1: "High"}[censored]


def plain(path, person):
    rows = {time: [_sensor_says(g, c), "", ""] for time, g, c in _readings(person)}
    for position, kind in ((1, "carbs"), (2, "bolus")):
        for time, amount in _events(person, kind):
            rows.setdefault(time, ["", "", ""])[position] = f"{amount:g}"
    lines = [",".join([str(time), *rows[time]]) for time in sorted(rows)]
    return save(path, ["time,glucose,carbs,bolus", *lines])


CLARITY_HEADER = (
    "Index,Timestamp (YYYY-MM-DDThh:mm:ss),Event Type,Event Subtype,Patient Info,Device Info,"
    "Source Device ID,Glucose Value (mg/dL),Insulin Value (u),Carb Value (grams),"
    "Duration (hh:mm:ss),Glucose Rate of Change (mg/dL/min),Transmitter Time (Long Integer),"
    "Transmitter ID"
)


def clarity(path, person, name=NAME):
    first = person.readings["time"].iloc[0]
    settings = [
        f",FirstName,,{name},,,,,,,,,",
        f",LastName,,{SURNAME},,,,,,,,,",
        f",DateOfBirth,,{BORN},,,,,,,,,",
        f",Device,,,Dexcom G6,{SERIAL},,,,,,,",
        f",Alert,High,,,{SERIAL},251,,,,,,",
        f",Alert,Urgent Low,,,{SERIAL},55,,,,,,",
    ]
    rows = [f"{(first + pd.Timedelta('2min')).isoformat()},Calibration,,,,{SERIAL},333,,,,,,8G"]
    for time, glucose, censored in _readings(person):
        age = (time - first).total_seconds() + 7200
        says = _sensor_says(glucose, censored)
        rows.append(f"{time.isoformat()},EGV,,,,{SERIAL},{says},,,,,{age:.0f},8G")
    for time, grams in _events(person, "carbs"):
        rows.append(f"{time.isoformat()},Carbs,,,,{SERIAL},,,{grams:g},,,,")
    for time, units in _events(person, "bolus"):
        rows.append(f"{time.isoformat()},Insulin,Fast-Acting,,,{SERIAL},,{units:g},,,,,")
    numbered = [f"{n},{row}" for n, row in enumerate(settings + sorted(rows), start=1)]
    return save(path, [CLARITY_HEADER, *numbered])


LIBRE_HEADER = (
    "Device,Serial Number,Device Timestamp,Record Type,Historic Glucose mg/dL,Scan Glucose mg/dL,"
    "Non-numeric Rapid-Acting Insulin,Rapid-Acting Insulin (units),Non-numeric Food,"
    "Carbohydrates (grams),Carbohydrates (servings),Non-numeric Long-Acting Insulin,"
    "Long-Acting Insulin Value (units),Notes,Strip Glucose mg/dL,Ketone mmol/L,"
    "Meal Insulin (units),Correction Insulin (units),User Change Insulin (units)"
)


def libreview(path, person, spelling="%m-%d-%Y %I:%M %p"):
    def row(time, kind, position, value):
        cells = ["FreeStyle Libre 3", SERIAL, time.strftime(spelling), str(kind), *[""] * 15]
        cells[position] = f"{value:g}"
        return ",".join(cells)

    between = person.readings["time"].iloc[0] + pd.Timedelta("2min")
    rows = [row(time, 0, 4, glucose) for time, glucose, _ in _readings(person)]
    rows += [row(between, 1, 5, 333), row(between, 2, 14, 334)]
    rows += [row(time, 4, 7, units) for time, units in _events(person, "bolus")]
    rows += [row(time, 5, 9, grams) for time, grams in _events(person, "carbs")]
    titles = ["Patient report,Generated on,03-20-2024 09:40 AM UTC", f"{NAME} {SURNAME},{BORN}"]
    return save(path, [*titles, LIBRE_HEADER, *rows])


def carelink(path, person):
    header = (
        "Index;Date;Time;BG Reading (mg/dL);Basal Rate (U/h);Bolus Volume Selected (U);"
        "Bolus Volume Delivered (U);BWZ Carb Input (grams);Sensor Glucose (mg/dL);Event Marker"
    )

    def row(time, position, value):
        cells = ["0,00000", time.strftime("%Y/%m/%d"), time.strftime("%H:%M:%S"), *[""] * 7]
        cells[position] = f"{value:.2f}".replace(".", ",")
        return ";".join(cells)

    pump = [row(person.readings["time"].iloc[0], 3, 333)]
    pump += [row(time, 7, grams) for time, grams in _events(person, "carbs")]
    for time, units in _events(person, "bolus"):
        pump += [row(time, 5, units + 1), row(time, 6, units)]
    sensor = [row(time, 8, glucose) for time, glucose, _ in _readings(person)]
    lines = ["Last Name;First Name;Patient ID;Start Date", f'"{SURNAME}";"{NAME}";"";"2024/01/01"']
    lines += [f"Patient DOB;{BORN}"]
    for device, rows in (("Pump", pump), ("Sensor", sensor)):
        lines += ["", f"-------;MiniMed 780G;{device};{SERIAL};------- ", header, *rows[::-1]]
    return save(path, lines)


def nightscout(folder, person, utc_offset=60):
    def utc(time):
        return time - pd.Timedelta(minutes=utc_offset)

    def entry(time, **fields):
        stamps = {"date": utc(time).value // 10**6, "dateString": f"{utc(time).isoformat()}.000Z"}
        return {"device": SERIAL, **stamps, "utcOffset": utc_offset, **fields}

    between = person.readings["time"].iloc[0] + pd.Timedelta("2min")
    entries = [entry(between, type="mbg", mbg=333), entry(between, type="sgv", sgv=10)]
    entries += [entry(time, type="sgv", sgv=int(glucose)) for time, glucose, _ in _readings(person)]
    treatments = [
        {"created_at": f"{utc(time).isoformat()}Z", "eventType": "Bolus", "enteredBy": NAME}
        | {"insulin": None, "carbs": None, field: amount}
        for kind, field in (("carbs", "carbs"), ("bolus", "insulin"))
        for time, amount in _events(person, kind)
    ]
    save(folder / "entries.json", [json.dumps(entries[::-1], indent=1)])
    save(folder / "treatments.json", [json.dumps(treatments[::-1])])
    return folder


def glucose_and_events(folder, person):
    rows = pd.read_csv(plain(folder / "cgm.csv", person))
    rows[["time", "glucose"]].dropna().to_csv(folder / "cgm.csv", index=False)
    events = rows.drop(columns="glucose").dropna(thresh=2)
    events.to_csv(folder / "insulin and meals.csv", index=False)
    return folder


def glooko(folder, person):
    title = f"Name:{NAME} {SURNAME},Date Range:2024-01-01 - 2024-01-02"
    readings = [f"{time:%Y-%m-%d %H:%M},{g:g},{SERIAL}" for time, g, _ in _readings(person)]
    first = f"{person.readings['time'].iloc[0]:%Y-%m-%d %H:%M}"
    files = {
        "cgm_data_1": ["Timestamp,CGM Glucose Value (mg/dl),Serial Number", *readings[:9:-1]],
        "cgm_data_2": ["Timestamp,CGM Glucose Value (mg/dl),Serial Number", *readings[9::-1]],
        "bg_data_1": [
            "Timestamp,Glucose Value (mg/dl),Manual Reading,Serial Number",
            f"{first},333,M,{SERIAL}",
        ],
        "carbs_data_1": ["Timestamp,Carbs (g)"]
        + [f"{time:%Y-%m-%d %H:%M},{grams:g}" for time, grams in _events(person, "carbs")],
        "Insulin data/bolus_data_1": [
            "Timestamp,Insulin Type,Blood Glucose Input (mg/dl),Carbs Input (g),Carbs Ratio,"
            "Insulin Delivered (U),Initial Delivery (U),Extended Delivery (U),Serial Number"
        ]
        + [
            f"{t:%Y-%m-%d %H:%M},Normal,333,,10,{u:g},,,{SERIAL}"
            for t, u in _events(person, "bolus")
        ],
        "Insulin data/insulin_data_1": [
            "Timestamp,Total Bolus (U),Total Insulin (U),Total Basal (U),Serial Number",
            f"{first},20,45,25,{SERIAL}",
        ],
    }
    for name, lines in files.items():
        save(folder / f"{name}.csv", [title, *lines])
    return folder


def zipped(path, folder):
    with zipfile.ZipFile(path, "w", zipfile.ZIP_DEFLATED) as archive:
        for file in sorted(folder.rglob("*")):
            archive.write(file, file.relative_to(folder))
    return path


def t_connect(path, person):
    first = person.readings["time"].iloc[0].isoformat()
    lines = [
        "Tandem Diabetes Care Inc.",
        f"Patient Name,{NAME} {SURNAME}",
        f"Patient DOB,{BORN}",
        "",
    ]
    lines += ["DeviceType,SerialNumber,Description,EventDateTime,Readings (CGM / BGM)"]
    lines += [f"t:slim,{SERIAL},EGV,{time.isoformat()},{g:g}," for time, g, _ in _readings(person)]
    lines += [f"t:slim,{SERIAL},BG,{first},333,", "", "Type,EventID,EventDateTime,IOB"]
    lines += [f"IOB,81,{first},1.5", ""]
    lines += ["Type,Description,BG,CompletionDateTime,InsulinDelivered,CarbSize"]
    lines += [f"Bolus,Standard,333,{t.isoformat()},{u:g}," for t, u in _events(person, "bolus")]
    lines += [f"Bolus,Standard,333,{t.isoformat()},,{g:g}" for t, g in _events(person, "carbs")]
    return save(path, lines)


def tidepool(path, person, *more):
    def record(kind, time, **fields):
        utc = (time + pd.Timedelta(hours=8)).isoformat()
        return {"type": kind, "time": f"{utc}.000Z", "timezoneOffset": -480, **fields}

    first = person.readings["time"].iloc[0]
    records = [record("cbg", time, units="mg/dL", value=g) for time, g, _ in _readings(person)]
    records += [record(x, first, units="mmol/L", value=18.5) for x in ("smbg", "deviceEvent")]
    records += [record("bolus", time, normal=units) for time, units in _events(person, "bolus")]
    records += [record("wizard", time, carbInput=g) for time, g in _events(person, "carbs")]
    records += [record(kind, time, **fields) for kind, time, fields in more]
    return save(path, [json.dumps(records, indent=1)])


def save_json(path, document):
    return save(path, [json.dumps(document, indent=1, default=str)])


def totals(person):
    return {kind: round(amounts.sum(), 3) for kind, amounts in person.events.items()}


def apple_record(kind, time, value, unit="", minutes=0, source=NAME, **metadata):
    start, end = (f"{time + pd.Timedelta(minutes=x)} +0100" for x in (0, minutes))
    entries = "".join(f'<MetadataEntry key="{k}" value="{v}"/>' for k, v in metadata.items())
    return (
        f'<Record type="HKQuantityTypeIdentifier{kind}" sourceName="{source}" startDate="{start}"'
        f' unit={quoteattr(unit)} endDate="{end}" value="{value:g}">{entries}</Record>'
    )


def apple_health(path, person, *more):
    """The declarations are faulty, as those of iOS 16 are."""
    lines = ['<?xml version="1.0"?>', "<!DOCTYPE HealthData [<!ATTLIST Me a CDATA <!ELEMENT b>]>"]
    lines += ['<HealthData locale="en_GB">', f'<Me DateOfBirth="{BORN}"/>']
    lines += [apple_record("BloodGlucose", t, g, "mg/dL") for t, g, _ in _readings(person)]
    lines += [apple_record("DietaryCarbohydrates", t, g) for t, g in _events(person, "carbs")]
    for time, units in _events(person, "bolus"):
        lines.append(apple_record("InsulinDelivery", time, units, HKInsulinDeliveryReason=2))
    return save(path, [*lines, *more, "</HealthData>"])


def aaps_record(time, **fields):
    utc = (time - pd.Timedelta(hours=2)).value // 10**6
    return {"isValid": True, "timestamp": utc, "utcOffset": 7_200_000, **fields}


def androidaps(folder, person):
    streams = {
        "GlucoseValues": [aaps_record(time, value=g) for time, g, _ in _readings(person)],
        "Boluses": [aaps_record(t, amount=u, type="SMB") for t, u in _events(person, "bolus")],
        "Carbs": [aaps_record(t, amount=g, duration=0) for t, g in _events(person, "carbs")],
        "BolusCalculatorResults": [
            aaps_record(t, glucoseValue=333, carbs=g + 1) for t, g in _events(person, "carbs")
        ],
    }
    for name, records in streams.items():
        save_json(folder / f"{name}.json", records)
    return folder


def openaps(folder, person, *more):
    history = [("Bolus", t, {"amount": u, "programmed": 9}) for t, u in _events(person, "bolus")]
    for time, grams in _events(person, "carbs"):
        history.append(("BolusWizard", time, {"carb_input": grams, "bg": 333, "bolus_estimate": 9}))
    records = [{"_type": x, "timestamp": f"{t}Z", **fields} for x, t, fields in (*history, *more)]
    entries = [{"sgv": g, "date": time.value // 10**6} for time, g, _ in _readings(person)]
    save_json(folder / "glucose.json", entries)
    save_json(folder / "pumphistory-24h-zoned.json", records[::-1])
    save_json(folder / "suggested.json", {"bg": 333, "timestamp": person.readings["time"].iloc[0]})
    return folder


def _dexcom_times(time, steady="systemTime", shown="displayTime"):
    return {steady: (time + pd.Timedelta(hours=7)).isoformat(), shown: time.isoformat()}


def dexcom_api(folder, person, *more):
    def event(time, kind, subtype, value, **fields):
        about = {"eventType": kind, "eventSubType": subtype, "eventId": f"{kind} {time}"}
        return _dexcom_times(time) | about | {"value": value, "eventStatus": "created"} | fields

    egvs = [
        _dexcom_times(time) | {"value": g + 1, "realtimeValue": g, "trend": "flat"}
        for time, g, _ in _readings(person)
    ]
    events = [event(time, "carbs", None, grams) for time, grams in _events(person, "carbs")]
    events += [event(time, "insulin", "fastActing", u) for time, u in _events(person, "bolus")]
    events += [event(*cells, **fields) for *cells, fields in more]
    meter = _dexcom_times(person.readings["time"].iloc[0]) | {"unit": "mg/dL", "value": 333}
    save_json(folder / "egvs.json", {"unit": "mg/dL", "egvs": egvs[::-1]})
    save_json(folder / "events.json", {"events": events})
    save_json(folder / "calibrations.json", {"calibrations": [meter]})
    return folder


def _studio_lists(person):
    def times(time, prefix=""):
        return _dexcom_times(time, f"{prefix}InternalTime", f"{prefix}DisplayTime")

    events = [
        times(time + pd.Timedelta("9min"))
        | {"EventTime": time, "EventType": word, "EventDescription": f"{word} {amount:g} {unit}"}
        for kind, word, unit in (("carbs", "Carbs", "grams"), ("bolus", "Insulin", "units"))
        for time, amount in _events(person, kind)
    ]
    return {
        "Glucose": [times(time) | {"Value": f"{g:g}"} for time, g, _ in _readings(person)],
        "Meter": [times(person.readings["time"].iloc[0]) | {"Value": "333"}],
        "Event": events,
    }


def studio_xml(path, person):
    lines = [f'<Patient FirstName="{NAME}" SerialNumber="{SERIAL}">']
    for tag, records in _studio_lists(person).items():
        cells = (" ".join(f'{name}="{x}"' for name, x in record.items()) for record in records)
        lines += [f"<{tag}Readings>", *(f"<{tag} {text}/>" for text in cells), f"</{tag}Readings>"]
    return save(path, [*lines, "</Patient>"])


def studio_text(path, person):
    lists = {tag: pd.DataFrame(records) for tag, records in _studio_lists(person).items()}
    about = pd.DataFrame({"PatientInfoField": ["FirstName"], "PatientInfoValue": [NAME]})
    events = lists.pop("Event").rename(columns=lambda x: x if "Event" in x else f"EventLogged{x}")
    table = pd.concat([about, *(x.add_prefix(tag) for tag, x in lists.items()), events], axis=1)
    return save(path, [table.to_csv(sep="\t", index=False)])


def camaps(path, person):
    sections = {
        "Enteral_bolus (meal)": ("CHO", "g", _events(person, "carbs")),
        "Insulin_bolus": ("Bolus", "U", _events(person, "bolus")),
        "Glucose_concentration": ("conc", "mg/dL", [row[:2] for row in _readings(person)]),
        "Fingerstick_glucose_concentration": (
            "conc",
            "mg/dL",
            [(person.readings["time"].max(), 333)],
        ),
    }
    lines = [f"ID: {NAME}"]
    for title, (name, unit, rows) in sections.items():
        lines += [f"{title} {'*' * 30}", f"Time \t \t {name}", f"(dd/mm/yyyy hh:mm) \t ({unit})"]
        lines += [f"{time:%d/%m/%Y %H:%M} \t \t {amount:f} R" for time, amount in rows]
    return save(path, lines)


def open_mhealth(folder, person):
    points = [
        {
            "header": {"id": f"point {time}", "creation_date_time": "2024-01-01T00:00:00Z"},
            "body": {
                "blood_glucose": {"unit": "mg/dL", "value": g},
                "effective_time_frame": {"date_time": f"{time.isoformat()}+01:00"},
            },
        }
        for time, g, _ in _readings(person)
    ]
    (glucose_and_events(folder, person) / "cgm.csv").unlink()
    return save_json(folder / "cgm.json", points)


def long_rows(person):
    rows = [(time, "BloodGlucose", g, "mg/dL") for time, g, _ in _readings(person)]
    rows += [(time, "HeartRate", 70, "count/min") for time in person.readings["time"][::7]]
    rows += [(time, "carbs", grams, "g") for time, grams in _events(person, "carbs")]
    rows += [(time, "bolus", units, "U") for time, units in _events(person, "bolus")]
    return pd.DataFrame(rows, columns=["time", "metric", "value", "unit"])


def sas_transport(path, frame):
    """Version 5. Times become numbers of seconds since 1960, and numbers IBM's floats."""

    def ibm(number):
        if not number or np.isnan(number):
            return (b"." if number else b"\0").ljust(8, b"\0")
        power = math.floor(math.log2(number) / 4) + 1
        return bytes([64 + power]) + int(number / 16**power * 2**56).to_bytes(7)

    def header(name, numbers="0" * 30):
        return f"HEADER RECORD*******{name:8}HEADER RECORD!!!!!!!{numbers}  ".encode()

    def padded(content):
        return content + b" " * (-len(content) % 80)

    names, columns = b"", []
    for number, (name, cells) in enumerate(frame.items(), start=1):
        form = b"DATETIME" if cells.dtype.kind == "M" else b""
        cells = (cells - pd.Timestamp("1960")).dt.total_seconds() if form else cells
        kind, width = (1, 8) if cells.dtype.kind in "if" else (2, 24)
        columns.append([ibm(x) if kind == 1 else x.encode().ljust(width) for x in cells])
        about = struct.pack(
            ">hhhh8s40s8s", kind, 0, width, number, f"{name:8}".encode(), b" " * 40, form.ljust(8)
        )
        names += about.ljust(140, b"\0")
    made = "01JAN24:00:00:00"
    lines = [header("LIBRARY"), f"{'SAS     SAS     SASLIB  9.4':64}{made}{made:80}".encode()]
    lines += [header("MEMBER", "0" * 17 + "1600000000140"), header("DSCRPTR")]
    lines += [f"{'SAS     LB      SASDATA 9.4':64}{made}{made:80}".encode()]
    lines += [header("NAMESTR", f"{frame.shape[1]:010}" + "0" * 20), padded(names), header("OBS")]
    path.parent.mkdir(parents=True, exist_ok=True)
    path.write_bytes(
        b"".join([*lines, padded(b"".join(map(b"".join, zip(*columns, strict=True))))])
    )
    return path


def cdisc(folder, person):
    rows = long_rows(person).set_axis(["LBDTC", "LBTESTCD", "LBSTRESN", "LBSTRESU"], axis=1)
    rows["LBTESTCD"] = rows["LBTESTCD"].replace({"BloodGlucose": "GLUC"})
    return sas_transport(folder / "lb.xpt", rows.assign(STUDYID="T1", USUBJID=person.id))


def stata(folder, person):
    folder.mkdir(parents=True, exist_ok=True)
    long_rows(person).astype({"metric": "category"}).to_stata(folder / "a.dta", version=118)


def ohio_xml(path, person_id, **sections):
    """Each section is a list of events, and each event a mapping of its attributes."""

    def attribute(name, value):
        text = value.strftime("%d-%m-%Y %H:%M:%S") if isinstance(value, pd.Timestamp) else value
        return f"{name}={quoteattr(str(text))}"

    lines = [f'<patient id="{person_id}" weight="99" insulin_type="Novalog">']
    for section, events in sections.items():
        cells = (" ".join(attribute(*pair) for pair in event.items()) for event in events)
        lines += [f"<{section}>", *(f"  <event {text}/>" for text in cells), f"</{section}>"]
    return save(path, [*lines, "</patient>"])


def ohio(folder, person, test_start=None):
    """The training and the testing file. By default the last quarter is for testing."""
    times = person.readings["time"]
    test_start = test_start or times.iloc[len(times) * 3 // 4]
    hourly = person.events.get("basal", NOTHING) * 12
    sections = {
        "glucose_level": [{"ts": time, "value": f"{g:g}"} for time, g, _ in _readings(person)],
        "finger_stick": [{"ts": times.iloc[0], "value": 333}],
        "basal": [{"ts": t, "value": rate} for t, rate in hourly[hourly.diff() != 0].items()],
        "bolus": [
            {"ts_begin": time, "ts_end": time, "type": "normal", "dose": u, "bwz_carb_input": 77}
            for time, u in _events(person, "bolus")
        ],
        "meal": [{"ts": time, "type": "Lunch", "carbs": g} for time, g in _events(person, "carbs")],
        "basis_steps": [{"ts": time, "value": n} for time, n in _events(person, "activity")],
        "sleep": [],
    }
    for part, is_test in (("train", False), ("test", True)):
        chosen = {
            name: [x for x in events if (x.get("ts", x.get("ts_begin")) >= test_start) == is_test]
            for name, events in sections.items()
        }
        ohio_xml(folder / "2018" / part / f"{person.id}-ws-{part}ing.xml", person.id, **chosen)
    return folder
