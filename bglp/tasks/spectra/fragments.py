"""Regressions on a whole stretch of spectrum, on its fragments, or on its best intervals."""

from collections.abc import Callable, Sequence

import numpy as np

from bglp.tasks.spectra.calibration import Calibration, LinearModel, Method
from bglp.tasks.spectra.samples import Samples, Span, Strategy, cut

Fragments = Sequence[Sequence[Span]]
"""The fragments of each modelled stretch."""


def whole(calibration: Calibration, fragments: Fragments) -> LinearModel:
    return calibration.regress([span for stretch in fragments for span in stretch])


def stacked(calibration: Calibration, fragments: Fragments) -> LinearModel:
    """Fit a regression to each fragment, and one to their estimates."""
    members = [calibration.regress([span]) for stretch in fragments for span in stretch]
    return calibration.stack(members)


def selected(calibration: Calibration, fragments: Fragments) -> LinearModel:
    """Fit one regression to the intervals that forward selection keeps in each stretch."""
    return whole(calibration, [_select(calibration, stretch) for stretch in fragments])


def fit(
    system: Callable[[Calibration, Fragments], LinearModel],
    calibration: Calibration,
    strategy: Strategy,
    counts: Sequence[int],
) -> LinearModel:
    fragments = [cut(span, count) for span, count in zip(strategy.modelled, counts, strict=True)]
    if strategy.by_decision:
        return calibration.stack([system(calibration, [stretch]) for stretch in fragments])
    return system(calibration, fragments)


def count_errors(train: Samples, span: Span, most: int, method: Method, seed: int) -> np.ndarray:
    """Return the validation RMSE of a stack of 1, 2, ... fragments, all of it refitted in each
    fold."""
    squares = np.zeros(min(most, span[1] - span[0]))
    for fold in range(method.folds):
        known, held = train.split(method.folds, fold, seed)
        calibration = Calibration(known, [span], method, seed)
        spectra = calibration.prepare(held.spectra)
        for at in range(len(squares)):
            model = stacked(calibration, [cut(span, at + 1)])
            squares[at] += np.sum((model.estimate(spectra) - held.glucose) ** 2)
    return np.sqrt(squares / len(train))


def _select(calibration: Calibration, intervals: Sequence[Span]) -> list[Span]:
    """Add the interval that helps validation most, until none helps."""
    kept: list[Span] = []
    least = np.inf
    while left := [span for span in intervals if span not in kept]:
        errors = [
            np.sum((calibration.regress([*kept, span]).out_of_fold - calibration.glucose) ** 2)
            for span in left
        ]
        if min(errors) >= least:
            break
        least = min(errors)
        kept.append(left[np.argmin(errors)])
    return sorted(kept)
