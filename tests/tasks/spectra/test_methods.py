import numpy as np
import pandas as pd
import pytest
from scipy.stats import pearsonr
from sklearn.cross_decomposition import PLSRegression
from sklearn.decomposition import PCA
from sklearn.discriminant_analysis import LinearDiscriminantAnalysis
from sklearn.linear_model import LinearRegression
from sklearn.model_selection import cross_val_predict
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import StandardScaler

from bglp.evaluate.jackknife import with_interval
from bglp.tasks.spectra import fragments
from bglp.tasks.spectra.calibration import Calibration, Method
from bglp.tasks.spectra.classes import class_of, pca_lda
from bglp.tasks.spectra.preparation import correct_scatter, smooth
from bglp.tasks.spectra.samples import Samples, cut, held_out
from bglp.tasks.spectra.scores import accuracy, jackknifed_rmse


def samples(count=60, width=24, seed=0):
    """Glucose shows in columns 6 to 11 only, and the others are loud noise."""
    rng = np.random.default_rng(seed)
    glucose = rng.uniform(40, 300, count)
    spectra = rng.normal(0, 1, (count, width))
    spectra[:, 6:12] = spectra[:, 6:12] / 20 + np.outer(glucose / 200, [1, 2, 3, 3, 2, 1]) / 3
    return Samples(spectra, glucose, np.arange(count))


def reference_model(regression, scale, count):
    if regression == "plsr":
        return PLSRegression(count, scale=scale)
    scaler = StandardScaler(with_std=scale)
    return make_pipeline(scaler, PCA(count, svd_solver="full"), LinearRegression())


@pytest.mark.parametrize(
    ("regression", "scale", "width"),
    [("plsr", False, 24), ("plsr", True, 80), ("pcr", False, 80), ("pcr", True, 24)],
)
def test_regressions_and_the_press_rule_agree_with_scikit_learn(regression, scale, width):
    train, test = samples(width=width), samples(10, width, seed=1)
    x, y = train.spectra, train.glucose
    folds = [(np.flatnonzero(~held), np.flatnonzero(held)) for held in held_out(60, 3, 0)]
    models = {count: reference_model(regression, scale, count) for count in range(1, 6)}
    press = {a: np.sum((cross_val_predict(m, x, y, cv=folds) - y) ** 2) for a, m in models.items()}
    expected = models[min(press, key=lambda a: press[a] / (60 - a - 1))].fit(x, y)

    method = Method(regression=regression, scale=scale, components=5, folds=3)
    model = Calibration(train, [(0, width)], method, 0).regress([(0, width)])

    assert model.estimate(test.spectra) == pytest.approx(expected.predict(test.spectra))


def test_smoothing_has_the_published_weights_and_keeps_bands_apart():
    spike = np.eye(18)[[4]]
    smoothed = smooth(spike, "smooth", [(0, 9), (9, 18)])
    assert smoothed[0, 2:7] * 35 == pytest.approx([-3, 12, 17, 12, -3])
    assert not smooth(np.eye(18)[[8]], "smooth", [(0, 9), (9, 18)])[0, 9:].any()


def test_scatter_correction_undoes_gain_and_offset_against_the_training_mean():
    shape = np.array([1.0, 4, 2, 8, 5])
    train = np.array([shape - 1, shape + 1])
    assert correct_scatter(3 * shape[None] + 7, train, "scatter", [(0, 5)])[0] == pytest.approx(
        shape
    )


def test_each_validation_fold_has_its_own_scatter_reference():
    train = samples()
    before = Calibration(train, [(0, 24)], Method(preparation="scatter"), 0).folds[0]
    held = before[0]
    train.spectra[held] += np.linspace(0, 50, 24)
    after = Calibration(train, [(0, 24)], Method(preparation="scatter"), 0).folds[0]
    assert np.array_equal(before[1][~held], after[1][~held])


def test_pca_lda_agrees_with_scikit_learn_for_every_number_of_components():
    train, test = samples(300), samples(40, seed=1)
    known = class_of(train.glucose, np.array([70, 180]))
    found = pca_lda(train.spectra, known, test.spectra, 6)
    for count in range(1, 7):
        model = make_pipeline(PCA(count, svd_solver="full"), LinearDiscriminantAnalysis())
        assert list(found[count - 1]) == list(model.fit(train.spectra, known).predict(test.spectra))


def test_a_value_on_an_edge_is_in_the_class_below():
    assert list(class_of(np.array([70, 70.1, 180, 181]), np.array([70, 180]))) == [0, 1, 1, 2]


def test_fragments_find_the_informative_interval():
    train, test = samples(), samples(40, seed=1)
    calibration = Calibration(train, [(0, 24)], Method(folds=5), 0)
    quarters = [cut((0, 24), 4)]
    assert quarters == [[(0, 6), (6, 12), (12, 18), (18, 24)]]
    assert (6, 12) in fragments.selected(calibration, quarters).spans
    shap = fragments.stacked(calibration, quarters).shap(test.spectra, train.spectra.mean(axis=0))
    sizes = np.abs(shap).mean(axis=0)
    assert sizes[1] > 0.9 * sizes.sum()


def test_scores_match_hand_arithmetic():
    table = pd.DataFrame({"y_true": [0.0, 100, 200], "y_pred": [30.0, 140, 200]})
    scores = accuracy(table, 1.0)
    assert scores["rmse"] == pytest.approx((2500 / 3) ** 0.5)
    assert scores["pem"] == pytest.approx(scores["rmse"])
    assert scores["mapd"] == pytest.approx(20)
    assert scores["r2"] == pytest.approx(1 - 2500 / 20000)
    assert scores["r"] == pytest.approx(pearsonr(table["y_true"], table["y_pred"])[0])
    assert (scores["clarke_a"], scores["clarke_b"]) == pytest.approx((200 / 3, 100 / 3))
    assert accuracy(table / 18.016, 18.016)["clarke_b"] == pytest.approx(100 / 3)
    assert "clarke_a" not in accuracy(table, None)


def test_the_intervals_of_twenty_samples_cover_the_truth():
    # Percentile bootstrap intervals cover 89% and 91% of these.
    rng, covered = np.random.default_rng(0), []
    for _ in range(1000):
        a, own = rng.normal(size=(2, 20))
        errors = {"a": a, "b": 0.8 * (a + own)}
        rmse = jackknifed_rmse({k: {"y_true": 0, "y_pred": e} for k, e in errors.items()}, 0)
        _, *one = with_interval("rmse", rmse["a"]).values()
        _, *change = with_interval("change", rmse["b"] - rmse["a"]).values()
        covered.append([one[0] <= 1 <= one[1], change[0] <= 1.28**0.5 - 1 <= change[1]])
    assert np.mean(covered, axis=0) == pytest.approx([0.95, 0.95], abs=0.02)


def test_a_long_table_is_left_out_in_groups():
    errors = np.random.default_rng(0).normal(0, 5, 5000)
    rmse = jackknifed_rmse({"a": {"y_true": 0, "y_pred": errors}}, 0)["a"]
    _, low, high = with_interval("rmse", rmse).values()
    assert len(rmse) == 1001
    assert high - low == pytest.approx(2 * 1.96 * 5 / np.sqrt(2 * 5000), rel=0.1)
