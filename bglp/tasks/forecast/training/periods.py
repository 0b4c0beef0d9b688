"""split.csv: when each person was trained on, validated on and tested."""

from collections.abc import Sequence

import pandas as pd

from bglp.data.cohort import Cohort
from bglp.data.grid import Timeline
from bglp.data.recognition import Known
from bglp.prepare.splits import Fold

SPLIT_FILE, SERIES_FILE = "split.csv", "series.parquet"
COLUMNS = ["fold", "patient", "part", "start", "end"]


def periods(timeline: Timeline, folds: Sequence[Fold]) -> pd.DataFrame:
    """Return the grid times of the first and last reading of each fold, person and part."""
    rows = [
        (fold.name, timeline.patients[person], part, *timeline.times(real[[0, -1]]))
        for fold in folds
        for part in ("train", "validation", "test")
        for person, span in getattr(fold, part).items()
        if len(real := timeline.origins(span))
    ]
    return pd.DataFrame(rows, columns=COLUMNS)


def known_people(cohort: Cohort, split: pd.DataFrame) -> tuple[Known, ...]:
    """Return those whom any fold of `periods` learned from, to be saved with its systems."""
    ends = split[split["part"] != "test"].groupby("patient")["end"].max()
    return tuple(Known.of(person, ends[person.id]) for person in cohort.people if person.id in ends)
