"""The Clarke, Parkes and DTS error grids. Everything is in mg/dL."""

from collections.abc import Mapping

import numpy as np
from numpy.typing import ArrayLike

ZONES = "ABCDE"
Boundary = tuple[tuple[float, float], ...]

# Pfützner et al. 2013, as (reference, prediction), by diabetes type and by the zone that lies
# beyond the line.
PARKES_UPPER: dict[int, dict[str, Boundary]] = {
    1: {
        "B": ((0, 50), (30, 50), (140, 170), (280, 380), (430, 550)),
        "C": ((0, 60), (30, 60), (50, 80), (70, 110), (260, 550)),
        "D": ((0, 100), (25, 100), (50, 125), (80, 215), (125, 550)),
        "E": ((0, 150), (35, 155), (50, 550)),
    },
    2: {
        "B": ((0, 50), (30, 50), (230, 330), (440, 550)),
        "C": ((0, 60), (30, 60), (280, 550)),
        "D": ((0, 80), (25, 80), (35, 90), (125, 550)),
        "E": ((0, 200), (35, 200), (50, 550)),
    },
}
# Each lower line rises straight from the reference axis to its first point.
PARKES_LOWER: dict[int, dict[str, Boundary]] = {
    1: {
        "B": ((50, 30), (170, 145), (385, 300), (550, 450)),
        "C": ((120, 30), (260, 130), (550, 250)),
        "D": ((250, 40), (550, 150)),
    },
    2: {
        "B": ((50, 30), (90, 80), (330, 230), (550, 450)),
        "C": ((90, 0), (260, 130), (550, 250)),
        "D": ((250, 40), (410, 110), (550, 160)),
    },
}

# Klonoff et al. 2024, laid out in the same way.
DTS_UPPER: dict[str, Boundary] = {
    "B": ((0, 60), (50, 60), (500, 600)),
    "C": ((0, 86.5), (50, 86.5), (347, 600)),
    "D": ((0, 124), (50, 124), (241, 600)),
    "E": ((0, 179), (50, 179), (167, 600)),
}
DTS_LOWER: dict[str, Boundary] = {
    "B": ((62.5, 50), (600, 480)),
    "C": ((97.5, 50), (600, 307)),
    "D": ((153, 50), (600, 197)),
    "E": ((238, 50), (600, 126)),
}

# Keeps a point that lies on a line from being rounded across it.
ON_THE_LINE = 1e-9


def clarke_zone(reference: ArrayLike, prediction: ArrayLike) -> np.ndarray:
    """Return the Clarke zone, 'A' to 'E', of each pair."""
    return _letters(clarke_index(*_checked(reference, prediction)))


def parkes_zone(reference: ArrayLike, prediction: ArrayLike, diabetes_type: int) -> np.ndarray:
    """Return the Parkes zone, 'A' to 'E', of each pair. A point on a line is in the milder zone."""
    if diabetes_type not in PARKES_UPPER:
        raise ValueError(f"diabetes_type must be 1 or 2, not {diabetes_type!r}")
    return _letters(parkes_index(*_checked(reference, prediction), diabetes_type))


def dts_zone(reference: ArrayLike, prediction: ArrayLike) -> np.ndarray:
    """Return the zone, 'A' to 'E', of each pair on the Diabetes Technology Society's grid.

    A point on a line is in the milder zone.
    """
    return _letters(dts_index(*_checked(reference, prediction)))


def clarke_index(reference: np.ndarray, prediction: np.ndarray) -> np.ndarray:
    """Return positions in `ZONES`. Many rows of predictions may share one row of references."""
    r, p = reference, np.maximum(prediction, 0)
    e = ((r <= 70) & (p >= 180)) | ((r >= 180) & (p <= 70))
    a = (np.abs(p - r) <= r / 5 + ON_THE_LINE) | ((r < 70) & (p < 70))
    c = (r >= 130) & (r <= 180) & (p < 1.4 * (r - 130) - ON_THE_LINE)
    c |= (r > 70) & (p > r + 110 + ON_THE_LINE)
    d = ((r < 70) | (r > 240)) & (p >= 70) & (p < 180)
    return np.select([e, a, c, d], list(np.array([4, 0, 2, 3], np.int8)), np.int8(1))


def parkes_index(reference: np.ndarray, prediction: np.ndarray, diabetes_type: int) -> np.ndarray:
    """Return positions in `ZONES`, as `clarke_index` does."""
    upper, lower = PARKES_UPPER[diabetes_type], PARKES_LOWER[diabetes_type]
    return _lines_crossed(reference, prediction, upper, lower)


def dts_index(reference: np.ndarray, prediction: np.ndarray) -> np.ndarray:
    """Return positions in `ZONES`, as `clarke_index` does."""
    return _lines_crossed(reference, prediction, DTS_UPPER, DTS_LOWER)


def _lines_crossed(
    reference: np.ndarray,
    prediction: np.ndarray,
    upper: Mapping[str, Boundary],
    lower: Mapping[str, Boundary],
) -> np.ndarray:
    """Count the lines between each pair and the diagonal, which in nested zones is its zone."""
    prediction = np.maximum(prediction, 0)
    crossed = np.zeros(np.broadcast_shapes(reference.shape, prediction.shape), np.int8)
    for line in upper.values():
        crossed += prediction > _height(line, reference) + ON_THE_LINE
    for line in lower.values():
        floor = np.where(reference > line[0][0], _height(line, reference), 0)
        crossed += prediction < floor - ON_THE_LINE
    return crossed


def _height(line: Boundary, reference: np.ndarray) -> np.ndarray:
    """The line's prediction at each reference, its last segment going on for ever."""
    x, y = np.transpose(line)
    slope = (y[-1] - y[-2]) / (x[-1] - x[-2])
    return np.interp(reference, x, y) + slope * np.maximum(reference - x[-1], 0)


def _checked(reference: ArrayLike, prediction: ArrayLike) -> tuple[np.ndarray, np.ndarray]:
    r, p = np.asarray(reference, float), np.asarray(prediction, float)
    if r.shape != p.shape:
        raise ValueError(f"reference has shape {r.shape} but prediction has shape {p.shape}")
    for name, values in (("reference", r), ("prediction", p)):
        if not np.isfinite(values).all():
            raise ValueError(f"{name} holds NaN or infinity, which lies in no zone")
    if (r < 0).any():
        raise ValueError("reference holds negative glucose, which lies in no zone")
    return r, p


def _letters(index: np.ndarray) -> np.ndarray:
    return np.array(list(ZONES))[index]
