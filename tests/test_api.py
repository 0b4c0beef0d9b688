import subprocess
import sys
from importlib import import_module
from pkgutil import iter_modules

import pandas as pd
import pytest

import bglp
from tests.cohorts import simulated_table
from tests.releases.stored import working_folder


@pytest.fixture(scope="module")
def table():
    return simulated_table(["007", "b"], days=3)


def python(folder, *arguments):
    done = subprocess.run([sys.executable, *arguments], cwd=folder, capture_output=True, text=True)
    assert done.returncode == 0, done.stdout + done.stderr
    return done.stdout


def test_importing_bglp_imports_no_library(tmp_path):
    code = "import sys, bglp; print(*{name.partition('.')[0] for name in sys.modules})"
    assert not {"numpy", "pandas", "pydantic", "hydra"} & set(python(tmp_path, "-c", code).split())


def test_no_module_shadows_a_public_name():
    assert not {module.name for module in iter_modules(bglp.__path__)} & set(bglp.__all__)
    assert bglp.InputError is import_module("bglp.errors").InputError
    assert all(callable(getattr(bglp, name)) for name in bglp.__all__)


def test_a_file_and_a_frame_are_read_alike(table, tmp_path):
    given = table.assign(glucose=(table["glucose"] / 18.016).round(2))
    given.to_csv(tmp_path / "cohort.csv", index=False)
    from_file, from_frame = (bglp.read(x, patients=["007"]) for x in (tmp_path, given))
    pd.testing.assert_frame_equal(from_file, from_frame)
    expected = table.query("patient == '007'")
    assert list(from_file) == list(table)
    assert from_file["glucose"].sum() == pytest.approx(expected["glucose"].sum(), rel=1e-4)
    assert from_file["carbs"].sum() == pytest.approx(expected["carbs"].sum())


@pytest.mark.parametrize(
    ("call", "cause"),
    [
        (lambda t: bglp.read("nowhere.csv"), "nowhere.csv"),
        (lambda t: bglp.read(t, units="mmol/L"), "units is not a setting"),
        (lambda t: bglp.read(t.to_numpy()), "DataFrame or a path, not as ndarray"),
        (lambda t: bglp.read(dataset="../config"), "choose among"),
        (lambda t: bglp.run("bset", t), "best"),
        (lambda t: bglp.run("best", t.drop(columns="time")), "time"),
        (lambda t: bglp.run("best", t, overrides=["seed=1"]), "as a mapping"),
        (lambda t: bglp.run("best", t, overrides={"split.fold": 2}), "split.fold is not a setting"),
        (lambda t: bglp.run("best", t, overrides={"dataset": "demo"}), "the data itself"),
        (lambda t: bglp.run("best", t, overrides={"dataset.patients": ["x"]}), "there is no 'x'"),
        (lambda t: bglp.run("best", t, budget="smoke", overrides={"budget": "quick"}), "both"),
        (lambda t: bglp.run("best", t, models=[object]), "by name"),
        (lambda t: bglp.load("nowhere"), "neither an output folder"),
        (lambda t: bglp.load(".").metrics, "no metrics.csv"),
        (lambda t: bglp.load("pretrained").leaderboard, "score it with validate"),
    ],
)
def test_bad_input_raises_input_error_and_leaves_nothing(call, cause, table, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    with pytest.raises(bglp.InputError, match=cause):
        call(table)
    assert not list(tmp_path.iterdir())


def test_a_run_of_the_first_release_opens_whole(tmp_path):
    run = bglp.load(working_folder(tmp_path) / "run")
    rows = run.predictions
    squares = ((rows["y_pred"] - rows["y_true"]) ** 2).groupby([rows["system"], rows["patient"]])
    rmse = squares.mean().pow(0.5).groupby("system").mean()
    board = run.leaderboard.set_index("system")
    assert board["rmse_30"].is_monotonic_increasing
    assert board["rmse_30"].to_dict() == pytest.approx(rmse.to_dict(), abs=1e-3)
    skill = 100 * (1 - rmse["tuned"] / rmse["persistence"])
    assert board.loc["tuned", "skill_30"] == pytest.approx(skill, abs=1e-2)
    assert set(run.metrics["patient"]) == set(run.split["patient"]) == {"007", "b", "c"}
    assert len(run.origins) == len(rows) / len(board)
    assert "wilcoxon" in set(run.comparison["test"])
    assert "complete" in set(run.trials["status"])
    # The report's markup must stay inside its frame's attribute.
    assert "<style" not in run._repr_html_()
    assert "&lt;style" in run._repr_html_()


SCRIPT = """
import logging, os, signal
import bglp, pandas as pd
from sklearn.linear_model import Ridge

def state():
    return (
        dict(os.environ),
        (logging.root.level, list(logging.root.handlers)),
        [signal.getsignal(number) for number in (signal.SIGINT, signal.SIGTERM)],
    )

def run(name, **more):
    before = state()
    overrides = {"stack": "ridge", "search": "none", "store.path": f"{name}-fits", **more}
    models = {"mine": Ridge(alpha=3)}
    bglp.run("best", data, models=models, budget="smoke", output_dir=name, overrides=overrides)
    after = state()
    assert after == before, (set(after[0].items()) ^ set(before[0].items()), after[1:], before[1:])

data = pd.read_csv("cohort.csv", dtype={"patient": str})
run("first")

import ray
from bglp.engine.cluster.start import ray_session
from bglp.engine.options import ClusterOptions

assert not ray.is_initialized()
with ray_session(ClusterOptions()):  # the user's own Ray, but one that asks nothing of the network
    own = ray.put("still here")
    run("joined")
    assert ray.get(own) == "still here"
"""


@pytest.mark.slow
def test_a_script_gets_the_commands_predictions_and_keeps_its_process(table, tmp_path):
    table.to_csv(tmp_path / "cohort.csv", index=False)
    (tmp_path / "script.py").write_text(SCRIPT)
    python(tmp_path, "script.py")
    python(
        tmp_path,
        *("-m", "bglp.tune", "+experiment=best", "stack=ridge", "search=none", "budget=smoke"),
        *("+models.mine._target_=sklearn.linear_model.Ridge", "+models.mine.alpha=3"),
        *("dataset=files", "dataset.path=cohort.csv", "output_dir=command"),
    )
    expected = bglp.load(tmp_path / "command").predictions
    assert "mine" in set(expected["system"])
    for name in ("first", "joined"):
        pd.testing.assert_frame_equal(bglp.load(tmp_path / name).predictions, expected)
