"""Faults that take minutes to stage: repeated kills, and a tracking server that goes down."""

import json
import os
import random
import re
import shutil
import subprocess
import sys
import tempfile
import time
from pathlib import Path

import mlflow
import pandas as pd
import pytest
import requests

from bglp.engine.lookup import run_folder
from tests.processes import answers, free_port

pytestmark = pytest.mark.slow
TUNE = [
    sys.executable,
    "-m",
    "bglp.tune",
    "+experiment=glu_ensemble",
    "budget=smoke",
    "search=none",
]


def test_ten_kills_change_nothing(processes, home, family):
    def start(name):
        command = [*TUNE, f"output_dir={name}", f"store.path={name}-fits"]
        return processes.start(command, home / f"{name}.log", cwd=home)

    def fits(name):
        """A fit that was made again would be a new file."""
        files = (home / f"{name}-fits").rglob("*.safetensors")
        return {file.name: file.stat().st_ino for file in files}

    def children():
        return len(
            client.search_runs([client.get_experiment_by_name("glu_ensemble").experiment_id])
        )

    assert start("whole").wait() == 0, (home / "whole.log").read_text()
    client = mlflow.MlflowClient(f"sqlite:///{home}/mlflow.db")
    chance, total, finished = random.Random(0), len(fits("whole")), {}
    # Random points in the run's progress, since a resumed run races through what is done: two as
    # it starts, five among the fits, one as it writes its results, and two among MLflow's runs.
    logged = children()
    moments = [lambda: True] * 2
    moments += [
        lambda n=n: len(fits("broken")) >= n for n in sorted(chance.sample(range(total), 5))
    ]
    moments += [(home / "broken" / "predictions.parquet").exists]
    moments += [lambda n=n: children() >= logged + n for n in (2, 4)]
    for number, has_come in enumerate(moments):
        run = start("broken")
        processes.wait_until(has_come, seconds=900)
        time.sleep(chance.uniform(0, 6 if number < 2 else 0.1))
        assert run.poll() is None, (home / "broken.log").read_text()
        run.kill()
        run.wait()
        finished = fits("broken") | finished
    assert start("broken").wait() == 0, (home / "broken.log").read_text()

    whole, broken = (pd.read_parquet(home / n / "predictions.parquet") for n in ("whole", "broken"))
    pd.testing.assert_frame_equal(whole, broken, check_exact=True)
    assert fits("broken") == finished
    assert "Fits: 0 made" in (home / "broken.log").read_text()
    expected, found = (family(client, home / name)[1] for name in ("whole", "broken"))
    assert {name: run.data.metrics for name, run in found.items()} == {
        name: run.data.metrics for name, run in expected.items()
    }


@pytest.fixture
def postgres(processes):
    """The URI of a new database on a server of its own."""
    programs = sorted(Path("/usr/lib/postgresql").glob("*/bin"))
    if not programs:
        pytest.skip("needs Debian's postgresql package")
    folder, port = Path(tempfile.mkdtemp(prefix="postgres")), free_port()
    owner = {"cwd": folder}
    if os.geteuid() == 0:  # PostgreSQL refuses to run as root
        shutil.chown(folder, "postgres")
        owner["user"] = "postgres"
    create = [programs[-1] / "initdb", "-D", "data", "-U", "ann", "-A", "trust", "-E", "UTF8", "-N"]
    subprocess.run(create, check=True, capture_output=True, **owner)
    serve = [programs[-1] / "postgres", "-D", "data", "-h", "127.0.0.1", "-p", port, "-k", ""]
    server = processes.start(serve, folder / "log", **owner)
    processes.wait_until(lambda: "ready to accept" in (folder / "log").read_text())
    yield f"postgresql+psycopg2://ann:hunter2@127.0.0.1:{port}/postgres"
    processes.kill(server)
    shutil.rmtree(folder)


def test_a_server_that_restarts_midway_has_every_metric(postgres, processes, home, toy, family):
    def serve():
        command = [sys.executable, "-m", "mlflow", "server", "--host=127.0.0.1", f"--port={port}"]
        command += ["--workers=1", f"--backend-store-uri={postgres}"]
        env = os.environ | {"MLFLOW_SERVER_ENABLE_JOB_EXECUTION": "false"}
        server = processes.start(command, home / "server.log", cwd=home, env=env)
        processes.wait_until(lambda: answers(f"{url}/health"), seconds=600)
        return server

    def logged():
        experiment = client.get_experiment_by_name("toy")
        return len(client.search_runs([experiment.experiment_id])) if experiment else 0

    url = f"http://127.0.0.1:{(port := free_port())}"
    client = mlflow.MlflowClient(url)
    settings = {"search": {"trials": 30, "prune": False}, "toy": {"trial_seconds": 0.5}}
    settings["tracking"] = {"uri": url.replace("//", "//ann:hunter2@")}
    refused = toy("served", **settings).finish(code=1)
    assert re.search(f"error: cannot use MLflow at {url}: .*refused\n$", refused.output)

    server = serve()
    run = toy("served", **settings)
    processes.wait_until(lambda: logged() >= 5)
    processes.kill(server)
    processes.wait_until(lambda: "is down, so logging waits" in run.output)
    serve()
    run.finish()

    parent, children = family(client, run.folder)
    assert len(children) == 32
    for trial in run.trials.itertuples():
        child = children[f"trial {trial.trial}"]
        assert child.data.metrics["score"] == pytest.approx(trial.score)
        assert len(client.get_metric_history(child.info.run_id, "curve/loss")) == 3
    assert parent.data.metrics["best"] == pytest.approx(run.trials["score"].min())
    assert json.loads((run_folder(parent.info.run_id, url) / "toy.json").read_text()) == run.summary
    assert "hunter2" not in run.output + (run.folder / "config.yaml").read_text() + str(parent)

    direct = toy("direct", experiment="direct", tracking={"uri": postgres}).finish()
    assert set(family(client, direct.folder)[1]) == {"fixed", "tuned"}
    assert "hunter2" not in direct.output


def test_the_ui_and_a_logged_model_are_served_on_loopback(processes, home, toy, family):
    uri = f"sqlite:///{home}/served/mlflow.db"
    run = toy("shown", tracking={"uri": uri}).finish()
    parent, children = family(mlflow.MlflowClient(uri), run.folder)

    ui = [sys.executable, "-m", "bglp.ui", uri, "--port", port := free_port()]
    processes.start(ui, home / "ui.log", cwd=home)
    trials = f"http://127.0.0.1:{port}/get-artifact?path=trials.csv&run_uuid={parent.info.run_id}"
    processes.wait_until(lambda: answers(f"http://127.0.0.1:{port}/health"))
    assert requests.get(trials, timeout=60).text.startswith("study,trial")

    serve = [sys.executable, "-m", "mlflow", "models", "serve", "--env-manager", "local"]
    serve += ["-m", f"runs:/{children['fixed'].info.run_id}/model", "-p", port := free_port()]
    env = os.environ | {"MLFLOW_TRACKING_URI": uri, "PYTHONPATH": str(Path(__file__).parent)}
    env["PATH"] = os.pathsep.join([str(Path(sys.executable).parent), env["PATH"]])
    processes.start(serve, home / "model.log", cwd=home, env=env)
    processes.wait_until(lambda: answers(f"http://127.0.0.1:{port}/ping"))
    question = {"dataframe_records": [{"x": 4.0}]}
    answer = requests.post(f"http://127.0.0.1:{port}/invocations", json=question, timeout=60)
    assert answer.json() == {"predictions": [{"x": 8.0}]}
