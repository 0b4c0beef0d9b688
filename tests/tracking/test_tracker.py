"""The record in real MLflow stores, written without a cluster."""

import logging
import os
import re
import shutil
import signal
import subprocess
import sys
import zipfile
from contextlib import chdir
from dataclasses import replace
from pathlib import Path

import mlflow
import pandas as pd
import psutil
import pytest

from bglp.engine.contract import Point
from bglp.engine.folder import STATE
from bglp.engine.lookup import run_folder
from bglp.engine.tracking.address import Address, local_path
from bglp.engine.tracking.entries import Entry
from bglp.engine.tracking.recorder import Recorder
from bglp.engine.tracking.store import open_store
from bglp.engine.tracking.tracker import Tracker
from bglp.errors import InputError
from tests.processes import free_port
from tests.releases.stored import RELEASE_2, RUN_ID, working_folder
from tests.tracking.recording import STUDY, SUBJECTS, outcome, record, recording, system

pytestmark = [pytest.mark.slow, pytest.mark.usefixtures("users_code")]
QUIET = ["--disable-quic", "--disable-background-networking", "--disable-component-update"]


def state_of_the_process():
    loggers = logging.getLogger(), logging.getLogger("mlflow")
    return dict(os.environ), [(logger.level, list(logger.handlers)) for logger in loggers]


@pytest.fixture(scope="module")
def recorded(home):
    """A run in the default store, resumed once with a better system, and then looked up."""
    with chdir(home):
        before = state_of_the_process()
        ids = [record(home / "out", Address.of(None), rmse) for rmse in (4.0, 3.0)]
        return {"ids": ids, "found": run_folder(ids[0]), "same": before == state_of_the_process()}


@pytest.fixture(scope="module")
def client(recorded, home):
    return mlflow.MlflowClient(f"sqlite:///{home}/mlflow.db")


@pytest.fixture(scope="module")
def model(client):
    [only] = client.search_logged_models([client.get_experiment_by_name("toy").experiment_id])
    return only


def test_a_resume_keeps_its_run_and_replaces_its_model(recorded, client, model, family, home):
    parent, children = family(client, home / "out")
    assert recorded["ids"] == [parent.info.run_id] * 2
    tuned = client.get_run(children["tuned"].info.run_id)
    assert [output.model_id for output in tuned.outputs.model_outputs] == [model.model_id]
    assert (model.status, model.source_run_id) == ("READY", tuned.info.run_id)
    assert (model.name, model.params) == ("tuned", {"lags": "[30]", "made_of": "one gru"})
    assert model.tags["announced"] == "carbs"
    assert [(metric.key, metric.value) for metric in model.metrics] == [("rmse", 3)]
    assert (tuned.data.metrics["rmse"], tuned.data.metrics["curve/gru"]) == (3, 4)
    assert len(client.get_metric_history(tuned.info.run_id, "rmse")) == 1
    statuses = [children[f"trial {number}"].info.status for number in range(3)]
    assert statuses == ["FINISHED", "KILLED", "FAILED"]


def test_recording_and_looking_up_leave_the_process_as_it_was(recorded, home):
    assert recorded["same"]
    assert (recorded["found"] / "double" / "factor.txt").read_text() == "2"
    assert recorded["found"].is_relative_to(home / "mlruns")


def test_a_model_is_eight_files_and_loads_by_its_run_and_by_its_id(model, home):
    files = [path for path in local_path(model.artifact_location).rglob("*") if path.is_file()]
    assert len(files) <= 8
    [archive] = [file for file in files if file.suffix == ".zip"]
    assert {"bglp/files.py", "lab/scaling.py"} < set(zipfile.ZipFile(archive).namelist())
    script = f"""
import mlflow, pandas
for uri in ("runs:/{model.source_run_id}/model", "models:/{model.model_id}"):
    print(mlflow.pyfunc.load_model(uri).predict(pandas.DataFrame({{"x": [4.0]}}))["x"].item())
"""
    done = subprocess.run([sys.executable, "-c", script], cwd=home, capture_output=True, text=True)
    assert done.stdout.split() == ["8.0", "8.0"], done.stderr


def test_curves_appear_while_they_are_drawn_and_sigterm_closes_the_run(
    client, home, family, processes
):
    def curves():
        runs = client.search_runs([experiment.experiment_id], "attributes.status = 'RUNNING'")
        return {run.info.run_name: run.data.metrics.get("curve/gru") for run in runs}

    def interrupted_run():
        with recording(home / "live", Address.of(client.tracking_uri)) as (recorder, _):
            recorder.job_plotted("Fitting", 0, [Point("gru", 0, 20)])
            recorder.job_plotted("Fitting", 1, [Point("gru", 1, 99)])
            for number in (0, 1):
                recorder.trial_started(STUDY, number, {"learner": "gru"})
                recorder.trial_plotted(STUDY, number, [Point("gru", 0, 30 + number)])
            live = {"toy on toy data, seed 0": 20, "trial 0": 30, "trial 1": 31}
            processes.wait_until(lambda: curves() == live)
            recorder.trial_ended(STUDY, outcome(0, gru=[30, 25]))
            for child in psutil.Process().children():
                if "bglp.engine.tracking.writer" in child.cmdline():
                    child.send_signal(signal.SIGTERM)
            raise SystemExit

    experiment = client.get_experiment_by_name("toy")
    with pytest.raises(SystemExit):
        interrupted_run()
    parent, children = family(client, home / "live")
    assert (parent.info.status, list(children)) == ("KILLED", ["trial 0"])
    curve = client.get_metric_history(children["trial 0"].info.run_id, "curve/gru")
    assert sorted((point.step, point.value) for point in curve) == [(0, 30), (1, 25)]


def test_a_new_database_is_closed_before_it_is_renamed(tmp_path, monkeypatch):
    def rename(path, target):
        renamed.append([f.path for f in psutil.Process().open_files() if f.path == str(path)])
        path.rename(target)

    renamed, address = [], Address.of(str(tmp_path / "new.db"))
    monkeypatch.setenv("MLFLOW_TRACKING_URI", address.uri)
    monkeypatch.setattr(Path, "replace", rename)
    open_store(address)
    assert renamed == [[]]


def test_a_model_requires_the_libraries_and_not_bglp(model):
    pins = mlflow.artifacts.load_text(f"{model.artifact_location}/requirements.txt").split()
    versions = dict(pin.split("==") for pin in pins)
    assert {"mlflow", "torch", "pyyaml"} <= set(versions)  # the user's module imports yaml
    assert not {"bglp", "lab", "ray", "pytest"} & set(versions)
    assert (versions["pandas"], "+" in versions["torch"]) == (pd.__version__, False)


def test_an_earlier_default_store_is_kept(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    assert Address.of(None).file == tmp_path / "mlflow.db"
    (tmp_path / "mlruns").mkdir()
    for name in ("mlruns/mlflow.db", "mlflow.db"):
        (tmp_path / name).touch()
    assert Address.of(None).local_paths == [
        tmp_path / "mlruns" / n for n in ("mlflow.db", "artifacts")
    ]


@pytest.mark.parametrize(
    ("given", "handed_on"),
    [
        ("databricks", "databricks"),
        ("databricks://profile", "databricks://profile"),
        ("arn:aws:sagemaker:eu:1:server/a", "arn:aws:sagemaker:eu:1:server/a"),
        ("mysql+pymysql://ann:pw@db/runs", "mysql+pymysql://ann:pw@db/runs"),
        ("https://ann:pw@host/mlflow", "https://host/mlflow"),
        ("sqlite:///a.db?timeout=30", "sqlite:///{here}/a.db?timeout=30"),
        ("./my runs", "file://{here}/my%20runs"),
    ],
)
def test_any_uri_is_handed_on(given, handed_on, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    address = Address.of(given)
    assert address.environment()["MLFLOW_TRACKING_URI"] == handed_on.format(here=tmp_path)
    assert "pw" not in f"{address} {address!r} {address.how_to_open('')}"


def test_mlflow_decides_what_is_a_store(tmp_path, monkeypatch):
    with pytest.raises(InputError, match=r"cannot use MLflow at ftp://host: .*ftp") as refusal:
        record(tmp_path / "a", Address.of("ftp://ann:hunter2@host"))
    assert "hunter2" not in str(refusal.value)

    uri = str(tmp_path / "files")
    with pytest.raises(InputError, match="MLFLOW_ALLOW_FILE_STORE=true"):
        record(tmp_path / "a", Address.of(uri))
    monkeypatch.setenv("MLFLOW_ALLOW_FILE_STORE", "true")
    found = run_folder(record(tmp_path / "a", Address.of(uri)), uri)
    assert found.is_relative_to(uri)
    assert (found / "config.yaml").is_file()


def test_artifacts_go_where_the_setting_says_or_nowhere(recorded, home, monkeypatch):
    monkeypatch.chdir(home)
    address = Address.of(None, "far away")
    with pytest.raises(InputError, match=r"toy keeps its artifacts in .*MLFLOW_EXPERIMENT_NAME"):
        record(home / "moved", address)
    monkeypatch.setenv("MLFLOW_EXPERIMENT_NAME", "another")
    run_id = record(home / "moved", address)
    assert (home / "far away" / run_id / "artifacts" / "config.yaml").is_file()
    assert len(list((home / "far away" / "models").rglob("MLmodel"))) == 1


def test_the_releases_store_takes_new_runs_beside_its_own(tmp_path, monkeypatch):
    monkeypatch.chdir(working_folder(tmp_path))
    run_id = record(tmp_path / "new", Address.of(None), experiment="multi_lag_stacking")
    client = mlflow.MlflowClient(f"sqlite:///{tmp_path}/mlruns/mlflow.db")
    old, new = (client.get_run(one).info.experiment_id for one in (RUN_ID, run_id))
    assert (old, len(client.search_logged_models([old]))) == (new, 1)
    assert not (tmp_path / "mlflow.db").exists()


def test_a_resume_keeps_an_earlier_releases_model_and_what_a_reader_wrote(tmp_path, family):
    folder = working_folder(tmp_path, RELEASE_2) / "finished"
    client = mlflow.MlflowClient(uri := f"sqlite:///{tmp_path}/mlflow.db")
    parent, children = family(client, folder)
    before = client.get_run(children["tuned"].info.run_id)
    client.set_tag(parent.info.run_id, "mlflow.note.content", "my own words")

    means = {key: value for key, value in before.data.metrics.items() if "/" not in key}
    now = replace(system(folder), metrics=means, by_subject=None)
    (folder / "summary.md").write_text("the answer")
    with Tracker(Address.of(uri), folder / STATE, 0) as tracker:
        recorder = Recorder(tracker, Entry(parent.data.tags["bglp.key"], "", {}, parent.data.tags))
        recorder.record([now], {})
        recorder.attach([folder / "summary.md"])

    parent, children = family(client, folder)
    after = client.get_run(children["tuned"].info.run_id)
    assert (after.info.run_id, after.data.params["made_of"]) == (before.info.run_id, "one gru")
    assert after.outputs == before.outputs
    assert client.get_logged_model(after.outputs.model_outputs[0].model_id).name == "model"
    assert parent.data.tags["mlflow.note.content"] == "my own words"


def test_the_printed_link_opens_the_run_with_its_answer(recorded, client, family, home, processes):
    chromium = shutil.which("chromium") or shutil.which("chromium-browser")
    if chromium is None:
        pytest.skip("no chromium on PATH")
    run_id, log = recorded["ids"][0], home / "ui.log"
    command = [sys.executable, "-m", "bglp.ui", "mlflow.db", "--run", run_id, "--port", free_port()]
    processes.start(command, log, cwd=home)
    link = processes.wait_until(lambda: re.search(r"Open (\S+)", log.read_text()))[1]
    tuned = family(client, home / "out")[1]["tuned"].info.run_id

    with pytest.importorskip("playwright.sync_api").sync_playwright() as playwright:
        page = playwright.chromium.launch(executable_path=chromium, args=QUIET).new_page()
        page.route(re.compile(r"^(?!http://127\.0\.0\.1:)"), lambda route: route.abort())
        page.set_default_timeout(120_000)
        page.goto(link)
        page.get_by_text("tuned is best.").wait_for()
        assert page.get_by_role("cell", name="3.00", exact=True).is_visible()

        page.goto(link.replace(run_id, tuned))
        page.get_by_text("Made of:").wait_for()
        assert page.get_by_text("Rests on announced inputs").is_visible()
        rows = page.locator("table", has=page.locator("th", has_text="subject")).locator("tbody tr")
        assert [*map(str.strip, rows.locator("td:first-child").all_inner_texts())] == [*SUBJECTS]
