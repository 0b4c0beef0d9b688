"""Whether a series is one sensor's: regular, continuous, and not two people's at once."""

import numpy as np

# What a sensor's values are multiples of: 1 mg/dL, or 0.1 mmol/L by the factors in common use.
RESOLUTIONS = (1.0, 1.8, 1.8016, 1.8018)
SENSOR_LIMITS = (41, 396)
_FINEST, _COARSEST = 0.002, 1.81
_LONGEST_STEP_S = 20 * 60
_FEWEST_TO_JUDGE = 12
_JUMP_MG_DL, _JUMP_S = 20, 240


def is_regular(seconds: np.ndarray, in_doubt: bool = False) -> bool:
    """Tell whether times are as regular as a sensor's, and not those of finger sticks.

    With `in_doubt`, more evidence is needed, and a few times are not enough.
    """
    steps = np.diff(np.sort(seconds[:5000]))
    steps = steps[steps > 0]
    if len(steps) < _FEWEST_TO_JUDGE / 2 and in_doubt:
        return False
    if not len(steps) or np.mean(steps <= _LONGEST_STEP_S) >= (0.8 if in_doubt else 0.45):
        return True
    # Some cohorts are thinned to a reading every half hour, or less often.
    usual = np.median(steps)
    is_even = np.mean(np.abs(steps - usual) <= 60) >= 0.8
    return bool(len(steps) >= _FEWEST_TO_JUDGE and is_even and not in_doubt)


def looks_like_glucose(values: np.ndarray) -> bool:
    """Tell whether consecutive values have the level and the continuity of a sensor's."""
    values = values[np.isfinite(values)]
    if len(values) < 8 or len(np.unique(values)) < 5:
        return False
    usual, steps = np.median(values), np.diff(values)
    has_level = 70 <= usual <= 350 or (3.5 <= usual <= 20 and (values % 1).any())
    is_counter = len(np.unique(steps)) <= 2 or (
        len(steps) > 100 and abs(np.sign(steps).mean()) > 0.9
    )
    return bool(has_level and not is_counter and np.median(np.abs(steps)) <= 0.08 * usual)


def blend(seconds: np.ndarray, glucose: np.ndarray) -> str | None:
    """Say why readings seem to be several people's, or return None if they do not.

    The signs are shared times and zigzags. `seconds` must be in order.
    """
    steps = np.diff(seconds)
    shared = int((steps == 0).sum())
    jumps = int(((steps < _JUMP_S) & (np.abs(np.diff(glucose)) > _JUMP_MG_DL)).sum())
    if shared > max(2, 0.3 * len(seconds)):
        return f"{shared:,} of {len(seconds):,} readings share their time with a different value"
    if jumps > max(12, 0.15 * len(seconds)) and np.mean(steps == np.median(steps)) < 0.9:
        return f"{jumps:,} of {len(seconds):,} readings jump faster than glucose can"
    return None


def precision_of(glucose: np.ndarray) -> float:
    """Return what the values are rounded to: the least difference between two common steps."""
    every = -(-len(glucose) // 5000)
    steps = np.abs(glucose[1::every] - glucose[:-1:every]).round(3)
    sizes, counts = np.unique(steps, return_counts=True)
    differences = np.diff(sizes[counts >= 0.01 * len(steps)])
    differences = differences[differences > _FINEST]
    return min(differences.min(), _COARSEST) if len(differences) else _FINEST
