import subprocess
import sys
from collections import Counter

import pytest

from bglp.config import BUDGETS, ConfiguredRun, configure, options
from bglp.config.composition import compose
from bglp.config.files import ConfigFiles
from bglp.config.overrides import parse
from bglp.errors import InputError
from bglp.learners.catalogue import Catalogue
from bglp.tasks.forecast.training.system_set import SystemSet
from bglp.tune import main
from tests.tasks.direct import FORECASTING, prepare

GLU = "+experiment=glu_ensemble"


def paper(experiment):
    task = configure([f"+experiment={experiment}", "budget=paper"]).task
    return task, {node.name: node for node in task.stack.systems(Catalogue(task.learner))}


def settings(node, *names):
    return [getattr(node.learner, name) for name in names]


@pytest.mark.parametrize("experiment", options("experiment"))
@pytest.mark.slow
def test_every_experiment_composes_at_every_budget(experiment):
    composed, _ = compose(ConfigFiles.of(), [parse(f"+experiment={experiment}")])
    for budget in BUDGETS:
        job = ConfiguredRun.of(composed, ConfigFiles.of(), {"budget": budget})
        assert (job.task.experiment, job.config["budget"]) == (experiment, budget)
        assert budget != "as_written" or not job.thinned
        if experiment in FORECASTING:
            task, search = job.task, job.engine.search.model_copy(update={"trials": 1})
            systems = SystemSet.of(
                task.stack, {}, Catalogue(task.learner), task.preprocess, search, {}
            )
            assert systems.candidates["tuned"] and not systems.notes


def test_glu_ensembles_grid(capsys):
    task, nodes = paper("glu_ensemble")
    members = nodes["soft_vote"].inputs
    assert Counter(n.kind for n in members) == dict.fromkeys(task.stack.members, 18)
    assert {(n.lag_min, *settings(n, "hidden_per_input", "batch_size")) for n in members} == {
        (lag, size, batch) for lag in (60, 120, 180) for size in (1, 2, 3) for batch in (128, 256)
    }
    assert settings(members[0], "epochs", "max_steps", "learning_rate") == [100, None, 0.001]
    assert (task.preprocess.scaling, task.training_windows) == ("none", None)

    prepare(GLU, "budget=paper", "dataset.days=2", "stack.fit_on=in_sample")
    assert "930 fits to make for 90 members and 3 combiners" in capsys.readouterr().out


def test_multi_lag_stackings_grid():
    task, nodes = paper("multi_lag_stacking")
    sizes = [len(nodes[name].inputs) for name in ("stack_lag30", "stack_lag60", "multi_lag_stack")]
    assert (sizes, task.seeds, task.per_person) == ([3, 3, 6], 5, True)
    assert settings(nodes["mlp_lag30"], "hidden", "loss", "learning_rate") == [(100,), "mae", 0.01]
    assert settings(nodes["lstm_dense_lag60"], "hidden", "dense", "epochs") == [(200,), (100,), 100]


def test_nested_lag_fusions_grid():
    task, nodes = paper("nested_lag_fusion")
    assert [n.lag_min for n in nodes["stack_lstm"].inputs] == [30, 60, 90, 120]
    assert [n.name for n in nodes["nested_mlp"].inputs] == ["stack_mlp", "stack_lstm"]
    assert (len(nodes), task.seeds, task.preprocess.differencing) == (12, 5, True)
    for node in nodes.values():
        assert settings(node, "hidden", "batch_size", "schedule") == [(100,), 32, "plateau"]


def test_awd_stackings_grid():
    task, nodes = paper("awd_stacking")
    assert [(n.kind, n.lag_min, len(n.inputs)) for n in nodes["awd_stack"].inputs] == [
        ("awd", lag, 3) for lag in (30, 45, 60, 90)
    ]
    stacked = settings(nodes["stacked_lstm_lag45"], "hidden", "epochs", "patience")
    assert stacked == [(128, 64, 32), 500, 10]
    assert (task.stack.fit_on, task.stack.folds, task.horizons) == ("out_of_fold", 5, (30, 45, 60))


def test_adversarial_collaboratives_grid():
    _, nodes = paper("adversarial_collaborative")
    assert {name: settings(n, "adversarial", "collaborative") for name, n in nodes.items()} == {
        "independent": [0, 0],
        "adversarial": [1, 0],
        "collaborative": [0, 1],
        "adversarial_collaborative": [1, 1],
    }
    assert settings(nodes["adversarial"], "hidden", "epochs") == [(50, 20), 600]


def test_an_override_replaces_a_setting_that_depends_on_the_budget():
    job = configure([GLU, "stack.lags=[45]", "stack.settings.max_steps=7", "search=none"])
    assert (job.task.stack.lags, job.task.stack.settings["max_steps"]) == ((45,), 7)
    thinned = {item.setting: (item.used, item.paper) for item in job.thinned}
    assert thinned["stack.grid.batch_size"] == ("[128]", "[128, 256]")
    assert (job.engine.search.trials, "stack.settings.max_steps" in thinned) == (0, False)


@pytest.mark.parametrize(
    ("overrides", "used", "thinned"),
    [
        ("budget=quick", (2, 20), [("seed", "2", "4"), ("seeds", "20", "30")]),
        ("budget=paper", (3, 30), [("seed", "3", "4")]),
        ("budget=as_written", (4, 30), []),
        ("budget=as_written seed=9", (9, 30), []),
    ],
)
def test_as_written_falls_back_to_the_papers_value(overrides, used, thinned, tmp_path):
    (tmp_path / "experiment").mkdir()
    (tmp_path / "experiment" / "mine.yaml").write_text(
        "# @package _global_\ndefaults: [glu_ensemble]\n"
        "seed: {smoke: 1, quick: 2, paper: 3, as_written: 4}\n"
        "seeds: {smoke: 10, quick: 20, paper: 30}\n"
    )
    job = configure(["+experiment=mine", *overrides.split()], [tmp_path])
    assert (job.task.seed, job.task.seeds) == used
    assert [(t.setting, t.used, t.paper) for t in job.thinned if "seed" in t.setting] == thinned


def test_paths_and_ids_stay_text():
    path = "José's data (2024), v=2"
    overrides = ["dataset=files", f"dataset.path={path}", "dataset.patients=[007, 1_0,1e3,a/b]"]
    dataset = configure([GLU, *overrides]).task.dataset
    assert (dataset["path"], dataset["patients"]) == (path, ["007", "1_0", "1e3", "a/b"])


def test_an_experiment_of_your_own_builds_on_ours(tmp_path):
    (tmp_path / "experiment").mkdir()
    (tmp_path / "experiment" / "mine.yaml").write_text(
        "# @package _global_\ndefaults: [glu_ensemble]\nexperiment: mine\nhorizons: [45]\n"
    )
    task = configure(["+experiment=mine"], [tmp_path]).task
    assert (task.horizons, len(task.stack.members)) == ((45,), 5)


@pytest.mark.slow
@pytest.mark.parametrize(
    ("overrides", "cause"),
    [
        ("stack.lags=[32]", "stack.lags: 32 minutes is no multiple of the 5-minute interval"),
        ("dataset.interval=15 horizons=[20]", "horizons: 20 minutes is no multiple of the 15-"),
        ("horizons=[]", "horizons"),
        ("dataset=files dataset.path=nowhere", "nowhere"),
        ("split=patient_folds split.folds=13", "split.folds=13 is more than the 12 people"),
        ("split=last_days split.test_days=99", "nobody has enough data"),
        ("split=last_days split.folds=3", "folds is for split=patient_folds"),
        ("split=given", "needs a cohort with its own test period"),
        ("split=randomly", "split=randomly: choose among auto, given"),
        ("budget=huge", "budget=huge: choose among smoke, quick, paper"),
        ("dataset.path=exports", "first choose dataset="),
        ("horizon=30", "horizon is not a setting here: did you mean horizons?"),
        ("horizon=[30]", "horizon is not a setting: did you mean horizons?"),
        ("test_days=3", "did you mean split.test_days?"),
        ("serch.trials=3", "did you mean search.trials?"),
        ("seed=-1", "seed=-1"),
        ("seed=1,2", "several values: add --multirun"),
        ("stack.lags=30,60", "several values: write a list as stack.lags=[30,60]"),
        ("output_dir=a hydra.run.dir=b", "give only one"),
        ("--multirun seed=0,-1", "seed=-1"),
        ("--config-name=nothing", "there is no nothing.yaml in"),
        ("seed=(", "cannot read the override seed"),
        ("seed=${nothing}", "nothing"),
        ("search.trials=many", "search.trials='many'"),
        ("search.space.depth.choice=[4]", "depth must lie between 0 and 3"),
        ("stack.settings.epochs=0", "epochs=0"),
        ("+stack.members.lsmt={}", "no learner is called lsmt"),
        ("preprocess.features=[luck]", "choose among level"),
    ],
)
def test_a_wrong_setting_is_refused_in_one_line(overrides, cause, tmp_path):
    out = tmp_path / "out"
    with pytest.raises(SystemExit) as refusal:
        main([GLU, *overrides.split(), f"output_dir={out}"])
    assert cause in refusal.value.code
    assert "\n" not in refusal.value.code
    assert not out.exists()


def test_no_experiment_lists_them():
    with pytest.raises(InputError, match=r"\+experiment=.*glu_ensemble"):
        configure([])


def test_a_refusal_waits_for_no_heavy_library():
    command = [sys.executable, "-X", "importtime", "-m", "bglp.tune", GLU, "stack.lags=[32]"]
    done = subprocess.run(command, capture_output=True, text=True)
    imported = {line.rpartition("|")[2].strip() for line in done.stderr.splitlines()}
    assert done.returncode == 1
    assert "hydra" in imported
    assert not imported & {"torch", "ray", "mlflow", "optuna", "sklearn", "matplotlib", "scipy"}


def test_what_a_command_adds_still_applies_once_the_experiment_has_it():
    search = configure(["+experiment=glu_ensemble", "+search.first=[{depth: 0}]"]).engine.search
    assert search.first == ({"depth": 0},)
    stack = configure(["+experiment=best", "+stack.members.ridge.settings.alpha=2"]).task.stack
    assert stack.members["ridge"].settings == {"alpha": 2}
