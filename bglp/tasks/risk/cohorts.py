"""Turning a table into cohorts that can be modelled. What is left out is added to `notes`."""

from collections.abc import Collection

import numpy as np
import pandas as pd

from bglp.errors import InputError
from bglp.tasks.risk.columns import MOST_LEVELS, categories, is_identifier, read_feature
from bglp.tasks.risk.patients import Feature, Patients
from bglp.tasks.tabular.source import some

EVERYONE = "all"
FEWEST_OF_AN_OUTCOME = 10


def form_cohorts(
    table: pd.DataFrame, died: pd.Series, by: str | None, coded: Collection[str], notes: list[str]
) -> dict[str, Patients]:
    source = table.attrs["source"]
    names = pd.Series(EVERYONE, table.index) if by is None else f"{by}=" + categories(table[by])
    if names.nunique() > MOST_LEVELS:
        raise InputError(f"dataset.cohort_by: {by!r} has {names.nunique()} values, too many")
    for what, unknown in (("an outcome", died.isna()), ("a cohort", names.isna())):
        if unknown.any():
            notes.append(f"Left out rows without {what}: {some(table.index[unknown])}.")
    known = died.notna() & names.notna()
    features, values = _features(table.loc[known, table.columns != by], coded, notes)
    everyone = Patients(features, values, died[known].to_numpy(bool), table.index[known].to_numpy())

    cohorts = {}
    for name in sorted(names[known].unique()):
        cohort = _cleaned(everyone[(names[known] == name).to_numpy()], name, notes)
        deaths = int(cohort.died.sum())
        if min(deaths, len(cohort) - deaths) < FEWEST_OF_AN_OUTCOME:
            notes.append(
                f"Left out the cohort {name}: it has {deaths} deaths and {len(cohort) - deaths} "
                f"survivors, and needs {FEWEST_OF_AN_OUTCOME} of each."
            )
        elif not cohort.features:
            notes.append(f"Left out the cohort {name}: it has no feature.")
        else:
            cohorts[name] = cohort
    if not cohorts:
        raise InputError(f"{source} has no cohort to model. {' '.join(notes)}")
    return cohorts


def _features(
    table: pd.DataFrame, coded: Collection[str], notes: list[str]
) -> tuple[tuple[Feature, ...], np.ndarray]:
    features, columns, unusable = [], [np.empty((len(table), 0))], []
    for name in table:
        column = table[name]
        if name not in coded and (column.dtype.kind == "M" or is_identifier(column)):
            unusable.append(name)
            continue
        feature, values = read_feature(column, name in coded)
        if name not in coded and len(feature.levels) > MOST_LEVELS:
            unusable.append(name)
            continue
        features.append(feature)
        columns.append(values)
    if unusable:
        notes.append(f"Left out as ids, dates or free text: {', '.join(unusable)}.")
    return tuple(features), np.column_stack(columns)


def _cleaned(cohort: Patients, name: str, notes: list[str]) -> Patients:
    """Drop columns, then rows, that are over half missing. The outcome plays no part."""
    sparse = np.isnan(cohort.values).mean(axis=0) > 0.5
    constant = ~sparse & (pd.DataFrame(cohort.values).nunique().to_numpy() < 2)
    for why, which in (("over half missing", sparse), ("constant", constant)):
        if which.any():
            listed = ", ".join(cohort.features[at].name for at in np.flatnonzero(which))
            notes.append(f"Cohort {name}: left out columns that are {why}: {listed}.")
    cohort = cohort.with_features(np.flatnonzero(~sparse & ~constant))

    sparse = 2 * np.isnan(cohort.values).sum(axis=1) > len(cohort.features)
    if sparse.any():
        rows = some(cohort.rows[sparse])
        notes.append(f"Cohort {name}: left out rows that are over half missing: {rows}.")
    cohort = cohort[~sparse]

    # Patients can match by chance in a few coded columns, but hardly in several measurements.
    repeated = pd.DataFrame(cohort.values).duplicated().to_numpy()
    if repeated.any() and sum(not feature.levels for feature in cohort.features) > 3:
        notes.append(
            f"Cohort {name}: rows that repeat an earlier one: {some(cohort.rows[repeated])}. "
            "A patient who is both trained on and tested flatters every score."
        )
    return cohort
