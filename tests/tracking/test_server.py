"""The record in a real MLflow server, behind a proxy that counts, refuses or holds requests."""

import os
import re
import site
import sys
import threading
import time
from pathlib import Path

import mlflow
import pytest
import requests

from bglp.engine.lookup import run_folder
from bglp.engine.tracking import tracker
from bglp.engine.tracking.address import Address
from bglp.errors import InputError
from experiments.benchmarks.slow_server import mlflow_server, proxy
from tests.processes import answers, free_port
from tests.tracking.recording import record, recording, system

pytestmark = [pytest.mark.slow, pytest.mark.usefixtures("users_code")]


@pytest.fixture(scope="module")
def port(home):
    with mlflow_server(home) as port:
        yield port


@pytest.fixture(scope="module")
def client(port):
    return mlflow.MlflowClient(f"http://127.0.0.1:{port}")


@pytest.fixture(scope="module")
def counted(port, home):
    """A run with a model and 24 files. Returns its requests, and the most that overlapped."""
    paths, waiting, overlaps = [], set(), [0]

    def count(path):
        paths.append(path)
        waiting.add(path)
        overlaps.append(len(waiting))
        time.sleep(0.2 if "figure" in path else 0)
        waiting.discard(path)

    with proxy(port, count) as url, recording(home / "out", Address.of(url)) as (recorder, _):
        recorder.record([system(home / "out")], {"tuned.rmse": 3})
        for number in range(24):
            (home / "out" / f"figure {number}.svg").write_text(str(number))
    return paths, max(overlaps)


def test_a_model_takes_few_requests_and_files_go_together(counted, client, family, home):
    paths, most_at_once = counted
    assert len(paths) - 24 < 60
    assert most_at_once > 1
    parent, _ = family(client, home / "out")
    folder = run_folder(parent.info.run_id, client.tracking_uri)
    assert [(folder / f"figure {n}.svg").read_text() for n in range(24)] == [*map(str, range(24))]


def test_a_model_is_served_with_params_where_neither_bglp_nor_the_users_code_is(
    counted, client, family, home, processes
):
    model = f"runs:/{family(client, home / 'out')[1]['tuned'].info.run_id}/model"
    folder = mlflow.artifacts.download_artifacts(
        model, dst_path=str(home / "got"), tracking_uri=client.tracking_uri
    )
    script = f"""
import importlib.util, sys, mlflow, uvicorn
from mlflow.pyfunc import scoring_server
assert not any(getattr(importlib.util.find_spec(name), "origin", None) for name in ("bglp", "lab"))
model = mlflow.pyfunc.load_model({folder!r})
assert model.metadata.metadata == {{"announced": "carbs"}}
assert not importlib.util.find_spec("lab.private")
uvicorn.run(scoring_server.init(model), host="127.0.0.1", port={(port := free_port())})
"""
    libraries = str(Path(mlflow.__file__).parents[1])
    # -S leaves out the hook by which an editable install is found.
    env = os.environ | {"PYTHONPATH": os.pathsep.join([libraries, *site.getsitepackages()])}
    command, log = [sys.executable, "-S", "-c", script], home / "model.log"
    server = processes.start(command, log, cwd=home, env=env)
    url = f"http://127.0.0.1:{port}"
    processes.wait_until(lambda: server.poll() is not None or answers(f"{url}/ping"))
    assert server.poll() is None, log.read_text()
    for params, expected in ({}, 8), ({"params": {"offset": 0.5}}, 8.5):
        question = {"dataframe_records": [{"x": 4.0}], **params}
        answer = requests.post(f"{url}/invocations", json=question, timeout=60)
        assert answer.json() == {"predictions": [{"x": expected}]}


def test_a_server_without_logged_models_has_the_metrics_and_the_model(
    port, client, family, home, capsys
):
    with proxy(port, lambda path: 404 if "logged-models" in path else None) as url:
        for rmse in (4.0, 3.0):
            record(home / "older", Address.of(url), rmse)
    assert "has no logged models" in capsys.readouterr().out
    tuned = family(client, home / "older")[1]["tuned"]
    assert (tuned.info.status, tuned.data.metrics["rmse"]) == ("FINISHED", 3)
    assert "model/MLmodel" in [f.path for f in client.list_artifacts(tuned.info.run_id, "model")]


def test_a_server_that_hangs_at_a_model_ends_the_wait_and_has_the_metrics(
    port, client, family, home, monkeypatch, capsys
):
    def hang(path):
        if "logged-models" in path and not released.is_set():
            monkeypatch.setattr(tracker, "_SECONDS_FOR_AN_ANSWER", 1)
            released.wait()
            return 504
        return None

    released, patience = threading.Event(), tracker._SECONDS_FOR_AN_ANSWER
    monkeypatch.setattr(tracker, "_SECONDS_BEFORE_A_BAR", 0)
    with proxy(port, hang) as url:
        with pytest.raises(InputError, match=r"has not answered for .* the same command records"):
            record(home / "hung", Address.of(url), experiment="hung")
        released.set()
        monkeypatch.setattr(tracker, "_SECONDS_FOR_AN_ANSWER", patience)
        experiment = client.get_experiment_by_name("hung").experiment_id
        [before] = client.search_runs([experiment], "metrics.rmse = 3")
        record(home / "hung", Address.of(url), experiment="hung")
    assert re.search(r"Recording in MLflow: (\d+)/\1 in", capsys.readouterr().out)
    assert family(client, home / "hung")[1]["tuned"].info.run_id == before.info.run_id
    assert [model.status for model in client.search_logged_models([experiment])] == ["READY"]
