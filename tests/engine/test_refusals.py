"""What is refused before Ray starts, and what is kept out of the record."""

import json
import socket
import subprocess
import sys

import pytest

from bglp.engine.credentials import redact
from bglp.engine.folder import lock_folder, results
from bglp.engine.lookup import run_folder
from bglp.engine.options import ClusterOptions
from bglp.errors import InputError
from bglp.utils.settings import build

CONFIG = {"seed": 0, "search": {"trials": 4, "prune": True}, "cluster": {"address": None}}


def enter(folder, config=CONFIG, data="one"):
    with lock_folder(folder, config, data) as identity:
        return identity


def test_a_resume_may_change_seeds_and_callbacks_that_a_release_held_fixed(tmp_path):
    first = enter(tmp_path)
    file = tmp_path / ".engine" / "identity.json"
    stored = json.loads(file.read_text())
    stored["settings"] |= {"seeds": 1, "search.concurrent": 4, "search.callbacks.a._target_": "a"}
    file.write_text(json.dumps(stored))
    search = CONFIG["search"] | {"concurrent": "auto", "callbacks": {"b": {"_target_": "b"}}}
    assert enter(tmp_path, CONFIG | {"seeds": 3, "search": search}).id == first.id


def test_a_resume_may_change_the_cluster_and_the_size_of_the_search(tmp_path):
    changed = CONFIG | {"search": {"trials": 9, "prune": True}, "cluster": {"address": "auto"}}
    assert enter(tmp_path).id == enter(tmp_path, changed).id
    assert "trials: 9" in (tmp_path / "config.yaml").read_text()


@pytest.mark.parametrize(
    ("change", "data", "message"),
    [
        ({"seed": 1}, "one", r"\(seed was 0 and is now 1\)"),
        ({"search": {"prune": False}}, "one", "search.prune was True and is now False"),
        ({"storey": [2]}, "one", r"storey was not set and is now \[2\]"),
        ({}, "two", "other data .*was one and is now two"),
    ],
)
def test_another_run_is_refused_and_the_folder_is_untouched(tmp_path, change, data, message):
    enter(tmp_path)
    before = (tmp_path / "config.yaml").read_text()
    with pytest.raises(InputError, match=message):
        enter(tmp_path, CONFIG | change, data)
    assert (tmp_path / "config.yaml").read_text() == before


def test_a_users_own_files_are_neither_overwritten_nor_logged(tmp_path):
    (tmp_path / "patients.csv").touch()
    identity = enter(tmp_path)
    (tmp_path / "mlruns").mkdir()
    kept = results(tmp_path, identity, excluding=[tmp_path / "mlruns" / "mlflow.db"])
    assert kept == [tmp_path / "config.yaml"]
    (tmp_path / "mlruns" / "config.yaml").touch()
    with pytest.raises(InputError, match="no run to resume"):
        enter(tmp_path / "mlruns")


@pytest.mark.parametrize(
    ("uri", "clean"),
    [
        ("postgresql://ann:secret@db:5432/runs", "postgresql://db:5432/runs"),
        ("postgresql://ann:se@c/r#et@db/runs", "postgresql://db/runs"),
        ("https://token@host/", "https://host/"),
        ("postgresql://db/runs?password=secret&ssl=1", "postgresql://db/runs?password=***&ssl=1"),
        ("http://host:5000/a@b", "http://host:5000/a@b"),
        ("sqlite:////home/ann@lab/mlflow.db", "sqlite:////home/ann@lab/mlflow.db"),
    ],
)
def test_credentials_are_removed(uri, clean):
    assert redact({"tracking": {"uri": uri}}) == {"tracking": {"uri": clean}}


@pytest.mark.parametrize(
    "settings", [{"address": "ray://head:10001"}, {"address": "head"}, {"gpus_per_trial": 2}]
)
def test_a_wrong_cluster_setting_is_named(settings):
    with pytest.raises(InputError, match=f"^cluster.{next(iter(settings))}="):
        build(ClusterOptions, settings, "cluster")


def test_a_run_is_a_folder_or_an_id_in_a_store_that_exists(tmp_path):
    assert run_folder(str(tmp_path)) == tmp_path
    with pytest.raises(InputError, match="neither an output folder nor an MLflow run id"):
        run_folder(tmp_path / "typo")
    with pytest.raises(InputError, match="no MLflow store"):
        run_folder("0" * 32, f"sqlite:///{tmp_path}/mlflow.db")
    assert list(tmp_path.iterdir()) == []


def test_a_cluster_that_does_not_answer_is_one_line(toy):
    with socket.socket() as closed:
        closed.bind(("127.0.0.1", 0))
        address = f"127.0.0.1:{closed.getsockname()[1]}"
        run = toy("alone", cluster={"address": address}).finish(code=1)
    assert run.output.startswith(f"error: cluster.address={address}: cannot join Ray there")
    assert run.output.count("\n") == 1


def test_the_settings_and_the_lookup_import_nothing_heavy():
    script = "import sys, bglp.engine.options, bglp.engine.lookup, bglp.ui; print(*sys.modules)"
    loaded = subprocess.check_output([sys.executable, "-c", script], text=True).split()
    assert {"ray", "mlflow", "optuna", "torch", "pandas"}.isdisjoint(loaded)
