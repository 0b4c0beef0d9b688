import numpy as np
import pandas as pd
import pytest
from sklearn import metrics

from bglp.tasks.risk.explain import elbow, explain
from bglp.tasks.risk.leakage import leakage_warnings
from bglp.tasks.risk.patients import Feature, Patients
from bglp.tasks.risk.pipeline import Pipeline, PipelineTraining
from bglp.tasks.risk.preparation import Preparation
from bglp.tasks.risk.scores import score

SMALL = {
    "random_forest__n_estimators": 10,
    "vote__boosting__n_estimators": 5,
    "vote__adaboost__n_estimators": 5,
}


def patients(count=90, seed=0):
    """Death follows `signal`. There is noise, a category of three, and gaps."""
    rng = np.random.default_rng(seed)
    values = np.column_stack([rng.normal(size=(count, 3)), rng.integers(0, 3, count)])
    died = values[:, 0] + rng.normal(0, 0.3, count) > 0.5
    values[:, 1:][rng.random((count, 3)) < 0.1] = np.nan
    features = (*map(Feature, ("signal", "a", "b")), Feature("ward", ("x", "y", "z")))
    return Patients(features, values, died, np.arange(count))


def test_numbers_are_winsorised_and_standardised_by_the_training_patients():
    train = Patients(
        (Feature("x"),), np.arange(101.0)[:, None], np.zeros(101, bool), np.arange(101)
    )
    found = Preparation(train, 0.05, "knn", 0).complete(np.array([[-1e6], [50], [1e6], [np.nan]]))
    edge = 45 / np.arange(101.0).clip(5, 95).std()
    assert found[:, 0] == pytest.approx([-edge, 0, edge, 0])


@pytest.mark.parametrize("imputer", ["knn", "iterative"])
def test_a_patient_is_imputed_the_same_whoever_is_tested_alongside(imputer):
    train, test = patients(), patients(30, seed=1)
    together = Preparation(train, 0.05, imputer, 0).complete(test.values)
    gappy = np.isnan(test.values).any(axis=1).argmax()
    alone = Preparation(train, 0.05, imputer, 0).complete(test.values[[gappy]])
    assert alone[0] == pytest.approx(together[gappy])
    assert set(together[:, 3]) <= {0, 1, 2}


def test_oversampling_evens_the_outcomes_and_invents_no_category():
    train = patients()
    inputs, died = PipelineTraining(Pipeline(), train, 0).examples
    assert died.sum() == (died == 0).sum() == (~train.died).sum() > train.died.sum()
    assert set(inputs[:, 3:].ravel()) == {0, 1}
    assert (inputs[:, 3:].sum(axis=1) == 1).all()


def test_each_voter_keeps_half_and_all_keep_the_signal():
    votes = PipelineTraining(Pipeline().changed(SMALL, ""), patients(), 0).votes()
    assert (votes[0], votes.sum()) == (3, 9)


def test_splits_are_stratified_and_disjoint():
    cohort = patients(200)
    train, test = cohort.hold_out(0.3, 0)
    assert sorted([*train.rows, *test.rows]) == list(range(200))
    assert test.died.sum() == round(0.3 * cohort.died.sum())
    deaths = [held.died.sum() for _, held in cohort.folds(5, 0)]
    assert max(deaths) - min(deaths) <= 1


@pytest.mark.parametrize("model", ["random_forest", "svc"])
@pytest.mark.slow
def test_shap_values_add_up_and_clusters_rise_in_risk(model):
    train, test = patients(40), patients(12, seed=1)
    fitted = PipelineTraining(Pipeline().changed(SMALL | {"model": model}, ""), train, 0).fit(None)
    found, risk = explain(fitted, train, test, 0), fitted.risk(test)
    assert found["shap"].shape == (12, 4)
    assert found["base"] + found["shap"].sum(axis=1) == pytest.approx(risk, abs=1e-9)
    assert np.abs(found["shap"]).mean(axis=0).argmax() == 0
    assert found["clusters"][risk.argmax()] > found["clusters"][risk.argmin()]


def test_the_elbow_is_the_sharpest_bend():
    assert elbow(np.array([100, 55, 12, 10, 9, 8, 7, 6, 5])) == 3
    assert elbow(np.array([0.0])) == 1


def test_scores_agree_with_scikit_learn_and_repeating_a_split_narrows_no_interval():
    rng = np.random.default_rng(0)
    died = rng.random(80) < 0.4
    risk = (0.25 * died + 0.7 * rng.random(80)).round(1)
    once = pd.DataFrame({"row": range(80), "y_true": died, "y_pred": risk})
    once = once.assign(system="logistic", cohort="all", split=1)
    found = score(once, 0).iloc[0]
    assert found[["auc", "accuracy", "sensitivity", "specificity", "brier"]].tolist() == (
        pytest.approx(
            [
                metrics.roc_auc_score(died, risk),
                metrics.accuracy_score(died, risk >= 0.5),
                metrics.recall_score(died, risk >= 0.5),
                metrics.recall_score(~died, risk < 0.5),
                metrics.brier_score_loss(died, risk),
            ]
        )
    )
    binomial = 2 * 1.96 * np.sqrt(found["accuracy"] * (1 - found["accuracy"]) / 80)
    assert found["accuracy_high"] - found["accuracy_low"] == pytest.approx(binomial, rel=0.1)
    twice = score(pd.concat([once, once.assign(split=2)]), 0).iloc[0]
    assert twice.tolist() == pytest.approx(found.tolist())


def test_missing_all_of_ten_deaths_does_not_prove_a_sensitivity_of_zero():
    tested = pd.DataFrame({"row": range(40), "y_true": np.arange(40) < 10, "y_pred": 0.2})
    tested = tested.astype({"y_true": int}).assign(system="logistic", cohort="all", split=1)
    found = score(tested, 0).iloc[0]
    assert found["sensitivity_high"] == pytest.approx(1 - 0.025 ** (1 / 10))
    assert found["specificity_low"] == pytest.approx(0.025 ** (1 / 30))


def test_a_column_can_give_the_outcome_away_by_order_by_category_or_by_being_missing():
    cohort = patients(200)
    cohort.values[cohort.died, 1] = np.nan
    cohort.values[:, 3] = np.where(cohort.died, 1, np.arange(200) % 2 * 2)
    warned = [warning.split("'")[1] for warning in leakage_warnings({"all": cohort}, 0.8)]
    assert warned == ["signal", "a", "ward"]
