"""How far a run stayed below the paper's settings."""

from collections.abc import Sequence

import pandas as pd

from bglp.report.page import Block, Section, Table


def budget_section(budget: str, thinned: Sequence[tuple[str, str, str]]) -> Section:
    """`thinned` holds the setting, the value used and the paper's value."""
    blocks: list[Block] = [f"The budget was {budget}, and it thinned none of the paper's settings."]
    if thinned:
        blocks = [
            f"The budget was {budget}, which trains less than budget=paper in the settings below. "
            "A published method's figures here are therefore not those of its paper's training. "
            "No budget changes which points are scored.",
            Table(
                "budget",
                "Where the budget departs from the paper.",
                pd.DataFrame(list(thinned), columns=["Setting", "Used", "Paper"]),
            ),
        ]
    return Section("Budget", blocks)
