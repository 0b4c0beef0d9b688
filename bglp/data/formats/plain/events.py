"""Which columns of a plain table hold meals, doses and steps."""

from collections import defaultdict
from collections.abc import Sequence

import pandas as pd

from bglp.data.cohort import EVENT_KINDS
from bglp.data.formats import amounts as doses
from bglp.data.formats.columns import column, key, named
from bglp.data.formats.plain import vocabulary
from bglp.data.formats.signals import as_numbers
from bglp.data.parsing.kinds import INSULIN, Use
from bglp.data.tables import numbers
from bglp.errors import InputError


def find_amounts(
    table: pd.DataFrame, header: Sequence[str], is_own_layout: bool
) -> tuple[dict[str, pd.Series], list[str], list[str]]:
    """Return a column for each kind, the headers that they come from, and notes."""
    found = defaultdict(list)
    notes = []
    for name in header:
        if not (meaning := vocabulary.amount_use(name)) or _states_unit(table[name]):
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
    """Turn a column of insulin into boluses.

    If it is never less than the basal column beside it, it is a total, and the basal is subtracted.
    """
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
    """Move insulin to basal where another column says that an injection is long-acting."""
    reasons = column(table, ".*insulindeliveryreason").astype("str")  # Apple's, where 1 is basal
    types = column(table, "(insulin|event)?(sub)?(type?|kind|name)")
    if INSULIN not in amounts or "basal" in amounts or not (types.name or reasons.name):
        return amounts
    is_long = types.astype("str").str.lower().str.contains(vocabulary.LONG_ACTING, regex=True)
    is_long |= reasons.str.fullmatch(r"(?i)1(\.0)?|.*basal")
    insulin = amounts[INSULIN]
    return amounts | {INSULIN: insulin.mask(is_long), "basal": insulin.where(is_long)}


def _states_unit(cells: pd.Series) -> bool:
    """Tell whether a column such as 'carbUnit' holds a unit, like 'grams', and not an amount."""
    return bool(named([str(cells.name)], ".*units?")) and as_numbers(cells) is None


def _is_long(header: str) -> bool:
    return "basal" not in key(header)
