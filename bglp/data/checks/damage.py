"""Damage to delimited text that leaves every cell a valid number."""

import re
from collections.abc import Iterable

import pandas as pd

from bglp.data.tables import bad_cell

CUT_OFF = "last number cut off"
_LOWEST_MG_DL, _HIGHEST_MMOL_L = 40, 25
_SAMPLE = 2000
_FOR_TEXT = re.compile(r"(?i)unnamed.*|column \d+|.*(note|comment|remark|memo|kommentar|notiz).*")


def is_last_reading_cut(table: pd.DataFrame, glucose: pd.Series) -> bool:
    """Tell whether text that stops without a line end has lost digits of its last reading."""
    *before, last = _closing_cells(table, glucose) or [""]
    if not before:
        return False
    decimals = [len(re.sub(r"^\d+", "", cell)) for cell in (*before, last)]
    if len(before) >= 5 and len(set(decimals[:-1])) == 1 and decimals[-1] < decimals[0]:
        return True
    previous, value = (float(cell.replace(",", ".")) for cell in (before[-1], last))
    return value < min(previous / 3, _LOWEST_MG_DL)


def cut_amount_notes(table: pd.DataFrame, amounts: Iterable[pd.Series]) -> list[str]:
    """Return a note for each amount that may be cut off.

    Any amount is plausible, so one that may have lost digits is kept, and named.
    """
    return [
        f"the last line has no end, so its {column.name!r} may be cut off"
        for column in amounts
        if len(cells := _closing_cells(table, column)) > 1
        and len(cells[-1]) < min(map(len, cells[:-1]))
    ]


def refuse_spilled_decimals(
    table: pd.DataFrame, glucose: pd.Series | None, amounts: Iterable[pd.Series]
) -> None:
    """Refuse whole numbers whose decimals, after an unquoted comma, fill the next column."""
    if table.attrs.get("delimiter") != ",":
        return
    for column in (*([] if glucose is None else [glucose]), *amounts):
        if column.name not in table.columns[:-1]:
            continue
        position = table.columns.get_loc(column.name)
        own, beside = (table.iloc[:_SAMPLE, x] for x in (position, position + 1))
        spilled = own.notna() & beside.str.fullmatch(r"\d{1,3}")
        whole = own[own.str.fullmatch(r"\d{1,9}")].astype(int)
        if not spilled.any() or own.str.contains(r"\d[.,]\d").any():
            continue
        # No sensor rounds to whole mmol/L.
        is_mmol = column is glucose and whole.median() < _HIGHEST_MMOL_L
        is_spare = _FOR_TEXT.fullmatch(str(beside.name)) and not str(own.name).startswith("column")
        if (is_mmol and spilled.sum() > own.count() / 2) or (
            is_spare and spilled.sum() >= 0.8 * beside.count()
        ):
            problem = (
                f"seems to have its decimals in column {beside.name!r}, after an unquoted decimal "
                "comma: save the file with semicolons, or with decimal points"
            )
            raise bad_cell(own, spilled.to_numpy(), problem)


def _closing_cells(table: pd.DataFrame, column: pd.Series) -> list[str]:
    """Return the column's last numbers as written, if the text ends within the very last."""
    if table.empty or table.attrs.get("unended_row") != table.index[-1]:
        return []
    if table.iloc[-1].last_valid_index() != column.name or pd.isna(column.iloc[-1]):
        return []
    cells = table[column.name].tail(500).dropna().tail(20)
    is_number = cells.str.fullmatch(r"[0-9]{1,9}([.,][0-9]*)?")
    return cells[is_number].tolist() if is_number.iloc[-1] else []
