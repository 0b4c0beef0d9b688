"""The table of participants that a paper opens with."""

from collections.abc import Iterator

import pandas as pd

from bglp.evaluate.subgroups import MOST_CODES
from bglp.report.page import Table
from bglp.tasks.forecast.run_info import RunInfo
from bglp.utils.wording import counted


def participants_table(info: RunInfo) -> Table:
    people = [person for person in info.patients if not person.skipped]
    cells = pd.DataFrame([person.covariates for person in people], dtype=object)
    rows = [row for column in cells for row in _described(str(column), cells[column])]
    rows.append(_of_numbers("Days of readings", pd.Series([person.days for person in people])))
    rows.append(_of_numbers("Readings", pd.Series([person.readings for person in people])))
    caption = (
        f"The {counted(len(people), 'participant')}. A number is given as mean ± SD and as median "
        "(range), and a category as a count (%)."
    )
    frame = pd.DataFrame(rows, columns=["Characteristic", "All", "Median (range)", "Not given"])
    return Table("participants", caption, frame.astype({"Not given": "Int64"}))


def _described(name: str, cells: pd.Series) -> Iterator[list]:
    known = cells.dropna()
    is_text = any(isinstance(cell, str) for cell in known)
    if not is_text and known.nunique() > MOST_CODES:
        yield _of_numbers(name, cells.astype(float))
        return
    missing: int | None = len(cells) - len(known)
    for value, count in (
        (known.astype(str) if is_text else known).value_counts().sort_index().items()
    ):
        category = value if is_text else f"{value:g}"
        yield [f"{name}: {category}", f"{count:,} ({count / len(cells):.0%})", None, missing]
        missing = None


def _of_numbers(name: str, values: pd.Series) -> list:
    digits = 0 if values.median() >= 1000 else 2 if abs(values.median()) < 3 else 1
    mean, sd, median, low, high = (
        f"{figure:,.{digits}f}" for figure in values.agg(["mean", "std", "median", "min", "max"])
    )
    spread = f" ± {sd}" if values.count() > 1 else ""
    return [name, f"{mean}{spread}", f"{median} ({low} to {high})", int(values.isna().sum())]
