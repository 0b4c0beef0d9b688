"""Which column of a table says whose each row is."""

import pandas as pd

from bglp.data.formats.columns import best, key, matching, named, only
from bglp.data.formats.plain.vocabulary import ADDED_PERSON, PERSON, STUDY
from bglp.data.parsing.options import ReadOptions, setting
from bglp.errors import InputError


def person_column(
    table: pd.DataFrame, options: ReadOptions, in_export: bool = False, has_readings: bool = True
) -> pd.Series | None:
    """Return the column of ids, if there is one.

    In an export a bare 'ID' is the device's own, and 'Patient' may be a name.
    """
    if options.person_from:
        return None
    header, chosen = list(table.columns), options.person_column
    if chosen and (has_readings or matching(header, chosen)):
        return _filled(only(table, matching(header, chosen), "person_column"))
    names = best(header, ADDED_PERSON if in_export else PERSON)
    if named(names, STUDY) and not in_export:  # beside an id that tells more people apart
        finer = [x for x in named(header, "id") if table[x].nunique() > table[names[0]].nunique()]
        names = [x for x in finer if not _numbers_the_rows(table[x])] or names
    if len(names) == 1 and key(names[0]) == "id" and _numbers_the_rows(table[names[0]]):
        names = []
    if len(names) == 1 and key(names[0]) == "subjid":
        return _filled(_within_sites(table, table[names[0]]))
    if names:
        return _filled(only(table, names, "person_column"))
    # In a log of meals, a name is that of the food.
    pattern = "(patient|subject|last|sur|full)name"
    for name in named(header, f"{pattern}|name" if has_readings else pattern):
        if table[name].nunique() > 1:
            raise InputError(
                f"{table.attrs['source']}: column {name!r} tells people apart, but names are not "
                f"shown unless you ask: add a column of ids, or set {setting('person_column')}"
            )
    return None


def _within_sites(table: pd.DataFrame, ids: pd.Series) -> pd.Series:
    """Put the site or study before the ids, if a trial uses a subject's number in several."""
    for name in named(table.columns, "siteid|studyid"):
        if table[name].groupby(ids).nunique().max() > 1:
            ids = (table[name].astype("str") + "-" + ids.astype("str")).rename(ids.name)
    return ids


def _numbers_the_rows(ids: pd.Series) -> bool:
    is_varied = ids.head(1000).nunique() > 0.9 * min(len(ids), 1000)
    return is_varied and ids.nunique() > len(ids) / 2


def _filled(ids: pd.Series) -> pd.Series | None:
    """Return the ids, or None if all are blank.

    An id that stands once, above blanks, is filled down to the next.
    """
    if ids.count() > len(ids) / 2 or pd.isna(ids.iloc[0]):
        return ids if ids.count() else None
    # cgmanalysis writes the times of the sensor's start and end below the id.
    stated = ids.mask(ids.astype("str").str.contains(r"\d:\d\d|\d[-/]\d+[-/]\d+ "))
    return stated.ffill() if stated.dropna().is_unique else ids
