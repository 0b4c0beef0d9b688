"""What the driver knows about a run, beyond the plan that it shares with the workers."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from pathlib import Path

import pandas as pd

from bglp.data.recognition import Known
from bglp.stacking.graph import Node
from bglp.tasks.forecast.run_info import Choice, RunInfo
from bglp.tasks.forecast.training.plan import Plan


@dataclass(frozen=True)
class DriverContext:
    """What the driver keeps of a run: its plan, and all that workers do not need."""

    plan: Plan
    info: RunInfo
    periods: pd.DataFrame
    """The table of split.csv."""
    write_series: Callable[[Path], None]
    """Writes series.parquet."""
    known: tuple[Known, ...]
    """Everyone whom the run's systems learn from."""
    candidates: Mapping[str, Sequence[Node]]
    """For each searched system, nodes that show what its search may draw."""
    given: Mapping[str, Mapping[str, Choice]]
    """By system and fold, the winners that the config names in place of a search."""
    sources: Mapping[str, bytes]
    """The user's modules as they were when the run began, by path."""
