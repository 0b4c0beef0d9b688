"""The forecasts that need no training, against which skill is measured."""

from collections.abc import Collection

from bglp.data.grid import Rows
from bglp.learners.base import Floats
from bglp.prepare.prepared import Prepared
from bglp.stacking.outline import PERSISTENCE, PERSONAL_MEAN, PERSONAL_MEAN_FROM_MIN


def baselines_for(longest_horizon_min: int, taken: Collection[str] = ()) -> list[str]:
    """Name a run's baselines. `taken` are the names of its other systems, which keep them."""
    is_needed = longest_horizon_min >= PERSONAL_MEAN_FROM_MIN and PERSONAL_MEAN not in taken
    return [PERSISTENCE, PERSONAL_MEAN] if is_needed else [PERSISTENCE]


def baseline_forecasts(name: str, prepared: Prepared, origins: Rows, steps: int) -> Floats:
    """Return a baseline's forecasts as (origins, steps). They are the same at every step."""
    if name == PERSONAL_MEAN:
        values = prepared.mean_so_far[origins]
    else:
        values = prepared.timeline.glucose[prepared.last_real[origins]]
    return values[:, None].repeat(steps, axis=1)
