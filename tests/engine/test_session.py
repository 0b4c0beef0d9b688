"""Whole runs of the toy workload on a private Ray."""

import json
import re
import signal
import threading
import time
from contextlib import suppress

import mlflow
import pandas as pd
import psutil
import pytest
import yaml

from bglp.engine.lookup import run_folder
from tests.processes import outside_addresses, traced

FIRST = [{"x": 3, "n": 1}, {"fault": "raise"}, {"fault": "nan"}, {"fault": "memory"}]
SEARCH = {"trials": 16, "first": FIRST, "concurrent": 2}
TOY = {"studies": ["a", "007"], "trial_seconds": 0.02}


def watch_relays(driver, seen):
    while driver.returncode is None:
        with suppress(psutil.Error):
            for child in psutil.Process(driver.pid).children(recursive=True):
                if child.name().startswith(("ray::Relay", "ray::_Inner")):
                    seen.add(child.pid)
        time.sleep(0.25)


@pytest.fixture(scope="module")
def runs(toy, home, processes):
    """Two runs that start at once on a new SQLite store. One is unbroken and traced. The other
    has one worker, is killed, and is then resumed with more trials to make the same search."""
    note = "see postgresql://ann:hunter2@db/runs"
    whole = toy(
        "whole", traced(home / "calls"), search=SEARCH, toy=TOY, note=note, cluster={"workers": 2}
    )
    settings = {"toy": TOY, "cluster": {"workers": 1}}
    killed = toy("broken", search=SEARCH | {"trials": 14}, **settings)

    relays = set()
    threading.Thread(target=watch_relays, args=[whole.process, relays], daemon=True).start()

    journal = killed.folder / ".engine" / "trials.jsonl"
    processes.wait_until(lambda: journal.exists() and journal.read_text().count("\n") >= 12)
    killed.process.send_signal(signal.SIGSTOP)
    rival = toy("broken", search=SEARCH, **settings).finish(code=1)
    orphans = psutil.Process(killed.process.pid).children(recursive=True)
    killed.process.kill()
    killed.process.wait()
    before = [json.loads(line)["trial"] for line in journal.read_text().splitlines()]
    resumed = toy("broken", search=SEARCH, **settings)
    return {
        "whole": whole.finish(),
        "resumed": resumed.finish(),
        "rival": rival,
        "relays": relays,
        "orphans": orphans,
        "before": before,
    }


@pytest.fixture(scope="module")
def uri(home):
    return f"sqlite:///{home}/mlruns/mlflow.db"


@pytest.fixture(scope="module")
def client(runs, uri):
    return mlflow.MlflowClient(uri)


def test_jobs_come_back_in_order_and_each_fit_is_made_once(runs):
    whole = runs["whole"]
    assert [job["square"] for job in whole.summary["jobs"]] == [1, 4, 4, 9]
    assert {job["threads"] for job in whole.summary["jobs"]} == {"1"}
    assert whole.summary["imported"] == []
    uses = 4 + (whole.trials["status"] != "failed").sum()
    assert f"Fits: 4 made, {uses - 4} reused" in whole.output  # the squares of 0, 1, 2 and 3


def test_faults_are_recorded_and_the_search_goes_on(runs):
    trials = runs["whole"].trials
    assert list(trials)[:6] == ["study", "trial", "status", "score", "seconds", "error"]
    assert trials.groupby("study").size().to_dict() == {"007": 16, "a": 16}
    first = trials[trials["study"] == "a"].head(4)
    assert list(first["status"]) == ["complete", "failed", "failed", "failed"]
    assert first["score"].iloc[0] == 1
    causes = ["ZeroDivisionError: as asked", "diverged to nan", "MemoryError"]
    assert all(cause in error for cause, error in zip(causes, first["error"][1:], strict=True))
    done = trials[trials["status"] == "complete"]
    assert list(done["score"]) == pytest.approx((done["params.x"] - 3) ** 2 + done["params.n"] ** 2)
    assert "pruned" in set(trials["status"])


def test_the_terminal_has_no_library_noise(runs, uri):
    lines = runs["whole"].output.splitlines()
    ours = ("Ray:", "Searching:", "note: 6 of 32", "Squaring:", "Fits:", "Results:", "MLflow run")
    assert all(line.startswith(ours) for line in lines), lines
    assert lines[-1].endswith(f"-m bglp.ui {uri}")


def test_nothing_but_loopback_is_contacted(runs, home):
    assert outside_addresses(home / "calls") == []


def test_a_killed_and_extended_search_equals_an_unbroken_one(runs):
    whole, resumed = runs["whole"].trials, runs["resumed"].trials
    pd.testing.assert_frame_equal(whole.drop(columns="seconds"), resumed.drop(columns="seconds"))
    assert 12 <= len(runs["before"]) < 28
    seconds = resumed.set_index(["study", "trial"])["seconds"]
    for trial in runs["before"]:  # kept, and not run again
        assert seconds[trial["study"], trial["number"]] == round(trial["seconds"], 3)


def test_tune_reuses_its_actors(runs):
    assert 1 <= len(runs["relays"]) <= runs["whole"].summary["slots"]


def test_a_second_live_run_is_refused(runs):
    assert re.fullmatch("error: another run is using .*\n", runs["rival"].output)


def test_no_process_outlives_a_killed_driver(runs, processes):
    def has_ended(process):
        try:
            return not process.is_running() or process.status() == psutil.STATUS_ZOMBIE
        except psutil.NoSuchProcess:
            return True

    assert len(runs["orphans"]) >= 4
    processes.wait_until(lambda: all(map(has_ended, runs["orphans"])), seconds=15)


@pytest.mark.parametrize("name", ["whole", "resumed"])
def test_mlflow_has_every_run_once(runs, client, family, name):
    parent, children = family(client, runs[name].folder)
    trials = {f"trial {number} of {study}" for number in range(16) for study in ("a", "007")}
    assert set(children) == trials | {"fixed", "tuned"}
    assert (parent.info.status, parent.info.run_name) == ("FINISHED", "toy on toy data, seed 0")
    assert parent.data.tags["search.trials"] == "16"
    assert parent.inputs.dataset_inputs[0].dataset.name == "toy data"
    first = children["trial 0 of a"]
    assert (first.data.params, first.data.metrics["score"]) == ({"x": "3", "n": "1"}, 1)
    curve = client.get_metric_history(first.info.run_id, "curve/loss")
    assert sorted((point.step, point.value) for point in curve) == [(0, 3), (1, 2), (2, 1)]
    assert children["trial 1 of a"].info.status == "FAILED"


def test_subjects_keep_their_ids_and_the_model_loads(runs, client, family, monkeypatch, request):
    fixed = family(client, runs["whole"].folder)[1]["fixed"].info
    table = json.loads(mlflow.artifacts.load_text(f"{fixed.artifact_uri}/by_subject.json"))
    assert table["columns"] == ["step", "subject", "rmse", "a+b %"]
    assert [row[1] for row in table["data"]] == ["<b>x</b>", "=1+1", "a/b", "007", "José"]
    points = client.get_metric_history(fixed.run_id, "by_subject/rmse")
    assert {point.step: point.value for point in points} == {0: 1, 1: 2, 2: 3, 3: 4, 4: 5}

    monkeypatch.syspath_prepend(request.path.parent)
    model = mlflow.pyfunc.load_model(f"{fixed.artifact_uri}/model")
    assert model.metadata.signature.inputs.input_names() == ["x"]
    assert list(model.predict(pd.DataFrame({"x": [4.0]}))["x"]) == [8]


def test_a_run_id_leads_to_the_results(runs, client, family, uri):
    parent, children = family(client, runs["whole"].folder)
    folder = run_folder(parent.info.run_id, uri)
    names = {path.name for path in folder.iterdir()}
    assert names == {"config.yaml", "models", "toy.json", "trials.csv"}
    assert run_folder(children["tuned"].info.run_id, uri) == folder


def test_credentials_are_stored_nowhere(runs, home):
    config = yaml.safe_load((runs["whole"].folder / "config.yaml").read_text())
    assert config["note"] == "see postgresql://db/runs"
    files = [*runs["whole"].folder.rglob("*"), *(home / "mlruns").rglob("*"), runs["whole"].log]
    assert [file for file in files if file.is_file() and b"hunter2" in file.read_bytes()] == []
