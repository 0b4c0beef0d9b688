"""Which columns of a plain table hold meals, doses and steps."""

from collections import defaultdict
from collections.abc import Sequence

import pandas as pd

from bglp.data.cohort import EVENT_KINDS
from bglp.data.formats import amounts as doses
from bglp.data.formats.columns import column, key, named, words
from bglp.data.formats.plain import vocabulary
from bglp.data.parsing.kinds import INSULIN, Use
from bglp.data.tables import numbers
from bglp.errors import InputError

_MOST_KINDS = 40


def with_spoken_headers(table: pd.DataFrame, context: str) -> pd.DataFrame:
    """Name a column such as 'Value (g)' by a column of kinds, or else by its file or sheet."""
    unspoken = {x: unit for x in table.columns if (unit := vocabulary.unspoken_unit(x)) is not None}
    if len(unspoken) != 1 or any(map(_is_telling, table.columns)):
        return table
    ((name, unit),) = unspoken.items()
    for kinds in (table[x] for x in named(table.columns, vocabulary.ROW_KIND)):
        labels = [str(label) for label in kinds.dropna().unique()[: _MOST_KINDS + 1]]
        if len(labels) <= _MOST_KINDS and any(map(vocabulary.amount_use, labels)):
            values = {x: table[name].where(kinds == x) for x in labels if x not in table}
            return table.drop(columns=[name, kinds.name]).assign(**values)
    said = words(context).split()
    if unit.startswith(("mg", "mmol")) or any(map(_is_glucose, said)):
        return table
    said = [{"meal": "carbs", "meals": "carbs"}.get(x, x) if unit == "g" else x for x in said]
    uses = [word for word in said if vocabulary.amount_use(f"{word} {unit}")]
    if uses or vocabulary.is_other_quantity(context):
        uses = [word for word in uses if not word.startswith(INSULIN)] or uses
        quantity = uses[:1] or [word for word in said if word.isalpha()]
        return table.rename(columns={name: " ".join([*quantity, unit]).strip()})
    return table


def find_amounts(
    table: pd.DataFrame, header: Sequence[str], is_own_layout: bool
) -> tuple[dict[str, pd.Series], list[str], list[str]]:
    """Return a column for each kind, the headers that they come from, and notes."""
    found = defaultdict(list)
    notes = []
    for name in header:
        if not (meaning := vocabulary.amount_use(name)):
            continue
        use, rank = meaning
        if is_own_layout and name in EVENT_KINDS:
            use, rank = Use(doses.EXPECTED if name == "basal" else name), -1
        try:
            if numbers(table[name]).notna().any():
                found[use.family].append((rank, "deliver" not in key(name), name, use))
        except InputError as error:
            notes.append(f"column {name!r} is not used ({error})")
    amounts: dict[str, pd.Series] = {}
    used = []
    for family, columns in found.items():
        columns.sort(key=lambda column: column[:2])
        best = columns[0][0]
        for rank, _, name, use in columns:
            # The parts of a bolus add up, and injections come on top of a pump's rate.
            is_part = (family, rank) == ("bolus", 1)
            is_other_basal = family == "basal" and use.kind not in amounts and _is_long(name)
            if name == columns[0][2] or (rank == best and (is_part or is_other_basal)):
                doses.add(amounts, use, table[name])
                used.append(name)
    return _by_insulin_type(table, _less_basal(amounts)), used, notes


def _less_basal(amounts: dict[str, pd.Series]) -> dict[str, pd.Series]:
    """Insulin that is never less than the basal column beside it includes that."""
    basal = next(
        (amounts[x] for x in ("basal", doses.UNSTATED, doses.EXPECTED) if x in amounts), None
    )
    if INSULIN not in amounts or basal is None:
        return amounts
    above = (numbers(amounts[INSULIN]).fillna(0) - numbers(basal).fillna(0)).round(6)
    others = {kind: column for kind, column in amounts.items() if kind != INSULIN}
    is_total = (above >= 0).all()
    return others | {"bolus": above.rename(amounts[INSULIN].name) if is_total else amounts[INSULIN]}


def _by_insulin_type(table: pd.DataFrame, amounts: dict[str, pd.Series]) -> dict[str, pd.Series]:
    """In a log of injections, another column says which are long-acting."""
    types = column(table, "(insulin|event)?(sub)?(type?|kind|name)")
    if INSULIN not in amounts or "basal" in amounts or not types.name:
        return amounts
    is_long = types.astype("str").str.lower().str.contains(vocabulary.LONG_ACTING, regex=True)
    insulin = amounts[INSULIN]
    return amounts | {INSULIN: insulin.mask(is_long), "basal": insulin.where(is_long)}


def _is_long(header: str) -> bool:
    return "basal" not in key(header)


def _is_glucose(text: str) -> bool:
    rank = vocabulary.glucose_rank(text)
    return rank is not None and rank <= vocabulary.WORD_RANK


def _is_telling(header: str) -> bool:
    return _is_glucose(header) or bool(vocabulary.amount_use(header))
