import numpy as np
import pandas as pd
import pytest
import scikit_posthocs
from pytest import approx
from scipy import stats
from statsmodels.stats.multitest import multipletests

from bglp.evaluate.statistics import (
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


def test_the_bootstrap_interval_is_scipys():
    table = table_of(30, 2)
    pair = of(run_tests(table), "wilcoxon").iloc[0]
    expected = stats.bootstrap(
        [table["s0"] - table["s1"]], np.mean, method="percentile", random_state=0
    )
    got = pair["difference_low"], pair["difference_high"]
    assert got == approx(tuple(expected.confidence_interval), abs=0.15 * expected.standard_error)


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
