"""The long table of predictions, seen as one matrix for each person and horizon.

All systems share their points, so whatever depends on the readings alone is worked out once
for all of them, and nothing as large as the table is ever copied.
"""

from collections.abc import Collection, Iterator, Mapping
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd

from bglp.evaluate.quantiles import quantile_columns

KEYS = ["patient", "system", "seed", "horizon_min"]
_OF_A_SYSTEM = ("low", "high", "smoothed", "trained_once")
_OF_THE_POINT = ("after_meal", "p_low", "low_alert", "block")


@dataclass(frozen=True)
class Panel:
    """All systems' forecasts for one person at one horizon.

    Matrices have a row for each system and seed, and a column for each origin.
    """

    rows: np.ndarray
    """Positions in `Panels.keys`."""
    patient: str
    horizon: int
    origin: np.ndarray
    """The origins in rising order, in whole minutes since 1970."""
    truth: np.ndarray
    forecast: np.ndarray
    low: np.ndarray | None = None
    high: np.ndarray | None = None
    quantiles: Mapping[float, np.ndarray] | None = None
    """A matrix for each level of the quantiles."""
    smoothed: np.ndarray | None = None
    trained_once: np.ndarray | None = None
    """In a rolling split, the forecasts of the first block's systems."""
    after_meal: np.ndarray | None = None
    """Whether each origin follows a meal.

    Like `truth` and the three below, it is one row for all.
    """
    p_low: np.ndarray | None = None
    low_alert: np.ndarray | None = None
    block: np.ndarray | None = None

    @cached_property
    def step(self) -> int:
        """The commonest spacing of this person's points, which may be wider than the grid's."""
        spacings, counts = np.unique(np.diff(self.origin), return_counts=True)
        return min(int(spacings[counts.argmax()]), self.horizon) if len(counts) else self.horizon

    def first_row(self) -> "Panel":
        """Return the panel of the first system and seed, without its intervals and quantiles."""
        none: dict[str, Any] = dict.fromkeys([*_OF_A_SYSTEM, "quantiles"])
        return replace(self, rows=self.rows[:1], forecast=self.forecast[:1], **none)


class Panels:
    """A table of predictions, from which panels are cut.

    The table must have each (patient, system, seed, horizon) in one stretch of rows, ordered by
    origin.
    """

    def __init__(self, predictions: pd.DataFrame) -> None:
        self._columns = {
            name: predictions[name].to_numpy() for name in predictions.columns.difference(KEYS)
        }
        self._levels = quantile_columns(self._columns)
        starts = stretch_starts(predictions[KEYS])
        self._spans = list(map(slice, starts, [*starts[1:], len(predictions)]))
        self.keys = (
            predictions[KEYS]
            .iloc[starts]
            .astype({"patient": str, "system": str, "seed": int, "horizon_min": int})
            .reset_index(drop=True)
        )
        if self.keys.duplicated().any():
            raise ValueError(f"the rows of one {', '.join(KEYS)} must be adjacent")
        self._groups: dict = self.keys.groupby(["horizon_min", "patient"]).indices

    def select(
        self,
        systems: Collection[str] | None = None,
        horizon: int | None = None,
        patient: str | None = None,
    ) -> Iterator[Panel]:
        wanted = None if systems is None else self.keys["system"].isin(systems).to_numpy()
        for (own_horizon, own_patient), rows in self._groups.items():
            if horizon in (None, own_horizon) and patient in (None, own_patient):
                chosen = rows if wanted is None else rows[wanted[rows]]
                yield self._panel(chosen, own_patient, int(own_horizon))

    def _panel(self, rows: np.ndarray, patient: str, horizon: int) -> Panel:
        spans = [self._spans[row] for row in rows]
        origins = self._columns["origin"]
        origin = origins[spans[0]]
        if not all(np.array_equal(origins[span], origin) for span in spans[1:]):
            raise ValueError(f"the systems do not share their points for {patient!r}")
        if (origin[1:] <= origin[:-1]).any():
            raise ValueError(f"the origins of {patient!r} do not rise")

        def matrix(name: str) -> np.ndarray:
            return np.stack([self._columns[name][span] for span in spans], dtype=float)

        return Panel(
            rows,
            patient,
            horizon,
            origin.astype("datetime64[m]").astype(np.int64),
            self._columns["y_true"][spans[0]].astype(float),
            matrix("y_pred"),
            quantiles={level: matrix(name) for name, level in self._levels.items()},
            **{
                field: matrix(f"y_{field}")
                for field in _OF_A_SYSTEM
                if f"y_{field}" in self._columns
            },
            **{x: self._columns[x][spans[0]] for x in _OF_THE_POINT if x in self._columns},
        )


def stretch_starts(keys: pd.DataFrame) -> np.ndarray:
    """Return the positions of the rows that differ from the row before."""
    begins = np.zeros(len(keys), bool)
    begins[:1] = True
    for key in keys:
        values = keys[key].array
        begins[1:] |= np.asarray(values[1:] != values[:-1])
    return np.flatnonzero(begins)
