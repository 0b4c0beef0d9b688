"""Which fits of a user's model are reused, and that workers run the model that the caller holds."""

import importlib
import os
import pickle
import subprocess
import sys
import threading
from dataclasses import replace

import cloudpickle
import pytest

import bglp
from bglp.engine.code_history import track_code
from bglp.errors import InputError
from bglp.learners.base import Shape
from bglp.learners.catalogue import Catalogue
from bglp.learners.own.code import identify
from bglp.stacking.graph import Node
from bglp.stacking.own_code import OwnCode
from tests.releases.stored import RELEASE

MODELS = """
import os
import time
from pathlib import Path

import numpy as np

from bglp.learners import Fitted, OneByOne
from held_settings import OPTIONS

ALPHA = 1.0
BEGUN = time.time_ns()
CACHE = {}


def helper(shift=0.0):
    return shift + float(Path(__file__).with_name("level.txt").read_text())


class Level(OneByOne):
    def fit_one(self, problem):
        CACHE["rows"] = len(problem.train.targets)
        level = ALPHA + OPTIONS["gain"] + Base.floor + helper()
        return Fitted({"level": np.array([level + float(os.environ.get("HELD_LEVEL", 0))])})

    def predict(self, state, inputs, device):
        return np.full((len(inputs), 1), state["level"][0], np.float32)


class Versioned(Level):
    version: int = 0


class Unseeded(Level):
    def fit_one(self, problem):
        return Fitted({"level": np.random.default_rng().random(1)})


class Base:
    floor = 0.0
"""
SHAPE = Shape(3, 1, 0, 1)


def forget():
    for name in ("held_models", "held_settings"):
        sys.modules.pop(name, None)
    importlib.invalidate_caches()


@pytest.fixture
def study(tmp_path, monkeypatch):
    (tmp_path / "held_models.py").write_text(MODELS)
    (tmp_path / "held_settings.py").write_text("OPTIONS = {'gain': 0.0}")
    (tmp_path / "level.txt").write_text("0")
    monkeypatch.syspath_prepend(tmp_path)
    yield tmp_path
    forget()


def node(target="held_models.Level", name="mine", **entry):
    catalogue = Catalogue({name: {"_target_": target, **entry}})
    return Node(name, name, catalogue.make(name, {}, {}), 15)


def examine(*nodes):
    return OwnCode.of(nodes, lambda node: SHAPE)


def key(folder, **entry):
    """What stands for the model's code in a fit's key, in the run that has this folder."""
    mine = node(**entry)
    return mine.code_key(track_code(folder / "choices.json", examine(mine).records))


def test_own_code_is_fitted_afresh_in_a_new_run_and_kept_in_a_resume(study, capsys):
    first = key(study / "a")
    assert key(study / "a") == first != key(study / "b")
    forget()
    assert key(study / "a") == first
    assert not capsys.readouterr().out


def test_a_version_vouches_for_it_until_it_is_raised_or_a_file_is_edited(study):
    first = key(study / "a", version=1)
    assert key(study / "b", version=1) == first != key(study / "c", version=2)
    (study / "held_settings.py").write_text("OPTIONS = {'gain': 10.0}")
    forget()
    assert key(study / "d", version=1) != first


def test_two_entries_of_one_learner_are_vouched_for_apart(study):
    nodes = node(version=1), replace(node(), lag_min=30)
    runs = [track_code(study / name, examine(*nodes).records) for name in "ab"]
    assert [len({one.code_key(run) for run in runs}) for one in nodes] == [1, 2]


def test_a_version_is_no_setting_unless_the_constructor_names_it(study):
    assert node(version=3).identity == node().identity
    assert node("held_models.Versioned", version=3).learner.version == 3
    assert "version" not in node("sklearn.svm.SVR", version=3).learner.constructor


def test_a_librarys_estimator_is_identified_by_its_release(study):
    ridge = {"target": "sklearn.linear_model.Ridge"}
    assert key(study / "a", **ridge) == key(study / "b", **ridge)
    assert node(**ridge).code.libraries == {"sklearn": sys.modules["sklearn"].__version__}


@pytest.mark.parametrize(
    ("change", "cause"),
    [
        ("edit", "the code of mine has changed (held_settings)"),
        ("assignment", "the code of mine has changed (held_models.ALPHA)"),
        ("file", "mine now forecasts made-up rows otherwise"),
        ("environment", "mine now forecasts made-up rows otherwise"),
    ],
)
def test_a_resume_names_a_change_and_drops_only_that_models_work(
    study, change, cause, monkeypatch, capsys
):
    (study / "held_other.py").write_text("from bglp.learners import Ridge\nclass Other(Ridge): ...")

    def revisions():
        own = examine(node(), node("held_other.Other", "other"))
        return track_code(study / "choices.json", own.records)

    monkeypatch.delitem(sys.modules, "held_other", raising=False)
    before = revisions()
    if change == "edit":
        (study / "held_settings.py").write_text("OPTIONS = {'gain': 0.0}  # a comment")
        forget()
    elif change == "assignment":
        sys.modules["held_models"].ALPHA = 1e9
    elif change == "file":
        (study / "level.txt").write_text("1")
    else:
        monkeypatch.setenv("HELD_LEVEL", "1")
    after = revisions()
    assert (after.key("mine"), after.code["mine"]) != (before.key("mine"), before.code["mine"])
    assert after.key("other") == before.key("other")
    assert revisions() == after
    (said,) = capsys.readouterr().out.splitlines()
    assert cause in said


def test_a_model_whose_fits_differ_by_chance_keeps_them_in_a_resume(study):
    unseeded = {"target": "held_models.Unseeded"}
    assert key(study / "a", **unseeded) == key(study / "a", **unseeded)


def as_a_worker(own, mine):
    """Import the modules afresh, and return the level that the model then learns."""
    sent = cloudpickle.dumps((own.prepare_worker, mine))
    forget()
    prepare_worker, mine = pickle.loads(sent)
    prepare_worker()
    problem = type("Problem", (), {"train": type("Examples", (), {"targets": []})})
    return mine.learner.fit_one(problem).state["level"][0]


@pytest.mark.parametrize(
    ("statement", "name"),
    [
        ("held.ALPHA = 8.0", "held_models.ALPHA"),
        ("held.OPTIONS['gain'] = 7.0", "held_settings.OPTIONS"),
        ("held.Base.floor = 7.0", "held_models.Base.floor"),
        ("held.helper = lambda: 7.0", "held_models.helper"),
        ("held.helper.__defaults__ = (7.0,)", "held_models.helper.__defaults__"),
    ],
)
def test_workers_take_what_a_script_has_set(study, statement, name):
    held = importlib.import_module("held_models")
    exec(statement, {"held": held, "__name__": "__main__"})
    own = examine(mine := node(version=1))
    assert sys.modules["held_models"] is held
    (note,) = own.notes
    assert name in note
    assert "BEGUN" not in note
    assert as_a_worker(own, mine) == 8


def test_what_a_script_has_set_for_a_metric_is_sent_too(study):
    held = importlib.import_module("held_models")
    held.ALPHA = 8.0
    own = OwnCode.of([], None, {"metric": identify({"held_models.helper": held.helper})})
    assert "held_models.ALPHA" in own.records["metric"].parts
    forget()
    own.prepare_worker()
    assert sys.modules["held_models"].ALPHA == 8


def test_what_cannot_be_sent_is_refused_by_name(study):
    importlib.import_module("held_models").ALPHA = threading.Lock()
    with pytest.raises(InputError, match=r"held_models\.ALPHA is not what its file makes it"):
        examine(node())


def test_a_worker_that_would_train_another_model_refuses_the_run(study, monkeypatch):
    monkeypatch.setenv("HELD_LEVEL", "1")
    own = examine(mine := node())
    assert as_a_worker(own, mine) == 2
    monkeypatch.delenv("HELD_LEVEL")
    with pytest.raises(InputError, match="mine forecasts made-up rows otherwise on a worker"):
        own.prepare_worker()


FAULTY = """
import ctypes, sys
from bglp.learners import Ridge

class Mine(Ridge):
    def fit(self, problems, device):
        {in_fit}

{at_import}
"""
TRYING = """
from bglp.learners.base import Shape
from bglp.learners.catalogue import Catalogue
from bglp.stacking.graph import Node
from bglp.stacking.own_models import check_own_models
from bglp.utils.terminal import command

with command():
    learner = Catalogue({"mine": {"_target_": "faulty.Mine"}}).make("mine", {}, {})
    check_own_models([Node("mine", "mine", learner, 15)], lambda node: Shape(3, 1, 0, 1))
"""


@pytest.mark.parametrize(
    ("place", "failure", "line"),
    [("in_fit", "mine failed on a few rows", 7), ("at_import", "cannot import faulty.Mine", 9)],
)
@pytest.mark.parametrize(
    ("fault", "cause"),
    [("sys.exit(0)", "it called sys.exit(0)"), ("ctypes.string_at(0)", "segmentation fault")],
)
def test_an_exit_or_a_crash_gets_one_line_and_a_failing_status(
    tmp_path, place, failure, line, fault, cause
):
    (tmp_path / "faulty.py").write_text(
        FAULTY.format(**{"in_fit": "pass", "at_import": "", place: fault})
    )
    environment = {name: v for name, v in os.environ.items() if name != "PYTHONFAULTHANDLER"}
    done = subprocess.run(
        [sys.executable, "-c", TRYING],
        cwd=tmp_path,
        env=environment,
        capture_output=True,
        text=True,
    )
    assert done.returncode
    (said,) = done.stderr.splitlines()
    assert said.startswith("error: ")
    assert all(part in said for part in (failure, cause, f"faulty.py:{line}: {fault}"))


RIDGE = """
from sklearn.linear_model import Ridge

ALPHA = 1.0

def ridge():
    return Ridge(ALPHA)
"""
SCRIPT = """
import bglp, my_models

my_models.ALPHA = 1e9
models = {"mine": my_models.ridge, "same": {"_target_": "sklearn.linear_model.Ridge", "alpha": 1e9}}
overrides = {"search": "none", "stack": "ridge", "lows.classify": False, "cluster.workers": 1}
settings = {"models": models, "budget": "smoke", "output_dir": "run", "overrides": overrides}
for _ in range(2):
    bglp.run("glu_ensemble", "%s", **settings)
"""


@pytest.mark.slow
def test_a_scripts_assignment_is_scored_and_its_fits_outlast_a_resume(tmp_path):
    (tmp_path / "my_models.py").write_text(RIDGE)
    command = [sys.executable, "-c", SCRIPT % (RELEASE / "simulated.csv")]
    done = subprocess.run(command, cwd=tmp_path, capture_output=True, text=True)
    assert done.returncode == 0, done.stdout + done.stderr
    rmse = bglp.load(tmp_path / "run").leaderboard.set_index("system")["rmse_30"]
    assert rmse["mine"] == pytest.approx(rmse["same"])
    assert "Fits: 0 made" in done.stdout.partition("Resuming")[2]
