"""Each test fails when a line that joins two sound parts is broken."""

import json
from dataclasses import replace
from typing import ClassVar

import numpy as np
import pandas as pd
import pytest

from bglp.engine.contract import Worker
from bglp.learners import Ridge
from bglp.stacking.graph import Node
from bglp.tasks.forecast.inference import saved
from tests.cohorts import simulated_table
from tests.tasks.direct import MemoryStore, prepare, run_directly

RIDGE = ["+experiment=glu_ensemble", "stack=ridge", "lows.classify=false"]
SMALL = ["dataset.people=2", "dataset.days=4"]
POOR, GOOD = ({"learners": "ridge", "lags": [60], "depth": 0, "alpha": a} for a in (1e9, 1.0))


def rmse(run, system):
    return run.records[system].metrics["rmse_30"]


def in_file(folder, table):
    folder.mkdir(exist_ok=True)
    table.to_csv(folder / "cohort.csv", index=False)
    return ["dataset=files", f"dataset.path={folder / 'cohort.csv'}"]


@pytest.mark.parametrize("draws", [[POOR, GOOD, POOR], [GOOD, POOR], [POOR, GOOD]])
def test_tuned_is_the_best_trial(tmp_path, draws):
    run = run_directly(tmp_path, *RIDGE, *SMALL, draws=draws)
    [winner] = json.loads((tmp_path / "run.json").read_text())["winners"]
    assert winner["params"] == GOOD
    assert run.records["tuned"].metrics["validation_rmse_30"] == pytest.approx(
        min(trial.score for trial in run.trials)
    )
    assert rmse(run, "tuned") < 0.9 * rmse(run, "persistence")


@pytest.mark.parametrize("fall_back", [True, False])
def test_tuned_is_a_fixed_system_when_the_best_trial_is_behind_it(tmp_path, fall_back):
    overrides = ["stack.lags=[60]", "tuned.refit=false", f"tuned.fall_back={fall_back}"]
    run = run_directly(tmp_path, *RIDGE, *SMALL, *overrides, draws=[POOR])
    info = json.loads((tmp_path / "run.json").read_text())
    assert (rmse(run, "tuned") == pytest.approx(rmse(run, "ridge"))) == fall_back
    assert info["winners"][0]["params"] == ({} if fall_back else POOR)
    assert any("the best trial was behind ridge" in note for note in info["notes"]) == fall_back


def test_depth_0_is_the_best_member(tmp_path):
    members = ["+stack.members.poor={learner: ridge, settings: {alpha: 1e9}}"]
    draws = [{"learners": ["poor", "ridge"], "lags": [60], "depth": 0}]
    run = run_directly(tmp_path, *RIDGE, *SMALL, *members, draws=draws)
    assert rmse(run, "tuned") < 0.9 * rmse(run, "poor")


@pytest.mark.parametrize("refit", [True, False])
def test_tuned_learns_from_the_validation_period_only_when_refitted(tmp_path, refit):
    overrides = ["stack.lags=[60]", f"tuned.refit={refit}", "preprocess.differencing=false"]
    run = run_directly(tmp_path, *RIDGE, *SMALL, *overrides, "horizons=[30]", draws=[GOOD])
    plan = run.worker.data
    parts = [plan.folds[0].train, plan.folds[0].validation][: 1 + refit]
    origins = np.concatenate([plan.timeline.origins(s, [6]) for p in parts for s in p.values()])
    [training] = saved.load(tmp_path / "systems" / "tuned").trainings
    [[model]] = training.trained.models.values()
    mean = plan.timeline.glucose[origins + 6].mean(dtype=float)
    assert model.scalers.targets.offset == pytest.approx([mean], abs=1e-3)


@pytest.mark.slow
@pytest.mark.parametrize(
    "change",
    [
        "one reading",
        "one meal",
        "preprocess.scaling=min_max",
        "preprocess.features=[time_of_day]",
        "split.validation_share=0.3",
        "split.test_days=0.5",
        "training_windows=300",
        "horizons=[45]",
        "stack.lags=[30]",
        "seed=1",
    ],
)
def test_a_stored_fit_is_not_used_after_a_change_of(change, tmp_path):
    table, store = simulated_table(["a", "b"], days=3), MemoryStore()
    same = [*RIDGE, "search=none", "preprocess.inputs=[carbs]"]
    for _ in range(2):
        run_directly(tmp_path / "before", *same, *in_file(tmp_path, table), store=store)
    assert len(store) == 1
    if column := {"one reading": "glucose", "one meal": "carbs"}.get(change):
        table.loc[table[column].first_valid_index(), column] += 1
    overrides = [] if column else [change]
    run_directly(tmp_path / "after", *same, *in_file(tmp_path, table), *overrides, store=store)
    assert len(store) == 2


@pytest.mark.parametrize(
    ("kind", "change"), [("ridge", "device"), ("mlp", "kernel"), ("xgboost", "version")]
)
def test_a_stored_fit_is_not_used_on_another(kind, change, monkeypatch):
    member = [f"+stack.members.ridge.learner={kind}", "budget=smoke", "training_windows=100"]
    plan, store = prepare(*RIDGE, *SMALL, *member).data, MemoryStore()

    def stored_after_a_fit(device="cpu"):
        fitter = plan.fitter(Worker(plan, device, store), [0])
        replace(fitter, device_of=lambda node: device).fit(plan.systems[0])
        return len(store)

    assert stored_after_a_fit() == stored_after_a_fit() == 1
    if change == "kernel":
        monkeypatch.setenv("BGLP_CC", "")
    if change == "version":
        monkeypatch.setattr("bglp.learners.boosting.releases", lambda name: f"{name} 0.0")
    assert stored_after_a_fit("cuda" if change == "device" else "cpu") == 2


@pytest.mark.parametrize("coverage", [0.5, 0.9])
def test_a_runs_intervals_cover_what_was_asked(tmp_path, coverage):
    data = ["dataset.people=4", "dataset.days=12", f"coverage={coverage}", "search=none"]
    points = run_directly(tmp_path, *RIDGE, *data).predictions
    inside = points["y_true"].between(points["y_low"], points["y_high"])
    assert inside.groupby(points["system"]).mean().tolist() == pytest.approx(
        [coverage] * 2, abs=0.05
    )


class Watcher(Ridge):
    problems: ClassVar[list] = []

    @property
    def needs_later(self):
        return True

    def fit(self, problems, device):
        self.problems[:] = problems
        return super().fit(problems, device)


def test_the_auxiliary_target_is_the_stretch_after_the_horizon(tmp_path):
    times = pd.date_range("2024-01-01", periods=600, freq="5min")
    glucose = np.random.default_rng(0).integers(80, 200, 600).astype(float)
    data = in_file(tmp_path, pd.DataFrame({"id": "a", "time": times, "glucose": glucose}))
    plain = ["preprocess=standard", "preprocess.scaling=none", "outputs=every_step"]
    run = run_directly(tmp_path / "out", *RIDGE, *data, *plain, "horizons=[15]", "search=none")
    run.worker.data.fitter(run.worker, [0]).fit(Node("member", "kind", Watcher(), 30))
    train = Watcher.problems[0].train
    for origin in (5, 100, len(train.targets) - 1):
        np.testing.assert_array_equal(train.inputs.sequence[origin, -1, 0], glucose[origin])
        np.testing.assert_array_equal(train.targets[origin], glucose[origin + 1 : origin + 4])
        np.testing.assert_array_equal(train.later[origin], glucose[origin + 4 : origin + 7])
    [validation] = run.worker.data.folds[0].validation.values()
    assert 288 + len(train.targets) - 1 + 6 < validation.start


def test_a_papers_four_variants_share_their_seed_and_no_other_members_do():
    def seed_keys(experiment):
        systems = prepare(f"+experiment={experiment}", *SMALL).data.systems
        return len({node.seed_key for node in systems}), len({node.identity for node in systems})

    assert seed_keys("adversarial_collaborative") == (1, 4)
    assert seed_keys("multi_lag_stacking") == (9, 9)


def test_scored_readings_that_are_low_or_high_are_counted(tmp_path):
    table = simulated_table(["a", "b"], days=3).dropna(subset="glucose").astype({"glucose": object})
    own = table.index[table["patient"] == "b"]
    table.loc[own[[10, -50, -40]], "glucose"] = ["Low", "Low", "High"]
    run_directly(tmp_path / "out", *RIDGE, *in_file(tmp_path, table), "search=none")
    patients = json.loads((tmp_path / "out" / "run.json").read_text())["patients"]
    assert [patient["censored_scored"] for patient in patients] == [0, 2]


@pytest.mark.parametrize("experiment", ["multi_lag_stacking", "nested_lag_fusion"])
def test_as_written_stackers_see_only_in_sample_forecasts(experiment, tmp_path):
    brief = ["stack.settings.max_steps=5", "seeds=1", "horizons=[30]", "stack.lags=[30]"]
    overrides = [f"+experiment={experiment}", "budget=as_written", "lows.classify=false"]
    run = run_directly(tmp_path, *overrides, *brief, *SMALL)
    plan, fitter = run.worker.data, run.worker.data.fitter(run.worker, [0])
    top, (rows,) = plan.systems[-1], fitter.rows
    [model] = fitter.fit(top)[0].models
    assert model.scalers.static.offset.size == 0
    learned = rows.both if experiment == "multi_lag_stacking" else rows.train
    for node in (top, plan.systems[0]):
        [assignment] = rows.assignments(node, refit=False)
        np.testing.assert_array_equal(assignment.train, learned)
    assert ("y_low" in run.predictions) == (experiment == "nested_lag_fusion")
    assert json.loads((tmp_path / "run.json").read_text())["departures"]


def test_the_nested_lstm_stacker_steps_along_the_horizon(tmp_path):
    overrides = ["+experiment=nested_lag_fusion", "budget=smoke", "lows.classify=false"]
    run = run_directly(tmp_path, *overrides, *SMALL, "horizons=[30]", "search=none")
    plan = run.worker.data
    for name, shape in (("stack_lstm", (6, 2)), ("stack_mlp", (2, 6))):
        [stacker] = (node for node in plan.systems if node.name == name)
        plan.fitter(run.worker, [0]).fit(replace(stacker, learner=Watcher()))
        assert Watcher.problems[0].train.inputs.sequence.shape[1:] == shape
