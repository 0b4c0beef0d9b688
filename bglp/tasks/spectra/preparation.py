"""Savitzky-Golay smoothing and multiplicative scatter correction."""

from collections.abc import Sequence
from typing import Literal

import numpy as np

from bglp.tasks.spectra.samples import Span

PreparationName = Literal["none", "smooth", "scatter", "smooth_scatter"]
SMOOTHING_POINTS = 5
_SMOOTHING_ORDER = 2


def smooth(spectra: np.ndarray, preparation: PreparationName, spans: Sequence[Span]) -> np.ndarray:
    """Smooth each spectrum alone, which leaves nothing to fit."""
    if "smooth" not in preparation:
        return spectra
    from scipy.signal import savgol_filter

    smoothed = spectra.copy()
    for start, stop in spans:
        stretch = spectra[:, start:stop]
        smoothed[:, start:stop] = savgol_filter(stretch, SMOOTHING_POINTS, _SMOOTHING_ORDER)
    return smoothed


def correct_scatter(
    spectra: np.ndarray, train: np.ndarray, preparation: PreparationName, spans: Sequence[Span]
) -> np.ndarray:
    """Undo each spectrum's offset and gain against the mean of the training spectra."""
    if "scatter" not in preparation:
        return spectra
    corrected = spectra.copy()
    for start, stop in spans:
        stretch, reference = spectra[:, start:stop], train[:, start:stop].mean(axis=0)
        shape = reference - reference.mean()
        centred = stretch - stretch.mean(axis=1, keepdims=True)
        overlap = centred @ shape
        # A flat spectrum, or a flat reference, has no gain to undo.
        inverse_gain = np.divide(shape @ shape, overlap, np.ones(len(stretch)), where=overlap != 0)
        corrected[:, start:stop] = centred * inverse_gain[:, None] + reference.mean()
    return corrected
