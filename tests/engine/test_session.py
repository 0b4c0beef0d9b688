"""Whole runs of the toy workload on a private Ray."""

import json
import re
import signal
import sqlite3
from contextlib import closing

import mlflow
import optuna
import pandas as pd
import psutil
import pytest
import yaml

from bglp.engine.lookup import run_folder
from tests.processes import outside_addresses, traced

pytestmark = pytest.mark.slow
FIRST = [{"x": 3, "n": 1}, {"fault": "raise"}, {"fault": "nan"}, {"fault": "silent"}]
SEARCH = {"trials": 16, "first": FIRST, "concurrent": 2}
TOY = {"studies": ["a", "007"], "trial_seconds": 0.02, "warn": True, "stream": True}


def stored_trials(folder):
    """The trials that have ended, by study and number, as Optuna reads them."""
    storage = optuna.storages.RDBStorage(f"sqlite:///{folder}/optuna.db")
    return {
        (name, trial.number): trial
        for name in optuna.get_all_study_names(storage)
        for trial in optuna.load_study(study_name=name, storage=storage).trials
        if trial.state.is_finished()
    }


def count_ended(folder):
    if not (folder / "optuna.db").exists():
        return 0
    with closing(sqlite3.connect(folder / "optuna.db", timeout=60)) as database:
        return database.execute("select count(datetime_complete) from trials").fetchone()[0]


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

    processes.wait_until(lambda: count_ended(killed.folder) >= 12)
    killed.process.send_signal(signal.SIGSTOP)
    rival = toy("broken", search=SEARCH, **settings).finish(code=1)
    orphans = psutil.Process(killed.process.pid).children(recursive=True)
    killed.process.kill()
    killed.process.wait()
    before = stored_trials(killed.folder)
    resumed = toy("broken", search=SEARCH, **settings)
    return {
        "whole": whole.finish(),
        "resumed": resumed.finish(),
        "rival": rival,
        "orphans": orphans,
        "before": before,
    }


@pytest.fixture(scope="module")
def uri(home):
    return f"sqlite:///{home}/mlflow.db"


@pytest.fixture(scope="module")
def client(runs, uri):
    return mlflow.MlflowClient(uri)


def test_jobs_come_back_in_order_and_each_fit_is_made_once(runs):
    whole = runs["whole"]
    assert [job["square"] for job in whole.summary["jobs"]] == [1, 4, 4, 9]
    assert {job["threads"] for job in whole.summary["jobs"]} == {"1"}
    assert whole.summary["imported"] == ["ray"]
    uses = 4 + (whole.trials["status"] != "failed").sum()
    assert f"Fits: 4 made, {uses - 4} reused" in whole.output  # the squares of 0, 1, 2 and 3


def test_faults_are_recorded_and_the_search_goes_on(runs):
    trials = runs["whole"].trials
    assert list(trials)[:6] == ["study", "trial", "status", "score", "seconds", "error"]
    assert trials.groupby("study").size().to_dict() == {"007": 16, "a": 16}
    first = trials[trials["study"] == "a"].head(4)
    assert list(first["status"]) == ["complete", "failed", "failed", "failed"]
    assert first["score"].iloc[0] == 1
    causes = ["ZeroDivisionError: as asked", "diverged to nan", "gave no score"]
    assert all(cause in error for cause, error in zip(causes, first["error"][1:], strict=True))
    done = trials[trials["status"] == "complete"]
    assert list(done["score"]) == pytest.approx((done["params.x"] - 3) ** 2 + done["params.n"] ** 2)
    assert "pruned" in set(trials["status"])


def test_the_terminal_has_no_library_noise(runs, uri):
    lines = runs["whole"].output.splitlines()
    ours = ("Ray:", "Searching:", "Squaring:", "Fits:", "Results:", "MLflow run", "Recording in")
    ours += ("note: 6 of 32", "note: study", "note: the gap")
    assert all(line.startswith(ours) for line in lines), lines
    assert f"-m bglp.ui {uri} --run " in lines[-1]


def test_nothing_but_loopback_is_contacted(runs, home):
    assert outside_addresses(home / "calls") == []


def test_a_killed_and_extended_search_equals_an_unbroken_one(runs):
    whole, resumed = runs["whole"].trials, runs["resumed"].trials
    pd.testing.assert_frame_equal(whole.drop(columns="seconds"), resumed.drop(columns="seconds"))
    assert 12 <= len(runs["before"]) < 28
    seconds = resumed.set_index(["study", "trial"])["seconds"]
    for key, trial in runs["before"].items():  # kept, and not run again
        assert seconds[key] == round(trial.user_attrs["outcome"]["trial"]["seconds"], 3)


@pytest.mark.parametrize("name", ["whole", "resumed"])
def test_optuna_has_each_trial_with_its_state_steps_and_parameters(runs, name):
    stored, table = stored_trials(runs[name].folder), runs[name].trials
    assert len(stored) == len(table)
    states = {"complete": "COMPLETE", "pruned": "PRUNED", "failed": "FAIL"}
    for row in table.rename(columns=lambda name: name.removeprefix("params.")).itertuples():
        trial = stored[row.study, row.trial]
        assert trial.state.name == states[row.status]
        if row.status != "failed":
            score = (row.x - 3) ** 2 + row.n**2
            steps = {0: score + 1} if row.status == "pruned" else {0: score + 1, 1: score}
            assert trial.intermediate_values == pytest.approx(steps)
            assert trial.params == pytest.approx({"x": row.x, "n": row.n})
            assert trial.value == pytest.approx(row.score)


def test_an_actor_passes_from_trial_to_trial(runs):
    outcomes = [t.user_attrs["outcome"] for t in stored_trials(runs["whole"].folder).values()]
    processes = {o["curves"]["pid"][0] for o in outcomes if o["trial"]["status"] == "complete"}
    assert len(processes) <= 6 < len(outcomes) / 4


def test_each_warning_of_a_worker_is_shown_once_and_kept(runs):
    whole = runs["whole"]
    kept = whole.summary["warnings"]
    assert sorted(kept[:2]) == ["study 007 is slow", "study a is slow"]
    assert len(kept) == 3 and re.fullmatch(r"the gap is 0\.(143|286|429)", kept[2])
    assert [whole.output.count(f"note: {warning}\n") for warning in kept] == [1, 1, 1]


def test_without_a_gpu_everything_is_on_cpus(runs):
    assert runs["whole"].summary["devices"] == ["cpu"] * 2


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
    [logged] = client.search_logged_models(
        [fixed.experiment_id], f"source_run_id = '{fixed.run_id}'"
    )
    model = mlflow.pyfunc.load_model(logged.artifact_location)
    assert model.metadata.signature.inputs.input_names() == ["x"]
    assert list(model.predict(pd.DataFrame({"x": [4.0]}))["x"]) == [8]


def test_a_run_id_leads_to_the_results(runs, client, family, uri):
    parent, children = family(client, runs["whole"].folder)
    folder = run_folder(parent.info.run_id, uri)
    names = {path.name for path in folder.iterdir()}
    assert names == {
        "config.yaml",
        "models",
        "optuna.db",
        "toy.json",
        "trials.csv",
        "importances.csv",
    }
    assert run_folder(children["tuned"].info.run_id, uri) == folder


def test_credentials_are_stored_nowhere(runs, home):
    config = yaml.safe_load((runs["whole"].folder / "config.yaml").read_text())
    assert config["note"] == "see postgresql://db/runs"
    files = [*runs["whole"].folder.rglob("*"), *(home / "mlruns").rglob("*"), runs["whole"].log]
    files.append(home / "mlflow.db")
    assert [file for file in files if file.is_file() and b"hunter2" in file.read_bytes()] == []
