"""Score one person's forecasts, given as plain lists."""

import numpy as np
import pandas as pd

from bglp.evaluate.metrics import score
from bglp.evaluate.options import Scoring
from bglp.evaluate.panels import Panels


def rows(truth, forecast, *, minutes=None, horizon=30, patient="p", system="s", seed=0, **columns):
    """`minutes` are the origins, five apart unless given."""
    minutes = 5 * np.arange(len(truth)) if minutes is None else np.asarray(minutes)
    return pd.DataFrame(
        {
            "patient": patient,
            "system": system,
            "seed": seed,
            "horizon_min": horizon,
            "origin": np.datetime64("2024-01-01T00:00", "us") + minutes * np.timedelta64(1, "m"),
            "y_true": np.asarray(truth, float),
            "y_pred": np.asarray(forecast, float),
            **columns,
        }
    )


def scored(truth, forecast, scoring=None, risks=None, **given):
    return score(Panels(rows(truth, forecast, **given)), scoring or Scoring(), risks).iloc[0]
