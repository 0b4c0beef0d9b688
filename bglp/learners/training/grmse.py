"""The weights by which glucose-specific RMSE makes a dangerous error cost more."""

from typing import Any

import numpy as np

from bglp.errors import InputError
from bglp.learners.base import Examples, Floats


def penalties(examples: Examples) -> Floats:
    """Return all that the weights need besides the errors, as (rows, 3, outputs).

    The three are the most that a forecast too high adds to its weight, the most that one too low
    adds, and the mg/dL in one scaled unit.
    """
    if examples.units is None:
        raise InputError("loss=grmse needs targets that are glucose readings: choose another loss")
    offset, spread = examples.units
    glucose = examples.targets * spread + offset
    parts = 1.5 * _smooth_step((85 - glucose) / 30), _smooth_step((glucose - 155) / 100), spread
    return np.stack(np.broadcast_arrays(*parts), axis=1, dtype=np.float32)


def weights(miss: Any, penalties: Any) -> Any:
    """Weigh each forecast minus its target. Both arguments are arrays, or both are tensors."""
    too_high, too_low, mg_dl = (penalties[..., part, :] for part in range(3))
    miss = miss * mg_dl
    return 1 + too_high * _smooth_step(miss / 10) + too_low * _smooth_step(-miss / 20)


def _smooth_step(u: Any) -> Any:
    x = (2 * u - 1).clip(-1, 1)
    return 0.5 + x + x * x * x * (abs(x) / 2 - 1)
