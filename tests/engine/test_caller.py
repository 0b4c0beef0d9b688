"""The engine as a guest in someone's Python process. caller.py makes the runs."""

import json
import os
import sys
from pathlib import Path

import mlflow
import optuna
import pandas as pd
import pytest

from tests.processes import outside_addresses, traced

pytestmark = pytest.mark.slow


@pytest.fixture(scope="module")
def seen(processes, home):
    (home / "ray_bootstrap_config.yaml").write_text("{}")  # or the script's Ray looks for a cloud
    command = [*traced(home / "calls"), sys.executable, Path(__file__).with_name("caller.py")]
    env = os.environ | {"HOME": str(home), "RAY_USAGE_STATS_ENABLED": "0"}
    code = processes.start(command, home / "log", cwd=home, env=env).wait(timeout=900)
    assert code == 0, (home / "log").read_text()
    return json.loads((home / "caller.json").read_text())


def test_a_run_that_fits_nothing_is_recorded_without_ray(seen, home, family):
    assert "ray" not in json.loads((home / "idle" / "toy.json").read_text())["imported"]
    parent, children = family(mlflow.MlflowClient(f"sqlite:///{home}/mlflow.db"), home / "idle")
    assert (parent.info.run_id, set(children)) == (seen["ids"][0], {"fixed", "tuned"})


def test_the_process_is_left_as_it_was(seen):
    assert seen["changes"] == []
    assert not seen["left_connected"]


def test_a_private_ray_stays_on_loopback_though_ray_was_imported_first(seen, home):
    assert outside_addresses(home / "calls-of-private-ray") == []


def test_asha_stops_trials_and_optuna_shows_them_as_pruned(seen, home):
    trials = optuna.load_study(study_name="all", storage=f"sqlite:///{home}/asha/optuna.db").trials
    firsts = pd.Series([trial.intermediate_values[0] for trial in trials])
    # With a reduction factor of 2, ASHA stops a trial that is worse than the median so far.
    expected = firsts > firsts.expanding().median().shift()
    assert [trial.state.name == "PRUNED" for trial in trials] == list(expected)
    assert 0 < expected.sum() < len(trials) == 12


def test_a_callback_sees_each_trials_parameters_and_scores(seen, home):
    logs = [file.read_text().splitlines() for file in (home / "asha").glob("tune/*/result.json")]
    results = [json.loads(lines[0]) for lines in logs]
    assert sorted(result["config"]["bglp"]["number"] for result in results) == list(range(12))
    for result in results:
        config = result["config"]
        assert result["score"] == pytest.approx((config["x"] - 3) ** 2 + config["n"] ** 2 + 1)


@pytest.mark.parametrize("offset", [10, 200])
def test_an_edited_module_reaches_the_workers_and_replaces_old_scores(seen, home, offset):
    folder = home / f"edited-{offset}"
    assert list(pd.read_csv(folder / "trials.csv")["score"]) == [offset]
    assert json.loads((folder / "toy.json").read_text())["jobs"][0]["square"] == offset
    assert (home / "log").read_text().count("note: the code of mine has changed") == 1


def test_the_callers_ray_is_left_running_and_free_even_after_ctrl_c(seen):
    assert seen["still_serves"]
