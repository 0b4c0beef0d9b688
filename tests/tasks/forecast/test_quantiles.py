import numpy as np
import pytest
from scipy import stats

from bglp.data.datasets import Files
from bglp.errors import InputError
from bglp.stacking.intervals import Band
from bglp.tasks.forecast.inference import saved
from bglp.tasks.forecast.inference.predicting import Request, predict
from tests.tasks.direct import prepare, run_directly

LEVELS = ["q0.05", "q0.5", "q0.9"]


def small(cohort, *overrides):
    data = ["dataset=files", f"dataset.path={cohort}", "budget=smoke", "search=none"]
    return ["+experiment=glu_ensemble", *data, "stack=ridge", "lows.classify=false", *overrides]


def test_quantiles_follow_skewed_errors_in_calm_and_hard_moments():
    random, levels = np.random.default_rng(0), [0.1, 0.5, 0.9]
    hard = random.integers(0, 2, (40_000, 1)).astype(np.float32)
    errors, nothing = random.gamma(4, 3 + 6 * hard[:, 0]), np.zeros(40_000, np.float32)
    band = Band.calibrate(hard, nothing, errors, None, levels)
    made = band.around(nothing[:2], np.array([[0], [1]], np.float32), nothing[:2])
    assert np.isnan(made[:2]).all()
    expected = stats.gamma.ppf(np.array(levels)[:, None], 4, scale=[3, 9])
    np.testing.assert_allclose(made[2:], expected, rtol=0.04)


def test_every_system_has_quantiles_that_never_cross(folds):
    table = folds.predictions
    assert [name for name in table if name.startswith("q")] == LEVELS
    assert {"persistence", "ridge", "tuned"} <= set(table["system"])
    assert (np.diff(table[["y_low", *LEVELS]]) >= 0).all()
    assert (table["q0.9"] > table["q0.05"]).mean() > 0.99


def test_quantiles_change_no_other_column_and_need_no_interval(cohort, tmp_path):
    plain, both, alone = (
        run_directly(tmp_path / str(number), *small(cohort, *overrides)).predictions
        for number, overrides in enumerate(
            [[], ["quantiles=[0.1,0.9]"], ["quantiles=[0.1,0.9]", "coverage=null"]]
        )
    )
    assert both.drop(columns=["q0.1", "q0.9"]).equals(plain)
    assert both.drop(columns=["y_low", "y_high"]).equals(alone)


def test_a_short_history_and_a_step_between_horizons_have_no_quantiles(folds, cohort):
    forecaster = saved.load(folds.output_dir / "systems" / "tuned")
    assert forecaster.quantiles == (0.05, 0.5, 0.9)
    people = Files(path=cohort).load()
    table = predict(forecaster, people, Request(new=True, every_step=True))[0].table
    assert 0.05 < table["y_low"].notna().mean() < 2 / 12
    assert all(table[name].isna().equals(table["y_low"].isna()) for name in LEVELS)


@pytest.mark.parametrize(
    ("overrides", "message"),
    [
        (["quantiles=[10,50,90]"], r"quantiles=\[10, 50, 90\]: give levels above 0 and below 1"),
        (["quantiles=[0,0.5]"], "above 0 and below 1"),
        (["quantiles=[0.5,nan]"], "above 0 and below 1"),
        (["quantiles=true"], "above 0 and below 1"),
        (["quantiles=median"], "above 0 and below 1"),
        (["quantiles=[0.5,0.50]"], "give each level once"),
        (["quantiles=0.5", "stack.fit_on=all_rows"], "no held-out data to calibrate quantiles"),
    ],
)
def test_bad_levels_are_refused(overrides, message, cohort):
    with pytest.raises(InputError, match=message):
        prepare(*small(cohort, *overrides))
