"""What a node's held-out forecasts say about it, measured against the sensor."""

from collections.abc import Iterator, Sequence

import numpy as np

from bglp.learners.base import Floats
from bglp.prepare.prepared import Prepared
from bglp.stacking.cases import CaseRows
from bglp.stacking.intervals import Band, Conditions, in_odd_blocks


def validation_rmse(rows: CaseRows, stacked: Floats) -> np.ndarray:
    """Return for each scored step, the mean over people of each one's RMSE."""
    forecasts, truth = on_validation(rows, stacked)
    owners = rows.timeline.owner(rows.validation)
    _, first, count = np.unique(owners, return_index=True, return_counts=True)
    squared = np.add.reduceat((forecasts - truth).astype(np.float64) ** 2, first)
    return np.sqrt(squared / count[:, None]).mean(axis=0)


def calibrated_bands(
    prepared: Prepared,
    rows: CaseRows,
    stacked: Floats,
    coverage: float | None,
    quantiles: Sequence[float] = (),
) -> list[Band]:
    """Return a band for each scored step, or none if neither an interval nor quantiles are due."""
    if coverage is None and not quantiles:
        return []
    each = _by_step(prepared, rows, stacked, bool(quantiles))
    return [Band.calibrate(*held_out, coverage, quantiles) for held_out in each]


def validation_quantiles(
    prepared: Prepared, rows: CaseRows, stacked: Floats, quantiles: Sequence[float]
) -> Floats:
    """Return (validation rows, scored steps, levels).

    Each half of the rows is given the band of the other half, which has not seen its errors.
    """
    made = np.empty(
        (len(rows.validation), len(rows.case.outputs.scored), len(quantiles)), np.float32
    )
    odd = in_odd_blocks(len(made))
    for column, (y, conditions, errors) in enumerate(_by_step(prepared, rows, stacked, True)):
        for own, other in ((odd, ~odd), (~odd, odd)):
            band = Band.calibrate(y[other], conditions.take(other), errors[other], None, quantiles)
            made[own, column] = band.around(y[own], conditions.take(own))[2:].T
    return made


def _by_step(
    prepared: Prepared, rows: CaseRows, stacked: Floats, has_quantiles: bool
) -> Iterator[tuple[Floats, Conditions, Floats]]:
    """For each scored step: the forecasts of the validation rows, their conditions and errors."""
    forecasts, truth = on_validation(rows, stacked)
    steps = rows.case.outputs.scored
    conditions = Conditions.by_step(prepared, rows.validation, steps, has_quantiles)
    return zip(forecasts.T, conditions, (truth - forecasts).T, strict=True)


def on_validation(rows: CaseRows, stacked: Floats) -> tuple[Floats, Floats]:
    """Return the forecasts and the readings, as (validation rows, scored steps)."""
    outputs = rows.case.outputs
    forecasts = stacked[np.searchsorted(rows.stacked, rows.validation)][:, outputs.columns]
    return forecasts, rows.timeline.glucose[rows.validation[:, None] + np.array(outputs.scored)]
