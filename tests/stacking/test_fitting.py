from dataclasses import replace

import numpy as np
import pytest
from sklearn.linear_model import LinearRegression

from bglp.learners import (
    Fitted,
    Lasso,
    Learner,
    Linear,
    Mean,
    Mlp,
    OneByOne,
    Pretrained,
    Ridge,
    XgBoost,
    base,
)
from bglp.prepare.prepared import Prepared
from bglp.prepare.preprocess import Preprocess
from bglp.prepare.splits import Split
from bglp.stacking.cases import Case, Outputs, RowSettings
from bglp.stacking.fitting import Fitter
from bglp.stacking.graph import Node
from bglp.stacking.intervals import Band, Conditions
from bglp.stacking.validation import validation_rmse
from tests.cohorts import person, timeline, wandering
from tests.learners.problems import needs_compiler
from tests.tasks.direct import MemoryStore


class Parrot(OneByOne):
    """Exact for a row that it trained on, and far off for any other."""

    def fit_one(self, problem):
        return Fitted({"seen": problem.train.inputs.flat(), "answers": problem.train.targets})

    def predict(self, state, inputs, device):
        same = (inputs.flat()[:, None] == state["seen"]).all(axis=2)
        return np.where(same.any(axis=1)[:, None], state["answers"][same.argmax(axis=1)], 100)


def fitter(fit_on="holdout", store=None, seed=0):
    grid = timeline(*(person(wandering(n, 600, missing=0), id=str(n)) for n in (0, 3)))
    (fold,), _ = Split(kind="last_days", test_days=0.5).divide(grid, [6], [None] * 2, 0)
    cases = [Case(fold, None, seed, Outputs((6,), (6,)))]
    row_settings, store = (
        RowSettings(fit_on, 3, None, None),
        MemoryStore() if store is None else store,
    )
    return Fitter(
        Prepared.of(grid, Preprocess()), "data", row_settings, cases, store, lambda _: "cpu"
    )


def member(learner, lag=30):
    return Node("member", "kind", learner, lag)


def over(learner, *inputs):
    return Node("combiner", "kind", learner, inputs=inputs)


def test_a_linear_member_equals_scikit_learn_on_windows_cut_by_hand():
    fitting = fitter()
    (rows,), glucose = fitting.rows, fitting.prepared.known

    def windows(origins):
        return np.array([glucose[origin + np.arange(-5, 1)] for origin in origins], float)

    line = LinearRegression().fit(windows(rows.train), glucose[rows.train + 6])
    expected = line.predict(windows(rows.validation))
    (fit,) = fitting.fit(member(Linear()))
    np.testing.assert_allclose(fit.stacked[:, 0], expected, atol=0.02)

    errors, owners = expected - glucose[rows.validation + 6], rows.timeline.owner(rows.validation)
    each = [np.sqrt(np.mean(errors[owners == who] ** 2)) for who in (0, 1)]
    assert validation_rmse(rows, fit.stacked) == pytest.approx([np.mean(each)], abs=0.01)


@pytest.mark.parametrize(
    ("fit_on", "remembered"), [("holdout", False), ("out_of_fold", False), ("in_sample", True)]
)
def test_combiners_see_in_sample_forecasts_only_when_asked_to(fit_on, remembered):
    fitting = fitter(fit_on)
    truth = fitting.prepared.known[fitting.rows[0].stacked + 6]
    first = member(Parrot())
    for node in (first, over(Parrot(), first)):
        (fit,) = fitting.fit(node)
        assert (np.abs(fit.stacked[:, 0] - truth) < 0.01).any() == remembered


def test_a_combiners_folds_are_a_horizon_apart():
    [rows] = fitter().rows
    combiner = Node("combiner", "kind", Linear(), None, (member(Linear()),))
    gaps = [np.abs(x.train[:, None] - x.predict).min() for x in rows.assignments(combiner, False)]
    assert gaps == [7, 7, 7]


def test_a_personal_member_equals_a_model_of_that_person_alone():
    pooled = fitter()
    (case,), (fit,) = pooled.cases, pooled.fit(replace(member(Ridge()), personal=True))
    alone = replace(fitter(), cases=[replace(case, fold=case.fold.only(p)) for p in (0, 1)])
    expected = np.concatenate([own.stacked for own in alone.fit(member(Ridge()))])
    np.testing.assert_allclose(fit.stacked, expected, atol=1e-3)
    assert not np.allclose(fit.stacked, pooled.fit(member(Ridge()))[0].stacked, atol=0.1)


def test_the_soft_vote_is_the_mean_of_its_members():
    fitting, members = fitter(), [member(Ridge(), 15), member(Ridge(alpha=500), 60)]
    mean = np.mean([fitting.fit(node)[0].stacked for node in members], axis=0)
    np.testing.assert_allclose(fitting.fit(over(Mean(), *members))[0].stacked, mean, atol=1e-3)


def test_another_combiner_or_depth_trains_no_member(monkeypatch):
    store, members = MemoryStore(), [member(Ridge(), 30), member(Ridge(), 60)]
    fitter(store=store).fit(over(Linear(), *members))
    monkeypatch.setattr(Ridge, "fit", lambda *_: pytest.fail("a member was fitted again"))
    renamed = [Node("other", "name", Ridge(), lag) for lag in (30, 60)]
    fitter(store=store).fit(over(Mean(), over(Lasso(), *renamed), renamed[0]))
    assert len(store) == 5


def test_another_seed_setting_or_refit_is_another_fit():
    store = MemoryStore()
    fitter(store=store).fit(member(Ridge()))
    fitter(store=store).fit(member(Ridge()), refit=True)
    fitter(store=store).fit(member(Ridge(alpha=2)))
    fitter(store=store, seed=1).fit(member(Ridge()))
    assert len(store) == 4


def test_intervals_cover_calm_and_hard_moments_alike():
    random = np.random.default_rng(0)
    hard = random.integers(0, 2, (2, 20_000, 1)).astype(np.float32)
    errors, nothing = random.normal(0, 5 + 15 * hard[..., 0]), np.zeros(20_000, np.float32)
    seen, new = map(Conditions, hard)
    low, high = Band.calibrate(nothing, seen, errors[0], 0.9).around(nothing, new)
    for level, sd in ((0, 5), (1, 20)):
        here = hard[1, :, 0] == level
        assert np.mean(((low < errors[1]) & (errors[1] < high))[here]) == pytest.approx(
            0.9, abs=0.04
        )
        assert np.mean((high - low)[here]) == pytest.approx(2 * 1.645 * sd, rel=0.12)


def test_another_starting_system_refits_only_the_members_that_correct_it():
    store = MemoryStore()
    for level in (100, 120):
        fitting = fitter(store=store)
        start = {6: np.full_like(fitting.prepared.timeline.glucose, level)}
        fitting = replace(fitting, prepared=replace(fitting.prepared, start=start))
        fitting.fit(member(Ridge()))
        assert (
            fitting.fit(replace(member(Pretrained()), from_start=True))[0].stacked == level
        ).all()
    assert len(store) == 3


class Recorder(Learner):
    """Stands for a network: its fit tells the device that it was asked to use."""

    def fit(self, problems, device):
        return [Fitted({"on_gpu": np.array([device == "cuda"])}) for _ in problems]

    def predict(self, state, inputs, device):
        return inputs.sequence[:, -1, :1] + state["on_gpu"]


def test_a_request_for_a_gpu_gets_no_fit_of_a_cpu_nor_a_combiner_of_one():
    store, first = MemoryStore(), member(Recorder())
    forecasts = []
    for device in ("cpu", "cuda"):
        fitting = fitter(store=store)
        fitting = replace(fitting, device_of=lambda n, device=device: "cpu" if n.inputs else device)
        [model] = fitting.fit(first)[0].models
        assert model.state["on_gpu"] == (device == "cuda")
        forecasts.append(fitting.fit(over(Mean(), first))[0].stacked)
    assert not np.allclose(*forecasts)


@needs_compiler
def test_another_kernel_or_release_of_a_library_is_another_fit(monkeypatch):
    store, nodes = MemoryStore(), [member(Mlp(max_steps=2)), member(XgBoost(trees=2))]

    def count():
        for node in nodes:
            fitter(store=store).fit(node)
        return len(store)

    assert count() == count() == 2
    monkeypatch.setenv("BGLP_CC", "")
    assert count() == 3
    installed = base.version
    monkeypatch.setattr(base, "version", lambda n: "0.1" if "xgboost" in n else installed(n))
    base.releases.cache_clear()
    try:
        assert count() == 4
    finally:
        base.releases.cache_clear()
