"""Systems as results tell of them: by name, without their learners."""

from bglp.utils.settings import Settings

PERSISTENCE = "persistence"
PERSONAL_MEAN = "personal_mean"
TUNED = "tuned"

BASELINES = {
    PERSISTENCE: "the last reading",
    PERSONAL_MEAN: "the mean of the person's readings so far",
}
"""What each baseline forecasts, in words."""
PERSONAL_MEAN_FROM_MIN = 120
"""By this horizon, the last reading tells less than the person's usual level does."""


class NodeInfo(Settings):
    """A member (level 0) or a combiner of `inputs`."""

    name: str
    learner: str
    level: int
    lag_min: int | None = None
    inputs: tuple[str, ...] = ()
