"""Whether chance explains the differences between systems. The patient is the unit."""

import math
from collections.abc import Mapping, Sequence
from itertools import product
from typing import Any

import numpy as np
import pandas as pd
from scipy import stats

from bglp.evaluate.confidence import mean_interval
from bglp.evaluate.quantiles import PINBALL

ALPHA = 0.05
# Under these, Friedman's and Nemenyi's approximations fail, and Wilcoxon's test cannot reach ALPHA.
FEWEST_FOR_RANKS = 5
FEWEST_FOR_WILCOXON = 6
# Up to here SciPy too tries every pattern of signs, but at a second a pair if there are ties.
_MOST_TO_ENUMERATE = 13

LOWER_IS_BETTER = {
    "rmse": True,
    "grmse": True,
    "mae": True,
    "mape": True,
    "r2": False,
    "mcc": False,
    "seg_risk": True,
    PINBALL: True,
}
COLUMNS = [
    *("metric", "horizon_min", "test", "system_a", "system_b"),
    *("statistic", "p_value", "p_adjusted", "patients", "mean_rank_a", "mean_rank_b"),
    *("difference", "difference_low", "difference_high", "note", "ranks_favour", "mean_favours"),
]


def by_patient(scores: pd.DataFrame) -> pd.DataFrame:
    """Average the seeds, leaving an index of horizon, system and patient."""
    return scores.groupby(["horizon_min", "system", "patient"]).mean()


def compare_systems(
    patients: pd.DataFrame,
    systems: Sequence[str],
    metrics: Mapping[str, bool] = LOWER_IS_BETTER,
    references: Mapping[str, str] | None = None,
) -> pd.DataFrame:
    """Test each of `metrics`, which says whether lower is better, in what `by_patient` returns.

    All pairs are tested, unless `references` gives for some systems the one to test them against.
    Pinball loss is tested among the systems that have quantiles.
    """

    def tests(metric: str, horizon: int, lower_is_better: bool) -> pd.DataFrame:
        table = patients.loc[horizon, metric].unstack("system")[list(systems)]
        if metric == PINBALL:
            table = table.dropna(axis="columns", how="all")
        if not references:
            return run_tests(table, lower_is_better) if len(table.columns) else pd.DataFrame()
        pairs = {a: b for a, b in references.items() if a in table and b in table}
        return against_references(table, pairs, lower_is_better) if pairs else pd.DataFrame()

    parts = [
        tests(metric, horizon, lower_is_better).assign(metric=metric, horizon_min=horizon)
        for metric, lower_is_better in metrics.items()
        if metric in patients
        for horizon in patients.index.unique("horizon_min")
    ]
    return pd.concat(filter(len, parts), ignore_index=True).reindex(columns=COLUMNS)


def against_references(
    table: pd.DataFrame, references: Mapping[Any, Any], lower_is_better: bool = True
) -> pd.DataFrame:
    """Run Wilcoxon's test of some columns against their references, adjusted for these alone."""
    pairs = (run_tests(table[[a, b]], lower_is_better) for a, b in references.items())
    rows = pd.concat(pair[pair["test"] == "wilcoxon"] for pair in pairs).reindex(columns=COLUMNS)
    return rows.assign(p_adjusted=holm(rows["p_value"].to_numpy(float))).reset_index(drop=True)


def run_tests(table: pd.DataFrame, lower_is_better: bool = True) -> pd.DataFrame:
    """Run all tests on a table of patients by systems. Patients with a hole are left out."""
    values = table.dropna().to_numpy()
    n, k = values.shape
    ranks = np.full(k, np.nan)
    if n:
        ranks = stats.rankdata(values if lower_is_better else -values, axis=1).mean(axis=0)
    a, b = np.triu_indices(k, 1)
    differences = values[:, a] - values[:, b]
    leads = -differences if lower_is_better else differences

    def favoured(lead_of_a: np.ndarray) -> np.ndarray:
        names = table.columns.to_numpy(object)
        ahead = np.where(lead_of_a > 0, names[a], names[b])
        ahead[lead_of_a == 0] = None
        return ahead

    pairs = {
        "system_a": table.columns[a],
        "system_b": table.columns[b],
        "mean_rank_a": ranks[a],
        "mean_rank_b": ranks[b],
        "mean_favours": favoured(leads.sum(axis=0)),
        **_mean_differences(differences),
    }
    rank_leads = np.nan_to_num(ranks[b] - ranks[a])
    wilcoxon = {"ranks_favour": favoured(_signed_ranks(leads).sum(axis=0))} | _wilcoxon(differences)
    nemenyi = {"ranks_favour": favoured(rank_leads)} | _nemenyi(rank_leads, n, k)
    parts = [
        pd.DataFrame([{"test": "friedman", **_friedman(values)}]),
        pd.DataFrame({"test": "wilcoxon", **pairs, **wilcoxon}),
        pd.DataFrame({"test": "nemenyi", **pairs, **nemenyi}),
    ]
    results = pd.concat(parts, ignore_index=True).assign(patients=n)
    return results.assign(note=_notes(results))


def disagree(tests: pd.DataFrame) -> pd.Series:
    """Say for each row of a comparison whether its ranks and its mean favour different systems."""
    ranks, mean = tests["ranks_favour"], tests["mean_favours"]
    return ranks.notna() & mean.notna() & (ranks != mean)


def critical_difference(patients: int, systems: int) -> float:
    """Return the least gap between two mean ranks that Nemenyi's test calls significant."""
    quantile = stats.studentized_range.ppf(1 - ALPHA, systems, np.inf)
    return float(quantile / np.sqrt(2) * _rank_error(patients, systems))


def patients_needed(systems: int) -> int:
    """Return how many patients a significant difference needs.

    With fewer, no pair reaches ALPHA after Holm's adjustment, even if all patients agree.
    """
    return patients_for_pairs(max(math.comb(systems, 2), 1))


def patients_for_pairs(pairs: int) -> int:
    """Return how many patients a significant difference needs, where so many pairs are tested."""
    return math.floor(math.log2(2 * pairs / ALPHA)) + 1


def _rank_error(n: int, k: int) -> float:
    return np.sqrt(k * (k + 1) / (6 * n))


def _notes(results: pd.DataFrame) -> pd.Series:
    """Why a test was not made, or else that it points against the mean."""
    notes = results.reindex(columns=["note"])["note"].astype(object)
    return notes.mask(notes.isna() & disagree(results), "the ranks and the mean disagree")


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
    enumerable = len(differences) <= _MOST_TO_ENUMERATE
    statistic, p = (_enumerate_signs if enumerable else _scipy_wilcoxon)(differences)
    return {"statistic": statistic, "p_value": p, "p_adjusted": holm(p)}


def holm(p: np.ndarray) -> np.ndarray:
    """Adjust p-values by Holm's method. NaN is a test that was not made, and does not count.

    Not statsmodels', which runs the garbage collector in every call.
    """
    order = np.argsort(p)[: np.count_nonzero(~np.isnan(p))]
    adjusted = np.full(len(p), np.nan)
    adjusted[order] = np.maximum.accumulate(p[order] * np.arange(len(order), 0, -1))
    return np.minimum(adjusted, 1)


def _signed_ranks(differences: np.ndarray) -> np.ndarray:
    """The rank of each difference by size, with its sign. Zeros take no rank."""
    sizes = np.where(differences == 0, np.inf, np.abs(differences))
    return stats.rankdata(sizes, axis=0) * np.sign(differences)


def _enumerate_signs(differences: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    ranks = np.abs(_signed_ranks(differences))
    statistic = np.minimum(*((ranks * (sign * differences > 0)).sum(axis=0) for sign in (1, -1)))
    # Pairs without ties have the same ranks in another order, and so one distribution.
    distinct, position = np.unique(np.sort(ranks, axis=0), axis=1, return_inverse=True)
    signs = np.array(list(product((0.0, 1.0), repeat=len(ranks))))
    by_chance = distinct.T @ signs.T
    return statistic, np.minimum(2 * (by_chance[position] <= statistic[:, None]).mean(axis=1), 1)


def _scipy_wilcoxon(differences: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Return SciPy's Wilcoxon statistic and p-value for each column.

    SciPy picks one method for a whole call, so pairs with ties or zeros get a call of their own.
    """
    sizes = np.sort(np.abs(differences), axis=0)
    tied = (np.diff(sizes, axis=0, prepend=0) == 0).any(axis=0)
    statistic, p = np.zeros(len(tied)), np.ones(len(tied))
    for pairs in (~tied, tied & differences.any(axis=0)):
        if pairs.any():
            statistic[pairs], p[pairs] = stats.wilcoxon(differences[:, pairs])
    return statistic, p


def _nemenyi(rank_gaps: np.ndarray, n: int, k: int) -> dict:
    if n < FEWEST_FOR_RANKS:
        return _too_few(n, FEWEST_FOR_RANKS)
    q = np.abs(rank_gaps) / _rank_error(n, k)
    distinct, position = np.unique(q, return_inverse=True)
    p = stats.studentized_range.sf(distinct * np.sqrt(2), k, np.inf)[position]
    # The test already allows for the number of pairs.
    return {"statistic": q, "p_value": p, "p_adjusted": p}


def _mean_differences(differences: np.ndarray) -> dict:
    """The mean of each column, with its confidence interval."""
    n = len(differences)
    if n < FEWEST_FOR_RANKS:
        return {"difference": differences.mean(axis=0)} if n else {}
    low, high = mean_interval(differences)
    return {"difference": differences.mean(axis=0), "difference_low": low, "difference_high": high}
