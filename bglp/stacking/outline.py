"""Systems as results tell of them: by name, without their learners."""

from bglp.utils.settings import Settings

PERSISTENCE = "persistence"
TUNED = "tuned"


class NodeInfo(Settings):
    """A member (level 0) or a combiner of `inputs`."""

    name: str
    learner: str
    level: int
    lag_min: int | None = None
    inputs: tuple[str, ...] = ()
