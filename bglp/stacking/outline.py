"""Systems as results tell of them: by name, without their learners."""

from bglp.utils.settings import Settings

PERSISTENCE = "persistence"
TUNED = "tuned"
BASELINE = "baseline"
"""The entry, in `stack.members`, of a member that only stands beside the others."""


class NodeInfo(Settings):
    """A member (level 0) or a combiner of `inputs`."""

    name: str
    learner: str
    level: int
    lag_min: int | None = None
    inputs: tuple[str, ...] = ()
