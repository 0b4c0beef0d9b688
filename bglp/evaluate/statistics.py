"""Whether chance explains the differences between systems. The patient is the unit."""

from collections.abc import Sequence

import numpy as np
import pandas as pd
from scipy import stats
from statsmodels.stats.multitest import multipletests

ALPHA = 0.05
RESAMPLES = 4000
# Under these, Friedman's and Nemenyi's approximations fail, and Wilcoxon's test cannot reach ALPHA.
FEWEST_FOR_RANKS = 5
FEWEST_FOR_WILCOXON = 6

LOWER_IS_BETTER = {
    "rmse": True,
    "mae": True,
    "mape": True,
    "r2": False,
    "mcc": False,
    "seg_risk": True,
}
COLUMNS = [
    *("metric", "horizon_min", "test", "system_a", "system_b"),
    *("statistic", "p_value", "p_adjusted", "patients", "mean_rank_a", "mean_rank_b"),
    *("difference", "difference_low", "difference_high", "note"),
]


def by_patient(scores: pd.DataFrame) -> pd.DataFrame:
    """Average the seeds, leaving an index of horizon, system and patient."""
    return scores.groupby(["horizon_min", "system", "patient"]).mean()


def compare_systems(patients: pd.DataFrame, systems: Sequence[str]) -> pd.DataFrame:
    """The layout of comparison.csv, from what `by_patient` returns."""
    parts = [
        run_tests(
            patients.loc[horizon, metric].unstack("system")[list(systems)], lower_is_better
        ).assign(metric=metric, horizon_min=horizon)
        for metric, lower_is_better in LOWER_IS_BETTER.items()
        if metric in patients
        for horizon in patients.index.unique("horizon_min")
    ]
    return pd.concat(parts, ignore_index=True).reindex(columns=COLUMNS)


def run_tests(table: pd.DataFrame, lower_is_better: bool = True) -> pd.DataFrame:
    """All tests on a row a patient and a column a system. Patients with a hole are left out."""
    values = table.dropna().to_numpy()
    n, k = values.shape
    ranks = np.full(k, np.nan)
    if n:
        ranks = stats.rankdata(values if lower_is_better else -values, axis=1).mean(axis=0)
    a, b = np.triu_indices(k, 1)
    differences = values[:, a] - values[:, b]
    pairs = {
        "system_a": table.columns[a],
        "system_b": table.columns[b],
        "mean_rank_a": ranks[a],
        "mean_rank_b": ranks[b],
        **_mean_differences(differences),
    }
    parts = [
        pd.DataFrame([{"test": "friedman", **_friedman(values)}]),
        pd.DataFrame({"test": "wilcoxon", **pairs, **_wilcoxon(differences)}),
        pd.DataFrame({"test": "nemenyi", **pairs, **_nemenyi(ranks[a] - ranks[b], n, k)}),
    ]
    return pd.concat(parts, ignore_index=True).assign(patients=n)


def critical_difference(patients: int, systems: int) -> float:
    """The least gap between two mean ranks that Nemenyi's test calls significant."""
    quantile = stats.studentized_range.ppf(1 - ALPHA, systems, np.inf)
    return float(quantile / np.sqrt(2) * _rank_error(patients, systems))


def _rank_error(n: int, k: int) -> float:
    return np.sqrt(k * (k + 1) / (6 * n))


def _too_few(n: int, fewest: int) -> dict:
    return {"note": f"too few patients: {n}, and the test needs {fewest}"}


def _friedman(values: np.ndarray) -> dict:
    n, k = values.shape
    if n < FEWEST_FOR_RANKS:
        return _too_few(n, FEWEST_FOR_RANKS)
    if k < 3:
        return {"note": f"too few systems: {k}, and the test needs 3"}
    if not np.ptp(values, axis=1).any():
        return {"note": "all systems score the same"}
    statistic, p = stats.friedmanchisquare(*values.T)
    return {"statistic": statistic, "p_value": p, "p_adjusted": p}


def _wilcoxon(differences: np.ndarray) -> dict:
    if len(differences) < FEWEST_FOR_WILCOXON:
        return _too_few(len(differences), FEWEST_FOR_WILCOXON)
    if not differences.size:
        return {}
    statistic, p = np.transpose(
        [tuple(stats.wilcoxon(pair)) if pair.any() else (0, 1) for pair in differences.T]
    )
    return {"statistic": statistic, "p_value": p, "p_adjusted": multipletests(p, method="holm")[1]}


def _nemenyi(rank_gaps: np.ndarray, n: int, k: int) -> dict:
    if n < FEWEST_FOR_RANKS:
        return _too_few(n, FEWEST_FOR_RANKS)
    q = np.abs(rank_gaps) / _rank_error(n, k)
    distinct, position = np.unique(q, return_inverse=True)
    p = stats.studentized_range.sf(distinct * np.sqrt(2), k, np.inf)[position]
    # The test already allows for the number of pairs.
    return {"statistic": q, "p_value": p, "p_adjusted": p}


def _mean_differences(differences: np.ndarray) -> dict:
    """The mean of each column, with a percentile bootstrap interval over patients."""
    n = len(differences)
    if n < FEWEST_FOR_RANKS:
        return {"difference": differences.mean(axis=0)} if n else {}
    draws = np.random.default_rng(0).multinomial(n, np.full(n, 1 / n), RESAMPLES)
    low, high = np.quantile(draws @ differences / n, [ALPHA / 2, 1 - ALPHA / 2], axis=0)
    return {"difference": differences.mean(axis=0), "difference_low": low, "difference_high": high}
