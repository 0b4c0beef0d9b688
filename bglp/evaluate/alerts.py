"""Alert rules, and what each pays in false alarms for the lows that it catches."""

from collections.abc import Callable, Iterable, Sequence

import numpy as np
import pandas as pd

from bglp.evaluate.lows import tally
from bglp.evaluate.metrics import ratio
from bglp.evaluate.options import Scoring
from bglp.evaluate.panels import Panel

Rule = Callable[[Panel, float], np.ndarray]
"""An alert rule: given a panel and a setting, the values that alert when under the limit."""


def interval_rule(panel: Panel, reach: float) -> np.ndarray:
    """Return the forecast at a reach of 0, and the interval's lower end at 1."""
    assert panel.low is not None
    return (1 - reach) * panel.forecast + reach * panel.low


def margin_rule(panel: Panel, margin: float) -> np.ndarray:
    """Return the forecast less a fixed margin in mg/dL: what one can do without an interval."""
    return panel.forecast - margin


def trade_off(
    panels: Iterable[Panel], rule: Rule, settings: Sequence[float], scoring: Scoring
) -> pd.DataFrame:
    """Return a row for each setting, with all patients' lows pooled and the seeds averaged."""
    lows, days, totals = 0, 0.0, np.zeros((4, len(settings)))
    for panel in panels:
        alerts = np.concatenate([rule(panel, setting) < scoring.low_below for setting in settings])
        found = tally(panel, alerts, scoring)
        lows, days = lows + found.lows, days + found.days
        by_seed = [found.caught, found.caught_early, found.lead_minutes, found.false_alarms]
        totals += np.reshape(by_seed, (4, len(settings), -1)).mean(axis=2)
    caught, early, lead_minutes, false_alarms = totals
    return pd.DataFrame(
        {
            "lows": lows,
            "lows_caught": 100 * ratio(caught, lows),
            "caught_early": 100 * ratio(early, lows),
            "false_alarms_per_day": ratio(false_alarms, days),
            "lead_time": ratio(lead_minutes, caught),
        },
        pd.Index(settings, name="setting"),
    )


def pooled(scores: pd.DataFrame, prefix: str = "") -> pd.DataFrame:
    """Return the figures of `trade_off` by horizon and system, from each patient's metrics.

    `prefix` is 'interval_' for the alert from the interval's lower end.
    """
    caught = scores["lows"] * scores[f"{prefix}lows_caught"] / 100
    totals = scores[["lows", "days"]].assign(
        caught=caught,
        lead=caught * scores[f"{prefix}lead_time"],
        false=scores["days"] * scores[f"{prefix}false_alarms_per_day"],
    )
    totals = totals.groupby(["horizon_min", "system"]).sum(min_count=1)
    return pd.DataFrame(
        {
            f"{prefix}lows_caught": 100 * ratio(totals["caught"], totals["lows"]),
            f"{prefix}false_alarms_per_day": ratio(totals["false"], totals["days"]),
            f"{prefix}lead_time": ratio(totals["lead"], totals["caught"]),
        },
        totals.index,
    )
