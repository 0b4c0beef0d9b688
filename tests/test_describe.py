import subprocess
import sys

import pytest
from rich.console import Console

from bglp import files
from bglp.data.datasets import Demo
from bglp.describe import main
from bglp.utils import terminal
from tests.data import writers


def test_the_row_and_the_csv(tmp_path, capsys):
    times = [f"03/04/2024 10:{minute:02}" for minute in (0, 5, 10, 10, 30, 35)]
    lines = [f"=1+1,{t},{g}" for t, g in zip(times, [5, 11, 6, 6, 0.5, 7], strict=True)]
    path = writers.save(tmp_path / "a.csv", ["id,time,gl", *lines])
    main([str(path), "--date-order", "mdy", "--csv", str(tmp_path / "out.csv")])
    assert (
        "=1+1 plain table mmol/L mdy 5 min 2024-03-04 10:00 2024-03-04 10:35 4 1 75% "
        "repeated reading: 1; under 20 mg/dL: 1"
    ) in " ".join(capsys.readouterr().out.split())
    written = files.read_csv(tmp_path / "out.csv", ["patient"])
    assert list(written)[:3] == ["patient", "time", "glucose"]
    assert written.iloc[0, :3].tolist() == ["=1+1", "2024-03-04T10:00:00", 90.08]


def test_the_events_are_written_and_can_be_read_beside_the_readings(tmp_path, capsys):
    lines = [
        "time,gl,Rate,KH,pulse",
        "2024-03-04 10:00,100,1.2,,60",
        "2024-03-04 10:05,104,,4.5,61",
    ]
    path = writers.save(tmp_path / "a.csv", lines)
    outputs = ["--events", str(tmp_path / "out/e.csv"), "--csv", str(tmp_path / "out/r.csv")]
    main([str(path), "--columns", "rate=basal U/h", "--columns", "KH=carbs 10g", *outputs])
    assert "not used unless preprocess.inputs names them: pulse" in capsys.readouterr().out
    assert (tmp_path / "out/e.csv").read_text().splitlines() == [
        "patient,time,kind,amount",
        "a,2024-03-04T10:05:00,carbs,45.0",
        "a,2024-03-04T10:05:00,basal,0.1",
    ]
    events = writers.read_one(tmp_path / "out").events
    assert {kind: x.tolist() for kind, x in events.items()} == {"carbs": [45], "basal": [0.1]}


def test_a_month_first_file_of_three_days_stays_in_march(tmp_path, capsys):
    times, values = writers.series("2024-03-04", 3 * 288)
    main([str(writers.table(tmp_path / "a.csv", times, values, spelling="%m/%d/%Y %I:%M %p"))])
    shown = " ".join(capsys.readouterr().out.split())
    assert "mdy 5 min 2024-03-04 00:00 2024-03-06 23:55 864 0" in shown


def test_no_cell_is_broken_up_in_a_narrow_terminal(tmp_path, capsys, monkeypatch):
    narrow = Console(force_terminal=True, width=80, color_system=None)
    monkeypatch.setattr(terminal, "console", narrow)
    main(
        [
            str(
                writers.clarity(
                    tmp_path / "first_export.csv", Demo(people=1, days=1).load().people[0]
                )
            )
        ]
    )
    shown = capsys.readouterr().out
    assert max(map(len, shown.splitlines())) <= 80
    for cell in ("first_export", "Dexcom Clarity", "2024-01-01 00:00", "calibration: 1"):
        assert cell in shown


def test_nothing_that_identifies_a_person_is_shown(tmp_path, capsys):
    people = Demo(people=4, days=2).load().people
    formats = (writers.clarity, writers.libreview, writers.carelink, writers.nightscout)
    for write, person in zip(formats, people, strict=True):
        write(tmp_path / "in" / person.id, person)
    writers.save(tmp_path / "in/cut.csv", [f"{writers.NAME},{writers.BORN}", "a,b"])
    main([str(tmp_path / "in"), "--csv", str(tmp_path / "out.csv")])
    shown = capsys.readouterr().out + (tmp_path / "out.csv").read_text()
    shown += repr(writers.read(tmp_path / "in"))
    assert all(person.id in shown for person in people)
    for secret in (writers.NAME, writers.SURNAME, writers.BORN, writers.SERIAL):
        assert secret not in shown


@pytest.mark.parametrize(
    ("flags", "message"),
    [
        (["--unit", "g/L"], "error: --unit='g/L': should be 'mg/dL' or 'mmol/L'"),
        (["--timezone", "../x"], "error: --timezone='../x': should be a time zone"),
        (["--encoding", "hex"], "error: --encoding='hex': should be an encoding"),
        (["--columns", "a=carbs U"], "error: --columns.*carbs takes g"),
        (["--columns", "meal=carbs"], "no table that was read has a column 'meal'"),
        (["--events", "a.csv"], "would overwrite a file that is being read"),
        (["--csv", "a.csv"], "would overwrite a file that is being read"),
    ],
)
def test_bad_flags(tmp_path, monkeypatch, flags, message):
    monkeypatch.chdir(tmp_path)
    before = writers.table(tmp_path / "a.csv", *writers.series()).read_text()
    with pytest.raises(SystemExit, match=message):
        main(["a.csv", *flags])
    assert (tmp_path / "a.csv").read_text() == before


def test_it_imports_nothing_heavy(tmp_path):
    path = writers.table(tmp_path / "a.csv", *writers.series())
    command = [sys.executable, "-X", "importtime", "-m", "bglp.describe", path]
    log = subprocess.run(command, capture_output=True, text=True, check=True).stderr
    imported = {line.split("|")[-1].strip() for line in log.splitlines()}
    assert "pandas" in imported
    assert not imported & {"torch", "ray", "mlflow", "sklearn", "scipy"}
