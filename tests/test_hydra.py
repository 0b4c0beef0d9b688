"""Hydra's flags, a run's own config, and settings from Python. Only the slow tests train."""

import json
import shutil
import subprocess
import sys
from dataclasses import dataclass
from pathlib import Path

import hydra
import numpy as np
import pandas as pd
import pytest
import yaml
from hydra.core.config_store import ConfigStore
from hydra.core.global_hydra import GlobalHydra
from hydra.core.hydra_config import HydraConfig
from omegaconf import OmegaConf

from bglp import __main__ as installed
from bglp.config import ConfiguredRun, configure
from bglp.engine.credentials import redact
from bglp.engine.folder import HEADLINE, STATE, flatten, lock_folder
from bglp.errors import InputError
from bglp.tune import main
from tests.releases.stored import OVERRIDES, RUN_ID, working_folder

pytestmark = pytest.mark.slow
GLU = "+experiment=glu_ensemble"
SPECTRA = "+experiment=spectra_classify"  # the quickest to compose


@pytest.fixture
def started(monkeypatch, tmp_path):
    """The jobs that the command starts. Each scores its seed, but 13 fails."""
    jobs = []

    def run(job):
        jobs.append(job)
        if job.task.seed == 13:
            raise InputError("unlucky")
        with lock_folder(job.engine.output_dir, redact(job.config), "data"):
            headline = {"tuned.rmse": job.task.seed + 0.5}
            (job.engine.output_dir / STATE / HEADLINE).write_text(json.dumps(headline))

    monkeypatch.chdir(tmp_path)
    monkeypatch.setattr(ConfiguredRun, "run", run)
    return jobs


def test_hydras_run_folder_is_the_output_folder(started, tmp_path):
    folder = "hydra.run.dir=my runs/${hydra:runtime.choices.dataset}/${hydra.job.override_dirname}"
    store = "store.path=${hydra:runtime.output_dir}/fits"
    unnamed = "hydra.job.config.override_dirname.exclude_keys=[store.path]"
    main([SPECTRA, "regressions=[pcr]", folder, store, unnamed])
    [job] = started
    expected = Path("my runs", "spectra_demo", f"{SPECTRA},regressions=[pcr]")
    assert (job.engine.output_dir, job.engine.store.path) == (
        expected,
        tmp_path / expected / "fits",
    )


@pytest.mark.parametrize("chdir", [False, True])
def test_what_hydra_does_around_a_job_is_done(chdir, started, tmp_path):
    around = ["hydra.output_subdir=.hydra", f"hydra.job.chdir={chdir}"]
    uri = "tracking.uri=https://ann:hunter2@host/${seed}"
    main([GLU, "stack.lags=[45]", "output_dir=out", uri, *around])
    [job] = started
    assert job.engine.output_dir == (tmp_path / "out" if chdir else Path("out"))
    assert (job.task.stack.lags, job.engine.tracking.uri) == ((45,), "https://ann:hunter2@host/0")
    assert GLU in (tmp_path / "out" / ".hydra" / "overrides.yaml").read_text()
    assert not any("hunter2" in file.read_text() for file in tmp_path.rglob("*.yaml"))


def test_a_run_has_one_time_and_a_refused_one_leaves_no_folder(started, tmp_path, monkeypatch):
    monkeypatch.setenv("HOME", str(tmp_path / "home"))
    with pytest.raises(SystemExit, match="unlucky"):
        main([SPECTRA, "seed=13", "output_dir=~/${now:%f}", "store.path=${now:%f}"])
    [job] = started
    assert job.engine.output_dir == tmp_path / "home" / job.engine.store.path
    assert not list(tmp_path.iterdir())


def test_a_multirun_goes_on_past_a_failure_and_keeps_no_password(started, tmp_path, capsys):
    uri = "https://ann:hunter2@host"
    with pytest.raises(SystemExit, match="1 of 3 runs failed"):
        main([SPECTRA, "hydra.mode=MULTIRUN", "seed=1,13,2", "output_dir=a", f"tracking.uri={uri}"])
    assert [(job.task.seed, job.engine.tracking.uri) for job in started] == [
        (seed, uri) for seed in (1, 13, 2)
    ]
    assert pd.read_csv("a/runs.csv").to_numpy().tolist() == [
        ["seed=1", 1.5, str(tmp_path / "a" / "0")],
        ["seed=2", 2.5, str(tmp_path / "a" / "2")],
    ]
    output = capsys.readouterr()
    assert output.err == "error: unlucky\n"
    assert "seed=1 1.5 seed=2 2.5" in " ".join(output.out.split())
    written = [file.read_text() for file in tmp_path.rglob("*") if file.is_file()]
    assert "hunter2" not in "".join([*written, output.out])


def test_a_config_of_your_own_can_sweep_lists_that_depend_on_the_budget(started, tmp_path):
    (tmp_path / "grid.yaml").write_text(
        "defaults: [config, experiment: glu_ensemble, _self_]\n"
        "hydra:\n  mode: MULTIRUN\n  sweeper: {params: {stack.lags: '[30],[45,60]'}}\n"
    )
    main(["--config-path", ".", "--config-name", "grid"])
    assert [job.task.stack.lags for job in started] == [(30,), (45, 60)]
    assert len(list(tmp_path.glob("outputs/multirun-*/[01]/config.yaml"))) == 2


def test_a_runs_config_resumes_it_where_it_now_is_or_runs_it_anew(started, tmp_path):
    main([GLU, "~stack.members.rnn", "stack.lags=[45]", r"store.path='\${odd}'", "output_dir=a"])
    shutil.move("a", "moved")
    main(["--config-path", "moved"])
    main(["--config-name", "moved/config.yaml", "split=last_days", "seed=1", "output_dir=b"])
    first, resumed, other = started
    assert resumed.config == first.config | {"output_dir": str(tmp_path / "moved")}
    assert set(first.thinned) < set(resumed.thinned)
    changed = {
        key for key, value in flatten(other.config).items() if value != flatten(first.config)[key]
    }
    assert changed == {"seed", "output_dir", "split.kind", "split.test_days"}
    with pytest.raises(SystemExit, match="holds the values of budget=quick"):
        main(["--config-path", "moved", "budget=paper"])


def test_a_run_of_the_release_resumes_by_its_command_or_its_config(tmp_path, monkeypatch):
    monkeypatch.chdir(working_folder(tmp_path))
    saved = flatten(yaml.safe_load(Path("run/config.yaml").read_text()))
    then = json.loads(Path("run", STATE, "identity.json").read_text())

    def resume(job):
        shutil.copytree("run", copy := tmp_path / str(len(list(tmp_path.iterdir()))))
        with lock_folder(copy, job.config, then["fingerprint"], job.defaults) as identity:
            return identity.id

    own = configure(config_file=Path("run/config.yaml"))
    assert set(saved) < set(flatten(own.config))
    assert {key for key, value in saved.items() if flatten(own.config)[key] != value} == {
        "output_dir"
    }
    assert own.config["departures"] == configure(OVERRIDES).config["departures"] != []
    assert resume(own) == resume(configure(OVERRIDES)) == then["id"]
    with pytest.raises(InputError, match=r"members.gru was not set .* --config-path"):
        resume(configure([*OVERRIDES, "+stack.members.gru={}"]))


def test_python_values_are_taken_literally():
    odd = "it's ${not} [a], \\${b}=(1)"
    values = {
        "experiment": "glu_ensemble",
        "split": "last_days",
        "split.test_days": np.int64(3),
        "preprocess": ("kalman", "min_max"),
        "dataset": "files",
        "dataset.path": Path(odd),
        "dataset.patients": ["007"],
        "stack": {"lags": (30,), "members": {"mlp": {}}, "settings": {"max_steps": 7}},
        "~stack.members.rnn": None,
        "output_dir": odd,
    }
    job = configure(values=values)
    task = job.task
    assert (task.split.kind, task.split.test_days) == ("last_days", 3)
    assert (task.preprocess.scaling, task.preprocess.kalman is not None) == ("min_max", True)
    assert (task.dataset["path"], task.dataset["patients"]) == (odd, ["007"])
    assert (job.engine.output_dir, task.stack.lags) == (Path(odd), (30,))
    assert list(task.stack.members) == ["lstm", "stacked_lstm", "bilstm", "gru", "mlp"]
    assert (task.stack.settings["max_steps"], task.stack.settings["epochs"]) == (7, 100)


@pytest.mark.parametrize(
    ("values", "cause"),
    [
        ({"search.trails": 3}, r"did you mean search.trials\?"),
        ({"seed.first": 3}, "seed has no parts"),
        ({"dataset": "spectre"}, "dataset=spectre: choose among"),
        ({"output_dir": None}, "output_dir=None: name a folder"),
        ({"experiment": "glu_ensemble", "learner.lsmt.hidden": 3}, r"did you mean learner.lstm\?"),
    ],
)
def test_a_wrong_python_value_is_refused(values, cause):
    with pytest.raises(InputError, match=cause):
        configure(values={"experiment": "spectra_classify"} | values)


def test_configuring_inside_another_hydra_application_disturbs_neither(tmp_path, monkeypatch):
    @dataclass
    class Theirs:
        name: str = "${hydra:job.name}"

    store = ConfigStore.instance()
    monkeypatch.setattr(store, "repo", dict(store.repo))
    store.store("config", Theirs)
    quiet = ["hydra/job_logging=none", "hydra/hydra_logging=none", f"hydra.run.dir={tmp_path}"]
    monkeypatch.setattr(sys, "argv", ["theirs.py", "hydra.job.name=theirs", *quiet])
    seen = []

    @hydra.main(str(tmp_path), "config", version_base="1.2")
    def application(config):
        seen.append(configure([SPECTRA, "output_dir=${hydra:job.name}"]).engine.output_dir.name)
        seen.extend([config.name, list(hydra.compose("config")), str(hydra.version.getbase())])

    application()
    assert seen == ["tune", "theirs", ["name"], "1.2"]
    OmegaConf.clear_resolver("now")
    configure([SPECTRA])
    assert not (GlobalHydra.instance().is_initialized() or HydraConfig.initialized())
    assert not OmegaConf.has_resolver("now")


def test_hydra_says_how_the_config_is_composed(capsys, monkeypatch):
    monkeypatch.setattr(HydraConfig.instance(), "cfg", None)  # Hydra's --cfg leaves it set
    command = [sys.executable, "-m", "bglp.tune", SPECTRA, "--info", "defaults-tree"]
    assert "search: spectra_classify" in subprocess.check_output(command, text=True)
    main([SPECTRA, "output_dir=a", "--cfg", "hydra", "--resolve", "--package", "hydra.run"])
    main([SPECTRA, "budget=smoke", "--cfg", "--package", "search.trials"])
    assert capsys.readouterr().out == "# @package hydra.run\ndir: a\n1\n"


@pytest.mark.filterwarnings("ignore:.*found in sys.modules")
@pytest.mark.parametrize("verb", installed.VERBS)
def test_a_usage_line_matches_how_the_command_was_called(verb, monkeypatch, capsys):
    monkeypatch.setattr(sys, "path", list(sys.path))
    monkeypatch.setattr("gc.set_threshold", lambda *_: None)
    for script, usage in (("bglp", f"bglp {verb}"), ("__main__.py", f"python -m bglp.{verb}")):
        monkeypatch.setattr(sys, "argv", [f"/somewhere/{script}", verb, "--help"])
        with pytest.raises(SystemExit, match="0"):
            installed.main()
        assert capsys.readouterr().out.startswith(f"usage: {usage} ")


def test_a_multirun_of_the_releases_config_ends_in_one_comparison(tmp_path):
    def tune(*arguments):
        command = [sys.executable, "-m", "bglp.tune", "--config-path", "run", *arguments]
        done = subprocess.run(command, cwd=tmp_path, capture_output=True, text=True)
        assert (done.returncode, done.stderr) == (0, "")
        return done.stdout

    working_folder(tmp_path)
    resumed = tune()
    assert "Resuming the run" in resumed
    assert f"MLflow run {RUN_ID}" in resumed

    tune("--multirun", "seed=0,1", "search=none", "output_dir=both")
    compared = pd.read_csv(tmp_path / "both" / "comparison" / "metrics.csv").query(
        "metric == 'rmse'"
    )
    means = compared.groupby("system")["value"].mean()
    runs = pd.read_csv(tmp_path / "both" / "runs.csv", index_col="run")["multi_lag_stack.rmse_30"]
    assert runs.nunique() == 2
    for name, rmse in runs.items():
        assert means[f"multi_lag_stack ({name})"] == pytest.approx(rmse, rel=1e-5)
