"""Tables whose one column of values does not say what it holds: each row does, or the title."""

import re
from collections.abc import Iterator

import pandas as pd

from bglp.data.formats.columns import column, key, named, words
from bglp.data.formats.plain import vocabulary
from bglp.data.formats.signals import as_numbers
from bglp.data.parsing.kinds import INSULIN

_MOST_KINDS, _MOST_UNITS, _MOST_LABELS = 40, 5, 1000
_SAMPLE = 2000
_QUANTITY = ".*(type|kind|name|code)|variable|metric|measure(ment)?|param(eter)?|test|signal"
_APPLE_PREFIX = re.compile(r"^HK\w*?TypeIdentifier")


def with_spoken_headers(table: pd.DataFrame, context: str) -> tuple[pd.DataFrame, int]:
    """Name a column such as 'Value (g)' by a column of kinds, or else by its file or sheet.

    Also return how many rows were of further kinds than a table has room for.
    """
    unspoken = {x: unit for x in table.columns if (unit := vocabulary.unspoken_unit(x)) is not None}
    if len(unspoken) > 1:
        unspoken = {x: unit for x, unit in unspoken.items() if as_numbers(table[x]) is not None}
    telling = (x for x in table.columns if _is_telling(x) and as_numbers(table[x]) is not None)
    if len(unspoken) != 1 or any(telling):
        return table, 0
    ((name, unit),) = unspoken.items()
    if (kinds := next(_columns_of_kinds(table.drop(columns=name)), None)) is not None:
        return _by_kind(table, name, kinds)
    said = words(context).split()
    if unit.startswith(("mg", "mmol")) or any(map(_is_glucose, said)):
        return table, 0
    said = [{"meal": "carbs", "meals": "carbs"}.get(x, x) if unit == "g" else x for x in said]
    uses = [word for word in said if vocabulary.amount_use(f"{word} {unit}")]
    if uses or vocabulary.is_other_quantity(context):
        uses = [word for word in uses if not word.startswith(INSULIN)] or uses
        quantity = uses[:1] or [word for word in said if word.isalpha()]
        return table.rename(columns={name: " ".join([*quantity, unit]).strip()}), 0
    return table, 0


def _columns_of_kinds(table: pd.DataFrame) -> Iterator[pd.Series]:
    """Yield the columns whose cells name what was measured, where that is not all glucose."""
    for name in dict.fromkeys([*named(table.columns, vocabulary.ROW_KIND), *table.columns]):
        cells, is_named = table[name], bool(named([name], vocabulary.ROW_KIND))
        if cells.dtype.kind in "iufM" or cells.head(_SAMPLE).nunique() > 5 * _MOST_KINDS:
            continue
        labels = [_plain(label) for label in cells.dropna().unique()[:_MOST_LABELS]]
        others = [x for x in labels if re.search(r"[^\W\d]{2}", x) and not _is_of_glucose(x)]
        has_glucose = any(_is_sensors(x) for x in labels)
        is_known = [
            bool(vocabulary.amount_use(x)) or vocabulary.is_other_quantity(x) for x in others
        ]
        # Under a header that does not say so, notes such as 'low carbs' must not pass for kinds.
        is_whole = cells.notna().mean() > 0.9
        is_whole &= has_glucose and (any(is_known) or bool(named([name], _QUANTITY)))
        if (is_named and any(is_known)) or (is_whole and others):
            yield cells


def _by_kind(table: pd.DataFrame, name: str, kinds: pd.Series) -> tuple[pd.DataFrame, int]:
    """Give each kind a column. One of meals or doses has its unit in its header."""
    units = column(table, vocabulary.UNIT_COLUMN)
    labels = sorted(
        kinds.value_counts().index[:_MOST_LABELS], key=lambda x: not _is_telling(_plain(x))
    )
    columns: dict[str, pd.Series] = {}
    for label in labels[:_MOST_KINDS]:
        header, is_own = _plain(label), kinds == label
        if key(header) in ("low", "high"):
            header = next((_plain(x) for x in labels if _is_sensors(_plain(x))), header)
        use = vocabulary.amount_use(header)
        parts = {header: is_own}
        if use and use[0].kind != "activity":
            stated = f"{header} (" + units[is_own].astype("str") + ")"
            headers = stated.fillna(header).reindex(table.index)
            parts = {x: headers == x for x in headers.dropna().unique()[:_MOST_UNITS]}
        for full, rows in parts.items():
            values = table[name].where(rows)
            full = next((x for x in columns if key(x) == key(full)), full)
            columns[full] = columns[full].fillna(values) if full in columns else values
    rest = table.drop(columns=[name, kinds.name])
    wide = rest.assign(**{x: values for x, values in columns.items() if x not in rest})
    return wide, int(kinds.isin(labels[_MOST_KINDS:]).sum())


def _plain(label: object) -> str:
    return _APPLE_PREFIX.sub("", str(label))


def _is_glucose(text: str) -> bool:
    rank = vocabulary.glucose_rank(text)
    return rank is not None and rank <= vocabulary.WORD_RANK


def _is_sensors(label: str) -> bool:
    """Tell whether a label names glucose, and not a make of sensor.

    A make is no kind of row: another make beside it measures the same.
    """
    return _is_glucose(label) and not re.search("dexcom|libre", key(label))


def _is_of_glucose(label: str) -> bool:
    """Tell whether a label names any kind of glucose value. `other_rows` tells those apart."""
    pattern = f"{vocabulary.SENSOR_ROW}|{vocabulary.METER_ROW}|low|high"
    return _is_glucose(label) or bool(re.fullmatch(pattern, key(label)))


def _is_telling(header: str) -> bool:
    return _is_glucose(header) or bool(vocabulary.amount_use(header))
