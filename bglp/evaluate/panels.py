"""The long table of predictions, seen as one matrix for each person and horizon.

All systems share their points, so whatever depends on the readings alone is worked out once
for all of them, and nothing as large as the table is ever copied.
"""

from collections.abc import Collection, Iterator
from dataclasses import dataclass
from functools import cached_property

import numpy as np
import pandas as pd

KEYS = ["patient", "system", "seed", "horizon_min"]


@dataclass(frozen=True)
class Panel:
    """Matrices have a row for each row of `keys` and a column for each origin."""

    keys: pd.DataFrame
    patient: str
    horizon: int
    origin: np.ndarray
    """Rising, in whole minutes since 1970."""
    truth: np.ndarray
    forecast: np.ndarray
    low: np.ndarray | None = None
    high: np.ndarray | None = None
    smoothed: np.ndarray | None = None

    @cached_property
    def step(self) -> int:
        """The commonest spacing of this person's points, which may be wider than the grid's."""
        spacings, counts = np.unique(np.diff(self.origin), return_counts=True)
        return min(int(spacings[counts.argmax()]), self.horizon) if len(counts) else self.horizon


class Panels:
    """Needs each (patient, system, seed, horizon) in one stretch of rows, ordered by origin."""

    def __init__(self, predictions: pd.DataFrame) -> None:
        self._columns = {
            name: predictions[name].to_numpy() for name in predictions.columns.difference(KEYS)
        }
        self._blocks = _blocks(predictions)

    def select(
        self,
        systems: Collection[str] | None = None,
        horizon: int | None = None,
        patient: str | None = None,
    ) -> Iterator[Panel]:
        blocks = self._blocks
        if systems is not None:
            blocks = blocks[blocks["system"].isin(systems)]
        if horizon is not None:
            blocks = blocks[blocks["horizon_min"] == horizon]
        if patient is not None:
            blocks = blocks[blocks["patient"] == patient]
        for _, group in blocks.groupby(["horizon_min", "patient"], sort=False):
            yield self._panel(group)

    def _panel(self, blocks: pd.DataFrame) -> Panel:
        patient, horizon = blocks["patient"].iloc[0], int(blocks["horizon_min"].iloc[0])
        spans = [slice(*span) for span in zip(blocks["start"], blocks["stop"], strict=True)]
        origins = self._columns["origin"]
        origin = origins[spans[0]]
        if not all(np.array_equal(origins[span], origin) for span in spans[1:]):
            raise ValueError(f"the systems do not share their points for {patient!r}")
        if (origin[1:] <= origin[:-1]).any():
            raise ValueError(f"the origins of {patient!r} do not rise")

        def matrix(name: str) -> np.ndarray:
            return np.stack([self._columns[name][span] for span in spans], dtype=float)

        optional = {"low": "y_low", "high": "y_high", "smoothed": "y_smoothed"}
        forecast = matrix("y_pred")
        return Panel(
            blocks[KEYS],
            patient,
            horizon,
            origin.astype("datetime64[m]").astype(np.int64),
            self._columns["y_true"][spans[0]].astype(float),
            forecast,
            **{field: matrix(name) for field, name in optional.items() if name in self._columns},
        )


def _blocks(predictions: pd.DataFrame) -> pd.DataFrame:
    begins = np.zeros(len(predictions), bool)
    begins[:1] = True
    for key in KEYS:
        column = predictions[key]
        values = np.asarray(column.cat.codes if column.dtype == "category" else column)
        begins[1:] |= values[1:] != values[:-1]
    start = np.flatnonzero(begins)
    blocks = predictions[KEYS].iloc[start].reset_index(drop=True)
    blocks = blocks.astype({"patient": str, "system": str, "seed": int, "horizon_min": int})
    if blocks.duplicated().any():
        raise ValueError(f"the rows of one {', '.join(KEYS)} must be adjacent")
    return blocks.assign(start=start, stop=np.append(start[1:], len(predictions)))
