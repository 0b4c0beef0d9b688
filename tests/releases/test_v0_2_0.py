import json
import shutil
import subprocess
import sys
from pathlib import Path

import mlflow
import pandas as pd
import pytest

import bglp
from bglp import compare, predict
from bglp.config import configure
from bglp.engine.code_history import track_code
from bglp.engine.folder import STATE, lock_folder
from bglp.tasks.forecast.inference import pretrained, saved
from tests.releases.stored import OVERRIDES_2, RELEASE_2, RUN_IDS_2, working_folder
from tests.tasks.direct import assert_reproduces, prepare, read_forecasts

CONFIGS = RELEASE_2 / "my_conf"


@pytest.fixture(scope="module")
def folder(tmp_path_factory):
    return working_folder(tmp_path_factory.mktemp("study"), RELEASE_2)


@pytest.fixture
def study(folder, monkeypatch):
    monkeypatch.chdir(folder)
    monkeypatch.syspath_prepend(RELEASE_2)
    return folder


def predictions(run):
    return pd.read_parquet(Path(run, "predictions.parquet"))


@pytest.mark.parametrize(
    ("run", "system"),
    [
        *(("finished", name) for name in ("net", "lit", "svr", "together", "tuned")),
        ("started", "ridge"),
    ],
)
def test_a_saved_system_forecasts_what_it_did(study, run, system, capsys):
    forecasts = bglp.load(run, trust=True).predict("simulated.csv", system)
    assert_reproduces(predictions(run), system, forecasts)
    assert "changed" not in capsys.readouterr().out


def test_a_run_that_started_from_the_released_weights_is_not_mixed_with_todays(
    study, tmp_path, capsys
):
    """The test above shows that its saved system keeps them."""
    released = Path("started", saved.SYSTEMS_FOLDER, "ridge", saved.START, saved.WEIGHTS)
    assert released.read_bytes() != (pretrained.folder(5) / saved.WEIGHTS).read_bytes()

    job = configure(config_file=Path("started/config.yaml"))
    resumed = job.task.prepare(job.config["budget"], job.thinned, job.engine.search)
    track_code(Path(shutil.copy(Path("started", STATE, "choices.json"), tmp_path)), resumed.code)
    said = " ".join(capsys.readouterr().out.split())
    assert "start_from has changed, so its fits and trials are made again" in said


def test_a_run_forecasts_by_its_id(study):
    predict.main([RUN_IDS_2["finished"], "simulated.csv", "--trust", "--out", "forecasts.csv"])
    assert_reproduces(predictions("finished"), "tuned", read_forecasts(study / "forecasts.csv"))


def test_a_runs_tables_open(study):
    run = bglp.load("finished")
    assert run.leaderboard.set_index("system")["rmse_30"].round(2)["tuned"] == 10.04
    assert list(run.trials["trial"]) == list(range(6))
    assert set(run.split["part"]) == {"train", "validation", "test"}


def test_its_runs_can_be_compared(study, tmp_path):
    compare.main(["finished", "started", "--out", str(tmp_path / "both")])
    rmse = read_forecasts(tmp_path / "both" / "metrics.csv").query("metric == 'rmse'")
    # As the release printed them for persistence, tuned and the corrected pretrained forecaster.
    assert {13.05, 10.04, 9.27} <= set(rmse.groupby("system")["value"].mean().round(2))


@pytest.mark.parametrize(("run", "system"), [("finished", "lit"), ("started", "ridge")])
def test_an_mlflow_model_still_serves(study, run, system):
    [data] = study.glob(f"mlruns/*/models/*/artifacts/data/{system}")
    model = mlflow.pyfunc.load_model(data.parents[1])
    request = pd.read_csv("simulated.csv", dtype={"patient": str})
    assert_reproduces(predictions(run), system, model.predict(request))


def test_a_halted_run_is_the_same_run_by_its_command_and_by_its_config(study, tmp_path):
    """Settings that were added since then are accepted at their defaults."""
    then = json.loads(Path("halted", STATE, "identity.json").read_text())
    workload = prepare(*OVERRIDES_2, config_dirs=[CONFIGS])
    jobs = configure(OVERRIDES_2, [CONFIGS]), configure(config_file=Path("halted/config.yaml"))
    for number, job in enumerate(jobs):
        copy = shutil.copytree("halted", tmp_path / str(number))
        with lock_folder(copy, job.config, workload.fingerprint, job.defaults) as identity:
            assert identity.id == then["id"]


@pytest.mark.slow
def test_a_halted_run_keeps_its_trials_and_ends_as_the_release_did(tmp_path):
    working_folder(tmp_path, RELEASE_2)
    shutil.copy(RELEASE_2 / "released_models.py", tmp_path)
    command = [sys.executable, "-m", "bglp.tune", "--config-dir", CONFIGS, *OVERRIDES_2]
    done = subprocess.run(
        [*command, "output_dir=halted"], cwd=tmp_path, capture_output=True, text=True
    )
    assert done.returncode == 0, done.stdout + done.stderr
    assert f"MLflow run {RUN_IDS_2['halted']}" in done.stdout
    assert "afresh" not in done.stdout

    resumed, finished = (bglp.load(tmp_path / name) for name in ("halted", "finished"))
    columns = ["trial", "status", "score", *finished.trials.filter(like="params.")]
    pd.testing.assert_frame_equal(resumed.trials[columns], finished.trials[columns], atol=1e-3)
    tuned = resumed.predictions.query("system == 'tuned'")
    assert_reproduces(finished.predictions, "tuned", tuned)
