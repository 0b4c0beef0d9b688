"""What the driver knows about a run, beyond the plan that it shares with the workers."""

from collections.abc import Sequence
from dataclasses import dataclass

import pandas as pd

from bglp.data.recognition import Known
from bglp.stacking.graph import Node
from bglp.tasks.forecast.run_info import RunInfo
from bglp.tasks.forecast.training.plan import Plan


@dataclass(frozen=True)
class Context:
    plan: Plan
    info: RunInfo
    periods: pd.DataFrame
    """split.csv."""
    known: tuple[Known, ...]
    """Everyone whom the run's systems learn from."""
    candidates: Sequence[Node]
    """A node for each learner that the search may draw."""
    may_prune: bool
    """Whether the search can stop a trial."""
