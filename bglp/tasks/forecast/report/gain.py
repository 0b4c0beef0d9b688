"""What the search gained over the experiment's fixed systems."""

import pandas as pd

from bglp.report.page import Section, Table
from bglp.stacking.outline import TUNED
from bglp.tasks.forecast.report.outcome import Outcome

_TITLE = "What the search gained"


def gain_section(outcome: Outcome) -> Section:
    """Set `tuned` against the fixed system that validation data would have chosen."""
    scores = {system.name: system.validation_rmse for system in outcome.info.systems}
    fixed = [n for n, role in outcome.roles.items() if role in ("member", "ensemble") and scores[n]]
    if not (scores.get(TUNED) and fixed):
        return Section(_TITLE, [])
    rival = min(fixed, key=lambda name: sum(scores[name].values()))
    rows = []
    for horizon in outcome.horizons:
        validation = {name: scores[name].get(horizon) for name in (rival, TUNED)}
        for data, rmse in (
            ("validation", validation),
            ("test", outcome.means.loc[horizon, "rmse"]),
        ):
            rows.append((horizon, data, rmse[rival], rmse[TUNED]))
    frame = pd.DataFrame(rows, columns=["Minutes", "Data", "Best fixed system", TUNED])
    frame["Gain, %"] = 100 * (1 - frame[TUNED] / frame["Best fixed system"])
    caption = (
        f"RMSE in mg/dL. The best fixed system on validation data is {rival}. The search chose on "
        "that data too, so only the test rows measure its gain."
    )
    return Section(_TITLE, [Table("search_gain", caption, frame, {"Gain, %": ".1f"})])
