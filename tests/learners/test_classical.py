"""Linear models, trees and votes against their libraries, or against hand arithmetic."""

import sys
from dataclasses import replace

import lightgbm
import numpy as np
import pytest
from numpy.testing import assert_allclose
from sklearn import cross_decomposition, ensemble, linear_model

from bglp.errors import InputError
from bglp.learners import Examples, Inputs, Problem
from bglp.learners.pls import fit_pls, press_rule
from bglp.learners.voting import affinity_shares
from tests.learners.problems import forecast, learner, problem

pytestmark = pytest.mark.filterwarnings("error::UserWarning")
TASK = problem(rows=300, seed=3)
X, Y = TASK.train.inputs.flat(), TASK.train.targets
NEW = TASK.validation.inputs.flat()
FOREST = {"n_estimators": 20, "min_samples_leaf": 5, "random_state": 3}


def stacking(forecasts, targets):
    """A combiner's problem with one output, from (rows, forecasts)."""
    inputs = Inputs(np.float32(forecasts)[..., None], np.empty((len(targets), 0), np.float32))
    return Problem(Examples(inputs, np.float32(targets)[:, None]), None, 0)


@pytest.mark.parametrize(
    ("name", "changes", "reference"),
    [
        ("linear", {}, linear_model.LinearRegression()),
        ("ridge", {"alpha": 30}, linear_model.Ridge(30)),
        ("lasso", {"alpha": 0.05}, linear_model.Lasso(0.05, tol=1e-7)),
        ("bagged_trees", {}, ensemble.RandomForestRegressor(**FOREST)),
        ("random_forest", {}, ensemble.RandomForestRegressor(**FOREST, max_features=0.33)),
        ("extra_trees", {}, ensemble.ExtraTreesRegressor(**FOREST)),
    ],
)
def test_it_equals_scikit_learn(name, changes, reference):
    expected = reference.fit(X, Y).predict(NEW)
    assert_allclose(forecast(learner(name, **changes), TASK), expected, atol=2e-5)


@pytest.mark.parametrize("components", [1, 3, 6])
def test_pls_equals_scikit_learn(components):
    reference = cross_decomposition.PLSRegression(components, scale=False, tol=1e-14, max_iter=9999)
    weights, intercept = fit_pls(X, Y, 6).line(components)
    assert_allclose(NEW @ weights + intercept, reference.fit(X, Y).predict(NEW), atol=1e-4)


def test_the_press_rule_charges_for_components():
    press = np.array([9, 7, 6.5])
    assert press_rule(press, rows=10) == 2  # 9/8, 7/7, 6.5/6
    assert press_rule(press, rows=1000) == 3


@pytest.mark.parametrize("name", ["linear", "lasso", "plsr", "awd"])
def test_collinear_forecasts_are_solved_stably(name):
    truth = np.linspace(-2, 2, 101)
    model = learner(name)
    task = stacking(np.column_stack([truth, truth, truth]), truth)
    disagreeing = stacking([[1.01, 0.99, 1.0]], [1.0]).train.inputs
    assert forecast(model, task, disagreeing).item() == pytest.approx(1, abs=0.02)


def test_per_output_keeps_the_outputs_apart():
    model, inputs = learner("linear", per_output=True), TASK.validation.inputs
    moved = Inputs(inputs.sequence + np.float32([0, 1]), inputs.static)
    shift = forecast(model, TASK, moved) - forecast(model, TASK)
    assert (shift[:, 0] == 0).all()
    assert (shift[:, 1] > 0.9).all()


def test_lightgbm_trees_equal_the_library():
    reference = lightgbm.LGBMRegressor(
        n_estimators=20, learning_rate=0.2, reg_lambda=1, max_bin=63, verbosity=-1
    )
    expected = np.column_stack([reference.fit(X, y).booster_.predict(NEW) for y in Y.T])
    assert_allclose(forecast(learner("lightgbm", feature_fraction=1), TASK), expected, atol=1e-5)


def test_quantized_gradients_grow_other_trees_that_fit_as_well():
    exact, rounded = (
        forecast(learner("lightgbm", quantize=on), TASK, TASK.train.inputs) for on in (False, True)
    )
    assert not np.allclose(exact, rounded)
    assert np.std(rounded - Y) == pytest.approx(np.std(exact - Y), rel=0.1)


def test_xgboost_trees_equal_the_library():
    reference = pytest.importorskip("xgboost").XGBRegressor(
        n_estimators=20, learning_rate=0.2, max_bin=63, min_child_weight=20, max_depth=0
    )
    # Training rows lie on the thresholds, where the two conventions for a split differ.
    expected = np.column_stack([reference.fit(X, y).predict(X) for y in Y.T])
    found = forecast(learner("xgboost", feature_fraction=1), TASK, TASK.train.inputs)
    assert_allclose(found, expected, atol=1e-5)


@pytest.mark.parametrize("name", ["lightgbm", "xgboost"])
def test_boosting_stops_at_its_best_tree(name):
    contrary = replace(TASK.validation, targets=-TASK.validation.targets)
    (fitted,) = learner(name, patience=3).fit([replace(TASK, validation=contrary)], "cpu")
    assert fitted.state["first_output"].tolist() == [0, 1]


def test_without_xgboost_fitting_names_the_extra_and_forecasting_works(monkeypatch):
    model = learner("xgboost")
    (fitted,) = model.fit([TASK], "cpu")
    expected = model.predict(fitted.state, TASK.validation.inputs, "cpu")
    monkeypatch.setitem(sys.modules, "xgboost", None)
    for attempt in (model.check_installed, lambda: model.fit([TASK], "cpu")):
        with pytest.raises(InputError, match=r'pip install "\.\[xgboost\]"'):
            attempt()
    assert_allclose(model.predict(fitted.state, TASK.validation.inputs, "cpu"), expected)


@pytest.mark.parametrize("key", ["roots", "feature", "children", "first_output"])
@pytest.mark.parametrize("shift", [-1, 10**6])
def test_saved_trees_that_point_outside_themselves_are_refused(key, shift):
    model = learner("lightgbm", trees=2)
    state = model.fit([TASK], "cpu")[0].state
    with pytest.raises(InputError, match="point outside"):
        model.predict(state | {key: state[key] + shift}, TASK.validation.inputs, "cpu")


def test_the_mean_is_the_mean():
    task = stacking([[1, 2, 6], [0, 0, -3]], [0, 0])
    assert_allclose(forecast(learner("mean"), task, task.train.inputs), [[3], [-1]])


def test_greedy_selection_balances_opposite_errors_and_drops_a_poor_forecast():
    task = stacking([[1, -3, 50]] * 4, [0] * 4)
    (fitted,) = learner("greedy").fit([task], "cpu")
    assert_allclose(fitted.state["shares"][:, 0], [0.75, 0.25, 0])


def test_evenness_spreads_a_greedy_selection_over_forecasts_that_are_nearly_as_good():
    # With a share s for the second, the loss is (1 + s)^2 + evenness * ((1 - s)^2 + s^2).
    task = stacking([[1, 2]] * 4, [0] * 4)
    for evenness, share in [(0, 0), (3, 2 / 7)]:
        (fitted,) = learner("greedy", evenness=evenness).fit([task], "cpu")
        assert_allclose(fitted.state["shares"][:, 0], [1 - share, share], atol=1e-6)


def test_affinity_shares_are_the_spreads_within_clusters():
    forecasts = np.arange(20.0)[:, None] + [-1, 0, 1, 98, 100, 102]
    assert_allclose(affinity_shares(forecasts, 0.5), np.array([1, 0, 1, 4, 0, 4]) / 10, atol=1e-9)


@pytest.mark.parametrize("name", ["mean", "greedy", "awd"])
def test_a_vote_cannot_be_a_member(name):
    one_output = replace(TASK, train=replace(TASK.train, targets=Y[:, :1]))
    with pytest.raises(InputError, match="cannot be a member"):
        learner(name).fit([one_output], "cpu")


def test_greedy_leans_towards_the_first_forecast_by_its_prior_rows():
    targets = np.arange(30, dtype=np.float32)[:, None]
    inputs = Inputs(np.stack([targets + 4, targets], 1), targets[:, :0])
    task = Problem(Examples(inputs, targets), None, 0)
    # The 30 rows all pick the second forecast, and the prior's 10 the first.
    assert_allclose(forecast(learner("greedy", prior_rows=10), task, inputs), targets + 1)


def test_a_mac_without_openmp_is_told_what_to_install(monkeypatch):
    def load(name):
        raise OSError("dlopen(lib_lightgbm.dylib): Library not loaded: @rpath/libomp.dylib")

    monkeypatch.setattr("platform.system", lambda: "Darwin")
    monkeypatch.setattr("bglp.learners.boosting.import_module", load)
    with pytest.raises(InputError, match="brew install libomp"):
        learner("lightgbm").check_installed()
