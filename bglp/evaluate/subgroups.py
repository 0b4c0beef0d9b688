"""Scores by subgroup of patients, and whether subgroups differ. The patient is the unit."""

from collections.abc import Mapping, Sequence
from itertools import pairwise

import numpy as np
import pandas as pd
from scipy import stats

from bglp.evaluate.confidence import mean_interval
from bglp.evaluate.statistics import FEWEST_FOR_RANKS

COLUMNS = ["by", "group", "patients", "system", "horizon_min", "metric", "value", "low", "high"]
NOT_GIVEN = "not given"
FEWEST = FEWEST_FOR_RANKS
"""The fewest patients in a group that gets an interval, and enters a test."""
MOST_CODES = 4
"""Numbers with no more values than this are categories, as 1 and 2 are for sex."""


def divide(cells: Mapping[str, str | float | None], edges: Sequence[float] = ()) -> pd.Series:
    """Return each patient's group, as ordered categories of which none is empty.

    Numbers are cut at `edges`, or else in thirds, or in halves where thirds would be too small.
    """
    known = pd.Series({who: cell for who, cell in cells.items() if cell is not None}, dtype=object)
    if any(isinstance(cell, str) for cell in known):
        groups = known.astype(str).astype("category")
    elif not edges and known.nunique() <= MOST_CODES:
        groups = known.astype(float).astype("category").cat.rename_categories("{:g}".format)
    else:
        groups = _cut(known.astype(float), edges or _quantiles(known.astype(float)))
    groups = groups.reindex(list(cells))
    if NOT_GIVEN not in groups.cat.categories:
        groups = groups.cat.add_categories(NOT_GIVEN)
    return groups.fillna(NOT_GIVEN).cat.remove_unused_categories()


def summarise(
    patients: pd.DataFrame,
    groups: Mapping[str, pd.Series],
    metrics: Sequence[str],
    baselines: Mapping[int, pd.Series],
) -> pd.DataFrame:
    """Return subgroups.csv: each metric's mean over a group's patients, with its 95% interval.

    `patients` has the metrics by horizon, system and patient. The further metric `skill` is the
    percentage that a system removes of the group's mean of `baselines`, an RMSE by horizon.
    """
    rows = []
    for horizon, baseline in baselines.items():
        tables = {name: patients.loc[horizon, name].unstack("system") for name in metrics}
        for by, own in groups.items():
            for group, people in own.groupby(own, observed=True).groups.items():
                scored = {name: one.reindex(people).dropna() for name, one in tables.items()}
                scored["skill"] = _skill_by_patient(scored["rmse"], baseline)
                rows += [
                    (by, group, len(table), system, horizon, name, *figures)
                    for name, table in scored.items()
                    for system, *figures in zip(table, *_mean_and_interval(table), strict=True)
                ]
    return pd.DataFrame(rows, columns=COLUMNS)


def compare_groups(values: pd.Series, groups: pd.Series) -> dict[str, float]:
    """Return the Kruskal-Wallis test of a value by patient, over the groups that can be judged."""
    by_group = values.dropna().groupby(groups, observed=True)
    samples = [own for group, own in by_group if group != NOT_GIVEN and len(own) >= FEWEST]
    sizes = {"groups": len(samples), "patients": sum(map(len, samples))}
    if len(samples) < 2 or pd.concat(samples).nunique() == 1:
        return {**sizes, "statistic": np.nan, "p_value": np.nan}
    statistic, p = stats.kruskal(*samples)
    return {**sizes, "statistic": statistic, "p_value": p}


def _quantiles(values: pd.Series) -> list[float]:
    """Return the edges that cut values into thirds, or halves if there are few.

    Each is one of the values, so that a group's name needs no more digits than the table has.
    """
    parts = 3 if len(values) >= 3 * FEWEST else 2
    cuts = values.quantile(np.arange(1, parts) / parts, interpolation="higher")
    return sorted(set(cuts) - {values.min()}) or [values[values > values.min()].min()]


def _cut(values: pd.Series, edges: Sequence[float]) -> pd.Series:
    between = [f"{low:.10g} to under {high:.10g}" for low, high in pairwise(edges)]
    labels = [f"under {edges[0]:.10g}", *between, f"{edges[-1]:.10g} and over"]
    return pd.cut(values, [-np.inf, *edges, np.inf], right=False, labels=labels)


def _skill_by_patient(rmse: pd.DataFrame, baseline: pd.Series) -> pd.DataFrame:
    """Values whose mean and spread are those of a ratio of means (the delta method)."""
    own = baseline[rmse.index]
    ratio = rmse.mean() / own.mean()
    return 100 * (1 - ratio - (rmse - np.outer(own, ratio)) / own.mean())


def _mean_and_interval(table: pd.DataFrame) -> tuple[np.ndarray, ...]:
    if len(table) < FEWEST:
        return table.mean().to_numpy(), *np.full((2, table.shape[1]), np.nan)
    return table.mean().to_numpy(), *mean_interval(table.to_numpy())
