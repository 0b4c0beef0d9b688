"""The example of docs/extending.md, as the page gives it."""

import re
import runpy
import shlex
import subprocess
import sys
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

from bglp.config import configure
from bglp.stacking.graph import Catalogue
from tests.learners.problems import forecast, problem

PAGE = (Path(__file__).parents[2] / "docs" / "extending.md").read_text()
BLOCKS = dict(re.findall(r"```(\w+)\n(.*?)```", PAGE, re.DOTALL))


@pytest.fixture
def folder(tmp_path):
    (tmp_path / "my_learners.py").write_text(BLOCKS["python"])
    (tmp_path / "my_conf" / "experiment").mkdir(parents=True)
    (tmp_path / "my_conf" / "experiment" / "mine.yaml").write_text(BLOCKS["yaml"])
    return tmp_path


@pytest.mark.parametrize(
    ("name", "settings"), [("RandomFeatures", {}), ("Gated", {"epochs": 10, "learning_rate": 0.02})]
)
def test_the_learners_learn_in_a_pack_as_alone(folder, name, settings):
    model, task = runpy.run_path(str(folder / "my_learners.py"))[name](**settings), problem()
    fitted = model.fit([problem(90, seed=1), task], "cpu")[1]
    found = model.predict(fitted.state, task.validation.inputs, "cpu")
    assert np.mean((found - task.validation.targets) ** 2) < 0.3 * task.validation.targets.var()
    assert_allclose(found, forecast(model, task), atol=1e-4)


def test_the_experiment_passes_every_check_before_ray_starts(folder, monkeypatch):
    monkeypatch.syspath_prepend(folder)
    job = configure(["+experiment=mine", "budget=smoke"], [folder / "my_conf"])
    job.task.prepare("smoke", job.thinned, job.engine.search)
    systems = job.task.stack.systems(Catalogue(job.config["learner"]))
    assert {node.name: type(node.learner).__name__ for node in systems} == {
        "ridge": "Ridge",
        "random_features": "RandomFeatures",
        "gated": "Gated",
        "together": "Linear",
    }


@pytest.mark.slow
def test_the_command_scores_them(folder):
    python, *arguments = shlex.split(BLOCKS["sh"])
    assert python == "python"
    done = subprocess.run([sys.executable, *arguments], cwd=folder, capture_output=True, text=True)
    assert done.returncode == 0, done.stdout + done.stderr
    metrics = pd.read_csv(folder / "run" / "metrics.csv")
    rmse = metrics.query("metric == 'rmse'").groupby("system")["value"].mean()
    assert set(rmse.index) == {
        *("random_features", "gated", "together", "tuned", "ridge", "persistence")
    }
    assert (rmse[["random_features", "gated"]] < rmse["persistence"]).all()
