"""Columns of meals and doses whose unit depends on the times: rates, totals, and unstated ones."""

from collections.abc import Mapping, Sequence

import numpy as np
import pandas as pd

from bglp.data.parsing.kinds import INSULIN, PER_MINUTE, RATE, RATE_HOLDS_MIN, Use
from bglp.data.parsing.options import setting
from bglp.data.recording import Recording
from bglp.data.tables import numbers

# Basal insulin under a header without a unit; and the same where units for each row are expected.
UNSTATED, EXPECTED = "unstated basal", "expected basal"
_SLOWEST_ROWS_MIN = 16
# Were these units for each row, in U/h: 72 U a day, and 144 U a day.
_MOST_U_PER_H = {UNSTATED: 3, EXPECTED: 6}
_LEAST_INJECTION_U = 4
_BOLUS_U_PER_H = 6
_MOST_PORTIONS = 8


def add(amounts: dict[str, pd.Series], use: Use, column: pd.Series) -> None:
    """Put a column among the amounts, added to any that is there for its kind."""
    if use.scale != 1:
        column = numbers(column) * use.scale
    if use.kind in amounts:
        column = numbers(column).add(numbers(amounts[use.kind]), fill_value=0).rename(column.name)
    amounts[use.kind] = column


def settle(recordings: Sequence[Recording], headers: Mapping[str, str]) -> None:
    """Turn one table's events into plain kinds. `headers` has each kind's column, in order."""
    for position, (kind, header) in enumerate(headers.items()):
        if kind not in (UNSTATED, EXPECTED, INSULIN, "carbs") and not kind.endswith(PER_MINUTE):
            continue
        logs = [x.events[position].drop_duplicates().sort_values("time") for x in recordings]
        if kind == "carbs":
            notes = list(map(_portions_note, logs))
        else:
            logs, note = _settled(kind, logs)
            notes = [note] * len(logs)
            for recording, rows in zip(recordings, logs, strict=True):
                recording.events[position] = rows
        for recording, note in zip(recordings, notes, strict=True):
            if note:
                recording.notes.append(
                    f"column {header!r} {note}; if not, set {setting('columns')}"
                )


def _settled(kind: str, logs: list[pd.DataFrame]) -> tuple[list[pd.DataFrame], str | None]:
    given = [rows[rows["amount"] > 0] for rows in logs]
    steps = np.concatenate([np.diff(np.unique(rows["time"])) / 60 for rows in given])
    step = float(np.median(steps)) if len(steps) >= 3 else np.inf
    # Pumps and simulators write something on every row; people log a few doses a day.
    is_continuous = step <= _SLOWEST_ROWS_MIN
    if kind == "basal" + PER_MINUTE and not is_continuous:
        return [_as_rate(rows.assign(amount=rows["amount"] * 60)) for rows in logs], None
    if kind.endswith(PER_MINUTE):
        kind = kind.removesuffix(PER_MINUTE)
        logs = [rows.assign(kind=kind, amount=rows["amount"] * _spans(rows)) for rows in logs]
    if kind == INSULIN and is_continuous and len(steps) >= 8:
        note = f"is taken to be all insulin, and a row above {_BOLUS_U_PER_H} U/h to hold a bolus"
        return [_split(rows, _BOLUS_U_PER_H * step / 60) for rows in logs], note
    if kind == INSULIN:
        return [rows.assign(kind="bolus") for rows in logs], None
    if kind not in _MOST_U_PER_H:
        return logs, None
    if not any(map(len, given)):
        return [rows.assign(kind="basal") for rows in logs], None
    usual = pd.concat(given)["amount"].median()
    if is_continuous:
        is_rate = usual * 60 / step > _MOST_U_PER_H[kind]
    else:
        is_rate = kind == UNSTATED and usual < _LEAST_INJECTION_U
    if is_rate:
        return list(map(_as_rate, logs)), "is taken to be a rate in U/h"
    amounts = [rows.assign(kind="basal") for rows in logs]
    return amounts, None if kind == EXPECTED else "is taken to be the units given at each row"


def _as_rate(rows: pd.DataFrame) -> pd.DataFrame:
    return rows.assign(kind=RATE, minutes=float(RATE_HOLDS_MIN))


def _spans(rows: pd.DataFrame) -> np.ndarray | float:
    """Return the minutes that each row stands for: up to the next, but not across a gap."""
    steps = np.diff(rows["time"]) / 60
    usual = min(np.median(steps), _SLOWEST_ROWS_MIN) if len(steps) else 1.0
    return np.r_[np.where(steps > 1.5 * usual, usual, steps), usual][: len(rows)]


def _split(rows: pd.DataFrame, most_basal: float) -> pd.DataFrame:
    """Split rows of total insulin into basal and bolus.

    During a bolus, the basal insulin of the row before is taken to go on.
    """
    basal = rows["amount"].where(rows["amount"] <= most_basal).ffill().fillna(0)
    bolus = rows.assign(kind="bolus", amount=(rows["amount"] - basal).round(6))
    return pd.concat([rows.assign(kind="basal", amount=basal), bolus])


def _portions_note(rows: pd.DataFrame) -> str | None:
    meals = rows["amount"][rows["amount"] > 0]
    if len(meals) < 10 or np.quantile(meals, 0.75) > _MOST_PORTIONS:
        return None
    return "is taken to be grams, though its values are as small as portions"
