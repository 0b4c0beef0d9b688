import numpy as np
import pandas as pd
import pytest
import scikit_posthocs
from pytest import approx
from scipy import stats
from statsmodels.stats.multitest import multipletests

from bglp.evaluate.statistics import (
    _mean_differences,
    by_patient,
    compare_systems,
    critical_difference,
    patients_needed,
    run_tests,
)


def table_of(patients, systems=4):
    rng = np.random.default_rng(patients)
    values = rng.normal(20, 4, (patients, 1)) + rng.normal(0, 1, (patients, systems))
    return pd.DataFrame(values + 0.4 * np.arange(systems)).add_prefix("s")


def of(results, test):
    return results[results["test"] == test]


# SciPy changes its method after 13 patients and after 50, and where there are ties.
@pytest.mark.parametrize("patients", [6, 13, 14, 50, 51])
def test_p_values_equal_scipys_and_scikit_posthocs(patients):
    table = table_of(patients)
    if patients != 13:  # SciPy takes seconds over these
        table[["s2", "s3"]] = table[["s2", "s3"]].round()
    results = run_tests(table)

    friedman = of(results, "friedman").iloc[0]
    expected = stats.friedmanchisquare(*table.to_numpy().T)
    assert (friedman["statistic"], friedman["p_value"]) == approx(tuple(expected), rel=1e-9)

    wilcoxon = of(results, "wilcoxon")
    pairs = list(zip(wilcoxon["system_a"], wilcoxon["system_b"], strict=True))
    statistic, p = np.transpose([tuple(stats.wilcoxon(table[a], table[b])) for a, b in pairs])
    assert len(pairs) == 6
    assert wilcoxon["statistic"].tolist() == approx(statistic)
    assert wilcoxon["p_value"].tolist() == approx(p, rel=1e-9)
    assert wilcoxon["p_adjusted"].tolist() == approx(multipletests(p, method="holm")[1], rel=1e-9)

    nemenyi = scikit_posthocs.posthoc_nemenyi_friedman(table)
    assert of(results, "nemenyi")["p_value"].tolist() == approx([nemenyi.loc[ab] for ab in pairs])


def test_ranks_and_differences_by_hand():
    table = pd.DataFrame({"a": [1, 1, 1, 2, 5, 1], "b": [2, 3, 4, 2, 1, 7]}, dtype=float)
    pair = of(run_tests(table), "wilcoxon").iloc[0]
    assert (pair["mean_rank_a"], pair["mean_rank_b"]) == approx((7.5 / 6, 10.5 / 6))
    assert pair["difference"] == approx(-8 / 6)
    # One tie drops out. Of the 32 ways to sign ranks 1 to 5, 7 sum to at most 4.
    assert (pair["statistic"], pair["p_value"]) == (4, 2 * 7 / 32)
    turned = of(run_tests(table, lower_is_better=False), "wilcoxon").iloc[0]
    assert turned["mean_rank_a"] == approx(10.5 / 6)


def test_the_ranks_and_the_mean_each_name_the_system_they_favour():
    table = pd.DataFrame({"a": [21.0] * 19 + [0], "b": 20.0, "same": 20.0})
    for lower_is_better, ranks, mean in ((True, "b", "a"), (False, "a", "b")):
        results = run_tests(table, lower_is_better).set_index(["system_a", "system_b"]).sort_index()
        said = results[["ranks_favour", "mean_favours", "note"]]
        expected = [ranks, mean, "the ranks and the mean disagree"]
        assert said.loc[("a", "b")].to_numpy().tolist() == [expected] * 2
        assert said.loc[("b", "same")].isna().all(axis=None)


def test_wilcoxons_direction_weighs_the_size_of_a_difference_and_nemenyis_does_not():
    table = pd.DataFrame({"a": [1, 1, 1, 1, -5, -6, -7], "b": 0.0})
    assert run_tests(table)["ranks_favour"].tolist()[1:] == ["a", "b"]


def coverage(distribution, patients, cohorts=20_000):
    """How often the interval of comparison.csv holds the true mean difference, in percent."""
    drawn = distribution.rvs((patients, cohorts), random_state=0)
    found, truth = _mean_differences(drawn), distribution.mean()
    return 100 * np.mean((found["difference_low"] <= truth) & (truth <= found["difference_high"]))


# Differences in RMSE between systems on real cohorts have had skews of up to 1.5 in size.
SHAPES = {
    "normal": stats.norm(1),
    "heavy tails": stats.t(5),
    "skew 1": stats.gamma(4),
    "skew -1.4": stats.pearson3(-1.4),
    "skew 1.75 and heavy tails": stats.lognorm(0.5),
}


@pytest.mark.parametrize("shape", SHAPES)
def test_the_interval_of_a_difference_covers_93_to_97_percent(shape):
    for patients in (5, 6, 8, 12, 20, 50):
        assert 93 <= coverage(SHAPES[shape], patients) <= 97, patients


@pytest.mark.parametrize(
    ("distribution", "documented"), [(stats.expon(), [92, 94]), (stats.lognorm(1), [87, 89])]
)
def test_it_covers_less_where_a_few_patients_hold_most_of_the_difference(distribution, documented):
    assert [coverage(distribution, patients) for patients in (5, 12)] == approx(documented, abs=1)


def test_without_skew_the_interval_is_students():
    table = pd.DataFrame({"a": [1.0, 2, 3, 4, 5], "b": 0.0})
    pair = of(run_tests(table), "wilcoxon").iloc[0]
    expected = stats.ttest_rel(table["a"], table["b"]).confidence_interval()
    assert (pair["difference_low"], pair["difference_high"]) == approx(tuple(expected))


def test_critical_differences_are_demsars():
    assert critical_difference(14, 4) == approx(1.25, abs=0.005)
    assert critical_difference(30, 10) == approx(3.164 * np.sqrt(110 / 180), abs=0.001)


@pytest.mark.parametrize(
    ("patients", "made"), [(1, []), (4, []), (5, ["friedman", "nemenyi"])], ids=str
)
def test_too_few_patients_get_a_note_and_no_p_value(patients, made):
    results = run_tests(table_of(patients)).reindex(columns=["test", "p_value", "note"])
    untested = results[~results["test"].isin(made)]
    assert list(results.dropna(subset="p_value")["test"].unique()) == made
    assert untested["note"].str.startswith(f"too few patients: {patients},").all()


@pytest.mark.parametrize("systems", [2, 3, 5, 9])
def test_patients_needed_is_the_fewest_who_can_show_a_difference(systems):
    def least_p(patients):
        unanimous = pd.DataFrame(np.outer(1 + np.arange(patients), np.arange(systems)))
        return of(run_tests(unanimous), "wilcoxon")["p_adjusted"].min()

    assert least_p(patients_needed(systems)) < 0.05
    assert not least_p(patients_needed(systems) - 1) < 0.05


@pytest.mark.parametrize("patients", [8, 20])
def test_identical_systems_do_not_differ(patients):
    results = run_tests(table_of(patients, 1)[["s0"] * 3].set_axis(list("abc"), axis=1))
    assert of(results, "friedman")["note"].item() == "all systems score the same"
    assert results["p_value"].dropna().tolist() == approx([1] * 6)


def test_seeds_are_averaged_and_undefined_patients_left_out():
    table = table_of(8, 3)
    rmse = pd.concat({(30, 0): table + table_of(9, 3)[:8], (30, 1): table - table_of(9, 3)[:8]})
    rmse = rmse.stack().rename_axis(["horizon_min", "seed", "patient", "system"])
    scores = pd.DataFrame({"rmse": rmse, "mcc": rmse, "r2": np.nan, "rmse_smoothed": rmse})
    scores.loc[(30, slice(None), 0, "s1"), "mcc"] = np.nan

    friedman = of(compare_systems(by_patient(scores), list(table)), "friedman").set_index("metric")
    assert friedman["patients"].to_dict() == {"rmse": 8, "r2": 0, "mcc": 7}
    assert friedman.loc["rmse", "p_value"] == approx(stats.friedmanchisquare(*table.T.values)[1])
