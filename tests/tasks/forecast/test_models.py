"""Entries of `models`: their refit, their own searches and preparation, and what they are shown."""

import json
import sys
from typing import ClassVar

import cloudpickle
import numpy as np
import pandas as pd
import pytest
from torch import nn

from bglp.api.functions import _model_configs
from bglp.config import configure
from bglp.data.cohort import Cohort
from bglp.errors import InputError
from bglp.learners import Ridge
from bglp.learners.targets import names
from bglp.stacking.graph import members_of
from bglp.tasks.forecast.inference import saved
from tests.cohorts import person, simulated_table
from tests.tasks.direct import prepare, run_directly

RIVALS = ["+experiment=rivals", "budget=smoke", "lows.classify=false", "horizons=[30]"]
SMALL = [*RIVALS, "dataset.people=2", "dataset.days=4"]
RIDGE = "+models.mine={learner: ridge}"
SEARCHED = ["+models.mine={learner: ridge, search: {alpha: {choice: [1, 1e9]}}}", "search.trials=2"]


class Watcher(Ridge):
    """Keeps what it is shown."""

    shown: ClassVar[dict] = {}

    @property
    def needs_person(self):
        return True

    @property
    def needs_future(self):
        return True

    def fit(self, problems, device):
        self.shown.setdefault("problems", []).extend(problems)
        return super().fit(problems, device)


class Personal(nn.Module):
    def __init__(self, outputs, people, search=None):
        super().__init__()
        self.level = nn.Embedding(people, outputs)

    def forward(self, sequence, person):
        return self.level(person) + 0 * sequence[:, -1]


@pytest.fixture(autouse=True)
def importable(monkeypatch):
    monkeypatch.setitem(sys.modules, "test_models", sys.modules[__name__])
    Watcher.shown.clear()


def described(run):
    info = json.loads((run.output_dir / "run.json").read_text())
    return info | {"systems": {system["name"]: system for system in info["systems"]}}


def forecasts(run, system, column="y_pred"):
    return run.predictions.query("system == @system")[column].to_numpy()


def in_file(folder, table):
    table.to_csv(folder / "cohort.csv", index=False)
    return ["dataset=files", f"dataset.path={folder / 'cohort.csv'}"]


def test_a_model_gets_the_refit_that_tuned_gets_and_a_papers_system_does_not(tmp_path):
    run = run_directly(tmp_path, *SMALL, RIDGE, "search.trials=1", draws=[{"depth": 0}])
    np.testing.assert_array_equal(forecasts(run, "mine"), forecasts(run, "tuned"))
    assert np.abs(forecasts(run, "mine") - forecasts(run, "ridge")).max() > 0.1
    for system in ("mine", "tuned"):
        before = forecasts(run, system, "y_before_refit")
        np.testing.assert_array_equal(before, forecasts(run, "ridge"))
    assert np.isnan(forecasts(run, "ridge", "y_before_refit")).all()
    refitted = {name: one["refitted"] for name, one in described(run)["systems"].items()}
    assert refitted == {"persistence": False, "ridge": False, "mine": True, "tuned": True}


def test_an_inherited_ridge_stands_beside_the_users_stack_and_is_in_no_part_of_it(tmp_path):
    (tmp_path / "experiment").mkdir()
    (tmp_path / "experiment" / "mine.yaml").write_text(
        "# @package _global_\nexperiment: mine\nsearch: {trials: 1}\n"
        "stack: {members: {poor: {learner: lasso, settings: {alpha: 99}}}, combiners: {mean: {}}}"
    )
    overrides = ["+experiment=mine", *SMALL[1:]]
    for ensemble in ("false", "true"):
        folder, setting = tmp_path / ensemble, f"tuned.ensemble={ensemble}"
        run = run_directly(folder, *overrides, setting, draws=[{}], config_dirs=[tmp_path])
        systems = described(run)["systems"]
        assert systems["tuned"]["made_of"] == systems["mean"]["made_of"] == "lasso (120 min)"
        assert systems["ridge"]["validation_rmse"]["30"] < systems["tuned"]["validation_rmse"]["30"]

    for naming in ("stack.members.ridge={}", "+stack.combiners.mean.over=[ridge,poor]"):
        *_, mean = prepare(*overrides, naming, config_dirs=[tmp_path]).data.systems
        assert {node.name for node in mean.inputs} == {"ridge", "poor"}


def test_each_model_has_a_study_in_each_fold_and_is_its_own_best_trial(tmp_path):
    other = "+models.other={learner: lasso, search: {lag_min: {choice: [30, 90]}}}"
    draws = {"mine": [{"alpha": 1e9}, {"alpha": 1}], "other": [{"lag_min": 30}, {"lag_min": 90}]}
    run = run_directly(tmp_path, *SMALL, *SEARCHED, other, "split.folds=2", draws=draws)
    info = described(run)
    assert list(info["systems"]) == ["persistence", "ridge", "mine", "other"]
    assert len(info["winners"]) == 4
    for winner in info["winners"]:
        own = [t for t in run.trials if (t.system, t.study) == (winner["system"], winner["fold"])]
        assert len(own) == 2 and winner["params"] == min(own, key=lambda t: t.score).params
        [node] = winner["graph"]
        assert node["lag_min"] == winner["params"].get("lag_min", 60)
    np.testing.assert_array_equal(forecasts(run, "mine", "y_before_refit"), forecasts(run, "ridge"))
    mine = info["systems"]["mine"]
    assert (mine["role"], mine["is_model"], mine["parameters"]) == ("tuned", True, 12 + 1)


def test_a_model_that_loses_to_a_fixed_system_is_still_that_model(tmp_path):
    settings = ["tuned.fall_back=true", "tuned.ensemble=true"]
    run = run_directly(tmp_path, *SMALL, *SEARCHED, *settings, draws={"mine": [{"alpha": 1e9}]})
    assert run.records["mine"].metrics["rmse_30"] > 1.05 * run.records["ridge"].metrics["rmse_30"]


def test_a_models_preparation_is_laid_over_the_runs_and_is_its_alone(tmp_path):
    overrides = ["+experiment=awd_stacking", *SMALL[1:], "stack=ridge", "search=none", RIDGE]
    raw = "+models.raw={learner: ridge, preprocess: {inputs: [carbs], smooth: false}}"
    systems = described(run_directly(tmp_path, *overrides, raw))["systems"]
    found = {name: (one["smoothed"], one["inputs"]) for name, one in systems.items()}
    assert found["ridge"] == found["mine"] == (True, [])
    assert found["raw"] == (False, ["carbs"])
    assert systems["raw"]["validation_rmse"]["30"] < 0.8 * systems["mine"]["validation_rmse"]["30"]
    [node] = saved.load(tmp_path / "systems" / "raw").trainings[0].trained.nodes
    assert node.preprocess.scaling == "min_max"


def test_a_models_settings_win_over_the_stacks():
    models = [
        "+models.a={learner: gru, batch_size: 3, hidden: 5}",
        "+models.b={learner: gru, epochs: 4, lag_min: 45}",
        "+models.c=null",
    ]
    *_, a, b = prepare("+experiment=glu_ensemble", "dataset.days=2", *models).data.systems
    assert (a.name, a.lag_min, a.learner.max_steps, a.learner.batch_size) == ("a", 180, 600, 3)
    assert (b.name, b.lag_min, b.learner.max_steps, b.learner.batch_size) == ("b", 45, None, 128)
    assert (a.learner.widths(36), b.learner.widths(9)) == ((5,), (9,))


def test_a_constructor_that_names_search_is_given_it():
    entry = "+models.mine={_target_: test_models.Personal, search: {width: 3}}"
    plan = prepare(*SMALL, entry, "search.trials=2").data
    assert "mine" not in plan.tunables
    assert plan.systems[-1].learner.constructor["search"] == {"width": 3}


@pytest.mark.parametrize(
    ("entry", "message"),
    [
        ("ridge={learner: gru}", "another system has that name"),
        ("tuned={learner: gru}", "another system has that name"),
        ("a={learner: grue}", r"models\.a\.learner one of .*gru"),
        ("a={learner: gru, search: {hidden: [1, 2]}}", r"models\.a\.search\.hidden.*choice: \["),
        ("a={learner: gru, search: {trials: 4}}", "Every model gets search.trials"),
        (
            "a={learner: gru, search: {leaves: {choice: [1]}}}",
            r"models\.a\.leaves is not a setting",
        ),
        ("a={learner: gru, search: {lag_min: {low: 30, high: 90}}}", "step: 15"),
        ("a={learner: gru, search: {lag_min: {choice: [30, 62]}}}", "62 minutes is no multiple"),
        ("a={learner: gru, preprocess: {cleaning: {low_as: 9}}}", "same for all systems"),
        (
            "a={learner: gru, preprocess: {input: [carbs]}}",
            r"a\.preprocess\.input is not a setting",
        ),
    ],
)
def test_a_wrong_entry_is_refused(entry, message):
    with pytest.raises(InputError, match=message):
        prepare(*SMALL, f"+models.{entry}", "search.trials=2")


def test_a_searched_setting_that_changes_nothing_is_refused_or_named(tmp_path, capsys):
    leaves = ["search.trials=2", "+search.space.leaves={choice: [7, 15]}"]
    with pytest.raises(InputError, match=r"search\.space\.leaves cannot change a trial.* ridge"):
        prepare(*SMALL, *leaves)
    prepare(*SMALL, *leaves, "+search.space.alpha={choice: [1, 2]}")
    assert "search.space.leaves cannot change a trial" in capsys.readouterr().out
    prepare("+experiment=glu_ensemble", "dataset.days=2", "+search.space.gru.hidden.choice=[4,8]")
    assert "hidden_per_input overrules gru.hidden" in capsys.readouterr().out

    entry = "+models.mine={_target_: sklearn.linear_model.Ridge, search: {tol: {choice: [1, 2]}}}"
    draws = {"mine": [{"tol": 1}, {"tol": 2}]}
    notes = described(run_directly(tmp_path, *SMALL, entry, leaves[0], draws=draws))["notes"]
    assert any("every trial of mine had the same score" in note for note in notes)


def test_a_trial_is_recorded_with_the_values_that_it_left_out():
    tuned = prepare("+experiment=glu_ensemble", "dataset.days=2").data.tunables["tuned"]
    defaults = tuned.defaults({"learners": ["gru"], "lags": [30]})
    assert defaults.items() >= {"max_steps": 600, "depth": 1, "preprocess.inputs": []}.items()


def test_pretrained_is_a_learner_in_any_experiment(tmp_path):
    run = run_directly(tmp_path, *SMALL, "+models.zero_shot={learner: pretrained}")
    assert not described(run)["systems"]["zero_shot"]["refitted"]
    plan = run.worker.data
    expected = plan.start_forecasts[6][plan.test_origins(plan.cases[0])]
    np.testing.assert_allclose(forecasts(run, "zero_shot"), expected, atol=1e-3)
    members = prepare(*SMALL, "+stack.members.pretrained={}").data.systems
    assert [node.from_start for node in members_of(members)] == [False, True]


@pytest.mark.parametrize(("split", "told"), [("last_days", [1, 2, 3]), ("patient_folds", [0])])
def test_validation_rows_name_their_person_only_if_test_rows_will(tmp_path, split, told):
    folds = ["split.folds=3"] if split == "patient_folds" else ["split.test_days=1"]
    entry = "+models.mine._target_=test_models.Watcher"
    run_directly(tmp_path, *SMALL, "dataset.people=3", f"split={split}", *folds, entry)
    first = next(
        p for p in Watcher.shown["problems"] if p.validation and len(p.train.targets) > 200
    )
    trained = np.unique(first.train.inputs.person).tolist()
    assert trained == list(range(1, first.train.inputs.people)) == ([1, 2] if told == [0] else told)
    assert np.unique(first.validation.inputs.person).tolist() == told


def test_an_embedding_learns_each_person_and_a_stranger_gets_the_first_row(tmp_path):
    times = pd.date_range("2024-01-01", periods=900, freq="5min")
    noise = np.random.default_rng(0).integers(-9, 9, (3, 900))
    levels = {"a": 90, "b": 150, "c": 210}
    table = pd.concat(
        pd.DataFrame({"id": name, "time": times, "glucose": level + own})
        for (name, level), own in zip(levels.items(), noise, strict=True)
    )
    entry = "+models.mine={_target_: test_models.Personal, max_steps: 150, learning_rate: 0.1}"
    plain = ["preprocess.differencing=false", entry]
    run = run_directly(tmp_path / "out", *RIVALS, *in_file(tmp_path, table), *plain)
    means = run.predictions.query("system == 'mine'").groupby("patient")["y_pred"].mean()
    assert means.to_dict() == pytest.approx(levels, abs=3)
    assert described(run)["systems"]["mine"]["inputs"] == ["person"]

    [training] = saved.load(tmp_path / "out" / "systems" / "mine", trusted=True).trainings
    plan = run.worker.data
    made = training.trained.for_strangers().paths(plan.prepared, np.array([400]), "cpu")
    assert made["mine"] == pytest.approx(150, abs=20)


def test_future_holds_the_announced_inputs_from_the_origin_to_the_horizon(tmp_path):
    table = simulated_table(["a", "b"], days=3)
    entry = "+models.mine={_target_: test_models.Watcher, preprocess: {announced: [bolus, carbs]}}"
    plain = ["preprocess.scaling=none", "training_windows=null", entry]
    run = run_directly(tmp_path / "out", *RIVALS, *in_file(tmp_path, table), *plain)
    plan = run.worker.data
    origins = plan.fitter(run.worker, [0]).rows[0].train
    [shown] = (
        p.train.inputs for p in Watcher.shown["problems"] if len(p.train.targets) == len(origins)
    )
    slots = origins[:, None] + np.arange(1, 7)
    expected = np.stack([plan.timeline.events[kind][slots] for kind in ("bolus", "carbs")], -1)
    assert expected.any()
    np.testing.assert_array_equal(shown.future, expected)

    announced = {name: one["announced"] for name, one in described(run)["systems"].items()}
    assert announced == {"persistence": [], "ridge": [], "mine": ["bolus", "carbs"]}
    kept = json.loads((tmp_path / "out" / "systems" / "mine" / "system.json").read_text())
    assert kept["description"]["announced"] == ["bolus", "carbs"]


def test_a_meal_planned_after_the_last_reading_reaches_the_latest_forecast(tmp_path):
    entry = "+models.mine={learner: ridge, preprocess: {announced: [carbs]}}"
    run_directly(tmp_path, *SMALL, "budget=quick", entry)
    forecaster = saved.load(tmp_path / "systems" / "mine")

    def latest(carbs):
        someone = person(np.full(50, 120.0), carbs=carbs)
        return forecaster.forecast(Cohort("", (someone,)))["y_pred"].iloc[-1]

    assert latest({250: 60}) > latest({0: 0}) + 5
    assert latest({280: 60}) == latest({0: 0})


def test_a_searched_class_that_no_worker_can_import_travels_with_the_plan(monkeypatch):
    class Local(nn.Module):
        def __init__(self, outputs, activation):
            super().__init__()
            self.layers = nn.Sequential(activation(), nn.Linear(12, outputs))

        def forward(self, sequence):
            return self.layers(sequence[..., 0])

    models = _model_configs({"mine": {"_target_": Local, "search": {"activation": [nn.Tanh]}}})
    job = configure([*SMALL, "search.trials=1"], values={"models": models})
    sent = cloudpickle.dumps(job.task.prepare("smoke", (), job.engine.search).data)
    monkeypatch.setattr(names, "_handed_in", {})
    [drawn] = job.config["models"]["mine"]["search"]["activation"]["choice"]
    [node] = cloudpickle.loads(sent).tunables["mine"].members({"activation": drawn})
    assert isinstance(node.learner.lightning_module(12).network.layers[0], nn.Tanh)
