"""nights.csv, and what run.json says of it."""

from collections.abc import Sequence
from dataclasses import asdict
from pathlib import Path

import pandas as pd

from bglp.evaluate.nights import score_nights
from bglp.files import write_csv
from bglp.prepare.nights import Night
from bglp.stacking.night_risk import PREDICTORS
from bglp.tasks.forecast.run_info import NightFold, NightInfo

NIGHTS_FILE = "nights.csv"
NIGHT_COLUMNS = ["patient", "night", "p_low", "had_low"]


def write_nights(
    output_dir: Path, night: Night, tables: Sequence[pd.DataFrame], folds: Sequence[NightFold]
) -> NightInfo:
    """Write the scored nights, and return their scores.

    `tables` are from `forecast_nights`, with a column `patient`.
    """
    filled = [table for table in tables if len(table)]
    nights = pd.concat(filled, ignore_index=True) if filled else pd.DataFrame(columns=NIGHT_COLUMNS)
    nights = nights.sort_values(["patient", "night"])
    write_csv(output_dir / NIGHTS_FILE, nights[NIGHT_COLUMNS])
    return NightInfo(
        **asdict(night),
        folds=tuple(folds),
        patients=nights["patient"].nunique(),
        nights=len(nights),
        lows=int(nights["had_low"].sum()),
        scores=score_nights(nights, PREDICTORS),
    )
