"""What the budget held back, and where a run departs from the paper that it follows."""

from collections.abc import Sequence

import pandas as pd

from bglp.report.page import Block, Section, Table

ThinnedRow = tuple[str, str, str]
"""A setting, the value used, and the value at `budget=as_written`."""

_OVERRIDES = "Your own overrides are not listed here: config.yaml has every setting used."


def budget_section(
    budget: str, thinned: Sequence[ThinnedRow], departures: Sequence[str] = ()
) -> Section:
    """List what was held back. An experiment follows a paper if it lists its `departures`."""
    if not departures:
        said = (
            f"The budget was {budget}, which saves time by the settings below. budget=as_written "
            "takes their full values."
        )
        table = Table("budget", "What the budget held back.", thinned_frame(thinned, "In full"))
        return Section("Budget", [said, table, _OVERRIDES] if thinned else [], "what it held back")
    blocks: list[Block] = [f"The budget was {budget}, which changes none of the paper's settings."]
    if thinned:
        blocks = [
            f"The budget was {budget}, which departs from the paper in the settings below. A "
            "published method's figures here are therefore not those of its paper's training; "
            "budget=as_written takes the paper's values.",
            Table(
                "budget",
                "Where the budget departs from the paper.",
                thinned_frame(thinned, "Paper"),
            ),
        ]
    caption = "Where the experiment departs from the paper at every budget."
    blocks.append(Table("departures", caption, pd.DataFrame({"Departure": list(departures)})))
    return Section(
        "Budget and departures", [*blocks, _OVERRIDES], "how this differs from the paper"
    )


def thinned_frame(thinned: Sequence[ThinnedRow], full: str) -> pd.DataFrame:
    """Return the settings in words. `full` heads the column of their values as written."""
    rows = [(setting, *(_in_words(setting, x) for x in values)) for setting, *values in thinned]
    return pd.DataFrame(rows, columns=["Setting", "Used", full])


def _in_words(setting: str, value: str) -> str:
    is_limit = setting.endswith(("_windows", "max_steps"))
    return value if value != "null" else "no limit" if is_limit else "none"
