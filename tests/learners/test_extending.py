"""The examples of docs/extending.md, as the page gives them."""

import re
import shlex
import subprocess
import sys
from pathlib import Path

import pandas as pd
import pytest

from bglp import predict
from tests.releases.stored import RELEASE
from tests.tasks.direct import assert_reproduces, read_forecasts, run_directly

PAGE = (Path(__file__).parents[2] / "docs" / "extending.md").read_text()
PYTHON, SHELL, (YAML,) = (
    re.findall(rf"```{language}\n(.*?)```", PAGE, re.DOTALL)
    for language in ("python", "sh", "yaml")
)
LIGHTNING, PIPELINE, STACK = (shlex.split(line.removeprefix("bglp tune")) for line in SHELL)
COHORT = RELEASE / "simulated.csv"
SMALL = ["budget=smoke", "dataset=files", f"dataset.path={COHORT}"]


@pytest.fixture
def folder(tmp_path, monkeypatch):
    (tmp_path / "my_models.py").write_text("\n".join(PYTHON[:2]))
    (tmp_path / "my_conf" / "experiment").mkdir(parents=True)
    (tmp_path / "my_conf" / "experiment" / "mine.yaml").write_text(YAML)
    monkeypatch.syspath_prepend(tmp_path)
    yield tmp_path
    sys.modules.pop("my_models", None)


def test_the_lightning_module_and_the_pipeline_are_systems_like_any_other(folder, capsys):
    overrides = [*LIGHTNING, *PIPELINE[1:], *SMALL, "search=none", "stack=ridge"]
    run = run_directly(folder / "run", *overrides, "+models.mine.max_steps=60")
    rmse = {name: record.metrics["rmse_30"] for name, record in run.records.items()}
    assert max(rmse["mine"], rmse["kernel"]) < rmse["persistence"]

    for system in ("mine", "kernel"):
        arguments = [str(run.output_dir), str(COHORT), "--system", system]
        with pytest.raises(SystemExit, match="--trust"):
            predict.main(arguments)
        predict.main([*arguments, "--trust", "--out", str(folder / "forecasts.csv")])
        assert_reproduces(run.predictions, system, read_forecasts(folder / "forecasts.csv"))
    assert "changed" not in capsys.readouterr().out

    (folder / "my_models.py").write_text("\n".join([*PYTHON[:2], "EDITED = True"]))
    del sys.modules["my_models"]
    predict.main([*arguments, "--trust"])
    assert re.search("my_models.* changed", "".join(capsys.readouterr()))


def test_a_built_in_network_is_a_lightning_module():
    scope = {}
    exec(PYTHON[2], scope)
    assert scope["module"].network.recurrent[0].hidden_size == 32


@pytest.mark.slow
def test_the_command_stacks_and_searches_them(folder):
    command = [sys.executable, "-m", "bglp.tune", *STACK, *LIGHTNING[1:], *SMALL, "output_dir=run"]
    done = subprocess.run(command, cwd=folder, capture_output=True, text=True)
    assert done.returncode == 0, done.stdout + done.stderr
    metrics = pd.read_csv(folder / "run" / "metrics.csv")
    rmse = metrics.query("metric == 'rmse'").groupby("system")["value"].mean()
    assert set(rmse.index) == {
        "my_gru",
        "kernel",
        "together",
        "tuned",
        "mine",
        "ridge",
        "persistence",
    }
    assert (rmse[["my_gru", "kernel"]] < rmse["persistence"]).all()
    assert "failed" not in set(pd.read_csv(folder / "run" / "trials.csv")["status"])
