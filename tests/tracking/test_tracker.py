"""The record in real MLflow stores, written without a cluster."""

import json
import logging
import os
import site
import subprocess
import sys
from contextlib import chdir
from pathlib import Path

import mlflow
import pandas as pd
import pytest
import requests

from bglp.engine.contract import Model, SystemRecord, Workload
from bglp.engine.folder import STATE, lock_folder, results
from bglp.engine.lookup import run_folder
from bglp.engine.tracking.address import Address
from bglp.engine.tracking.entries import parent_entry, system_entries
from bglp.engine.tracking.tracker import Tracker
from bglp.errors import InputError
from tests.processes import answers, free_port
from tests.releases.stored import RUN_ID, working_folder

pytestmark = pytest.mark.slow
LOADER = """\
from pathlib import Path

import bglp.utils.wording
import yaml

class Scaler:
    def __init__(self, folder):
        self.factor = yaml.safe_load(Path(folder, "factor.txt").read_text())

    def predict(self, table):
        return table * self.factor

_load_pyfunc = Scaler
"""


@pytest.fixture(scope="module", autouse=True)
def users_code(tmp_path_factory):
    package = tmp_path_factory.mktemp("code") / "lab"
    package.mkdir()
    for name, text in {"__init__": "", "scaling": LOADER, "private": "TOKEN = 1"}.items():
        (package / f"{name}.py").write_text(text)
    with pytest.MonkeyPatch.context() as patch:
        patch.syspath_prepend(package.parent)
        yield


def record(folder, address, rmse=3.0, experiment="toy"):
    """Records a run with one system, whose model doubles its input, and returns the run's id."""
    config = {"experiment": experiment, "seed": 0}
    workload = Workload(None, "f" * 32, "toy data", {}, print, modules=["lab.scaling"])
    with (
        lock_folder(folder, config, workload.fingerprint) as identity,
        Tracker(address, folder / STATE, 0) as tracker,
    ):
        tracker.begin(parent_entry(workload, config, identity, folder))
        (folder / "double").mkdir(exist_ok=True)
        (folder / "double" / "factor.txt").write_text("2")
        example = pd.DataFrame({"x": [1.0]})
        model = Model(folder / "double", "lab.scaling", example, 2 * example)
        system = SystemRecord("tuned", {"lags": [30]}, {}, {"rmse": rmse}, None, model)
        for entry in system_entries([system], ()):
            tracker.add(entry)
        tracker.attach(results(folder, identity, excluding=address.local_paths))
    return tracker.run_id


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
    assert (model.params, model.tags["system"]) == ({"lags": "[30]"}, "tuned")
    assert [(metric.key, metric.value) for metric in model.metrics] == [("rmse", 3)]
    assert tuned.data.metrics == {"rmse": 3}


def test_recording_and_looking_up_leave_the_process_as_it_was(recorded, home):
    assert recorded["same"]
    assert (recorded["found"] / "double" / "factor.txt").read_text() == "2"
    assert recorded["found"].is_relative_to(home / "mlruns")


def test_a_model_loads_by_mlflows_defaults_where_neither_bglp_nor_the_users_code_is(model, home):
    script = f"""
import importlib.util, json, sys, mlflow, pandas
model = mlflow.pyfunc.load_model("runs:/{model.source_run_id}/model")
for name in ("bglp.utils.wording", "lab.scaling"):
    assert "/model/code/" in sys.modules[name].__file__
assert not importlib.util.find_spec("lab.private")
print(json.dumps(list(model.predict(pandas.DataFrame({{"x": [4.0]}}))["x"])))
"""
    libraries = str(Path(mlflow.__file__).parents[1])
    # -S leaves out the hook by which an editable install is found.
    env = os.environ | {"PYTHONPATH": os.pathsep.join([libraries, *site.getsitepackages()])}
    command = [sys.executable, "-S", "-c", script]
    done = subprocess.run(command, cwd=home, env=env, capture_output=True, text=True)
    assert done.returncode == 0, done.stderr
    assert json.loads(done.stdout) == [8]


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
    assert len(list((home / "far away").rglob("MLmodel"))) == 1


def test_the_releases_store_takes_new_runs_beside_its_own(tmp_path, monkeypatch):
    monkeypatch.chdir(working_folder(tmp_path))
    run_id = record(tmp_path / "new", Address.of(None), experiment="multi_lag_stacking")
    client = mlflow.MlflowClient(f"sqlite:///{tmp_path}/mlruns/mlflow.db")
    old, new = (client.get_run(one).info.experiment_id for one in (RUN_ID, run_id))
    assert (old, len(client.search_logged_models([old]))) == (new, 1)
    assert not (tmp_path / "mlflow.db").exists()


def test_a_plain_mlflow_ui_shows_the_run_and_takes_another(recorded, home, processes):
    url = f"http://127.0.0.1:{(port := free_port())}"
    command = [sys.executable, "-m", "mlflow", "ui", "--workers=1", f"--port={port}"]
    env = Address.of(url).environment() | {"MLFLOW_SERVER_ENABLE_JOB_EXECUTION": "false"}
    del env["MLFLOW_TRACKING_URI"]
    processes.start(command, home / "ui.log", cwd=home, env=env)
    processes.wait_until(lambda: answers(f"{url}/health"))
    config = f"{url}/get-artifact?path=config.yaml&run_uuid={recorded['ids'][0]}"
    assert requests.get(config, timeout=60).text == "experiment: toy\nseed: 0\n"

    run_id = record(home / "served", Address.of(url), experiment="served")
    assert (run_folder(run_id, url) / "double" / "factor.txt").read_text() == "2"
    assert len(list((home / "mlartifacts").rglob("lab/scaling.py"))) == 1
