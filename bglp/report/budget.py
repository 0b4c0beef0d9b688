"""Where a run departs from the paper that it follows."""

from collections.abc import Sequence

import pandas as pd

from bglp.report.page import Block, Section, Table


def budget_section(
    budget: str, thinned: Sequence[tuple[str, str, str]], departures: Sequence[str] = ()
) -> Section:
    """List the departures. `thinned` holds the setting, the value used and the paper's value."""
    blocks: list[Block] = [f"The budget was {budget}, which changes none of the paper's settings."]
    if thinned:
        blocks = [
            f"The budget was {budget}, which departs from the paper in the settings below. A "
            "published method's figures here are therefore not those of its paper's training; "
            "budget=as_written takes the paper's values.",
            Table(
                "budget",
                "Where the budget departs from the paper.",
                pd.DataFrame(list(thinned), columns=["Setting", "Used", "Paper"]),
            ),
        ]
    if departures:
        caption = "Where the experiment departs from the paper at every budget."
        blocks.append(Table("departures", caption, pd.DataFrame({"Departure": list(departures)})))
    blocks.append("Your own overrides are not listed here: config.yaml has every setting used.")
    return Section("Budget and departures", blocks)
