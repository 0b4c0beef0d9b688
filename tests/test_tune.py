"""The commands as a user runs them: installed from a wheel, in another folder, on real Ray."""

import json
import os
import subprocess
import sys
from pathlib import Path

import mlflow
import pandas as pd
import pytest
import requests

from bglp.files import read_csv
from tests.cohorts import simulated_table
from tests.processes import answers, free_port, outside_addresses, traced
from tests.tasks.direct import assert_reproduces, read_forecasts

pytestmark = pytest.mark.slow
CHECKOUT = Path(__file__).parents[1]
IDS = ["<b>x</b>", "=1+1", "a/b", "007", "José"]
DATA = "my data (2024).csv"


def install(source, folder):
    """Builds a wheel, and returns an environment in which it comes before the checkout."""
    pip = [sys.executable, "-m", "pip", "install", "--no-deps", "--no-build-isolation"]
    subprocess.run([*pip, "--no-index", "--quiet", "--target", folder, source], check=True)
    path = os.pathsep.join([str(Path(sys.executable).parent), os.environ["PATH"]])
    return os.environ | {"PYTHONPATH": str(folder), "PATH": path}


@pytest.fixture(scope="module")
def env(home):
    return install(CHECKOUT, home / "installed")


def python(home, env, *arguments, prefix=()):
    command = [*prefix, sys.executable, *arguments]
    done = subprocess.run(command, cwd=home, env=env, capture_output=True, text=True)
    assert done.returncode == 0, done.stderr
    return done


@pytest.fixture(scope="module")
def run(home, env):
    simulated_table(IDS, days=3).to_csv(home / DATA, index=False)
    overrides = ["+experiment=glu_ensemble", "budget=smoke", "split.folds=2", "output_dir=out"]
    overrides += ["dataset=files", f"dataset.path={DATA}"]
    return python(home, env, "-m", "bglp.tune", *overrides, prefix=traced(home / "calls"))


@pytest.fixture(scope="module")
def predictions(run, home):
    return pd.read_parquet(home / "out" / "predictions.parquet")


@pytest.fixture(scope="module")
def uri(run, home):
    return f"sqlite:///{home}/mlflow.db"


@pytest.fixture(scope="module")
def recorded(uri, home, family):
    return family(mlflow.MlflowClient(uri), home / "out")


def test_the_installed_copy_is_the_one_under_test(home, env):
    code = "from bglp.config import CONFIG_DIR; print(CONFIG_DIR)"
    assert python(home, env, "-c", code).stdout.strip() == str(home / "installed/bglp/conf")


def test_the_wheel_holds_the_pretrained_forecaster(run, home, env):
    assert "José" in python(home, env, "-m", "bglp.predict", "pretrained", DATA).stdout


def test_the_terminal_tells_the_story_without_noise(run):
    assert run.stderr == ""
    for expected in (
        "Read 5 patients",
        "2 folds of unseen people",
        "skill 30",
        "-m bglp.ui sqlite",
    ):
        assert expected in run.stdout


def test_the_run_contacts_nothing_but_loopback(run, home):
    assert outside_addresses(home / "calls") == []


def test_the_folder_holds_what_the_interface_promises(predictions, home):
    assert " ".join(predictions) == (
        "patient system seed horizon_min origin y_true y_pred y_low y_high "
        "y_before_refit p_low low_alert after_meal"
    )
    assert {"persistence", "tuned", "soft_vote", "lasso_stack"} < set(predictions["system"])
    assert len(pd.read_csv(home / "out" / "trials.csv")) == 2 * 3

    metrics = read_csv(home / "out" / "metrics.csv", ["patient"]).query("metric == 'rmse'")
    squared = (predictions["y_pred"] - predictions["y_true"]) ** 2
    rmse = squared.groupby([predictions["patient"], predictions["system"]]).mean() ** 0.5
    found = metrics.set_index(["patient", "system"])["value"]
    assert found.to_dict() == pytest.approx(rmse.to_dict(), rel=1e-5)


def test_odd_ids_stay_text_everywhere(predictions, recorded, uri, home):
    assert set(predictions["patient"]) == set(IDS)
    page = (home / "out" / "report.html").read_text(encoding="utf-8")
    assert "&lt;b&gt;x&lt;/b&gt;" in page
    assert "<b>x</b>" not in page
    assert "\n=1+1" not in (home / "out" / "metrics.csv").read_text(encoding="utf-8")
    assert not list((home / "out").rglob("a"))

    tuned = recorded[1]["tuned"].info.run_id
    table = mlflow.MlflowClient(uri).download_artifacts(tuned, "by_subject.json", home)
    cells = json.loads(Path(table).read_text(encoding="utf-8"))["data"]
    assert set(IDS) < {cell for row in cells for cell in row}


def test_a_new_process_reproduces_the_forecasts_from_the_runs_id(predictions, recorded, home, env):
    python(home, env, "-m", "bglp.predict", recorded[0].info.run_id, DATA, "--out", "again.csv")
    assert_reproduces(predictions, "tuned", read_forecasts(home / "again.csv"))


def test_mlflow_serves_the_same_forecasts(predictions, recorded, uri, home, env, processes):
    port, system = free_port(), recorded[1]["linear_stack"].info.run_id
    serve = [sys.executable, "-m", "mlflow", "models", "serve", "--env-manager", "local"]
    serve += ["--host", "127.0.0.1", "--port", port, "--model-uri", f"runs:/{system}/model"]
    processes.start(serve, home / "serve.log", cwd=home, env=env | {"MLFLOW_TRACKING_URI": uri})
    processes.wait_until(lambda: answers(f"http://127.0.0.1:{port}/ping"))

    rows = pd.read_csv(home / DATA, dtype={"patient": str}).to_json(orient="records")
    question = {"dataframe_records": json.loads(rows)}
    answer = requests.post(f"http://127.0.0.1:{port}/invocations", json=question, timeout=120)
    assert answer.ok, answer.text
    assert_reproduces(predictions, "linear_stack", pd.DataFrame(answer.json()["predictions"]))


def test_installed_from_a_git_url_the_command_runs_in_any_folder(tmp_path):
    env = install(f"git+{CHECKOUT.as_uri()}", tmp_path / "installed")
    overrides = ["+experiment=best", "budget=smoke", "dataset.people=2", "output_dir=out"]
    assert "Starting from pretrained" in python(tmp_path, env, "-m", "bglp.tune", *overrides).stdout
    assert (tmp_path / "out" / "report.html").is_file()
