"""Refusing, before any training, a run that cannot fit in memory or on disk.

Each figure is a lower bound, so that no run that would fit is refused.
"""

import shutil
from collections.abc import Iterator
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from bglp.engine.contract import RunHandle
from bglp.errors import InputError
from bglp.files import scratch_dir
from bglp.learners.training.settings import TrainingSettings
from bglp.stacking.graph import members_of
from bglp.stacking.on_disk import MOST_ROWS_IN_MEMORY
from bglp.tasks.forecast.training.plan import Plan
from bglp.utils.terminal import say

_STORED_ESTIMATE_BYTES = 3
_ROW_NUMBER_BYTES = 16
"""The memory that a training row takes for its origin, and its place in an epoch's order."""
_WORTH_TELLING_BYTES = 10**9


@dataclass(frozen=True)
class _Fit:
    """The memory and the disk that a member needs whose training rows are kept on disk."""

    name: str
    memory: int
    disk: int


def check_capacity(run: RunHandle, plan: Plan) -> None:
    """Raise `InputError` if the results, the cohort or a single fit has no room."""
    systems = len({node.name for node in plan.systems} | set(plan.tunables)) + 1
    rows = plan.scored_counts.sum() * plan.rows_an_origin(systems)
    results = rows * _STORED_ESTIMATE_BYTES * ((3 if plan.coverage else 1) + len(plan.quantiles))
    _check_disk(
        run.output_dir,
        results,
        f"predictions.parquet, of {rows:,} rows,",
        "score fewer with scoring.every_min, or choose another output_dir",
    )
    timeline = plan.timeline
    signals = [*timeline.events.values(), *timeline.levels.values()]
    arrays: list[np.ndarray] = [timeline.minute, timeline.glucose, *signals]
    arrays += plan.start_forecasts.values()
    cohort = 2 * sum(array.nbytes for array in arrays)  # the driver's, and that in Ray's store
    fits = list(_large_fits(plan))
    memory = cohort + max((fit.memory for fit in fits), default=0)
    if max(memory, results) >= _WORTH_TELLING_BYTES:
        say(f"This needs at least {_gb(memory)} of memory, and {_gb(results)} for its predictions")
    if run.memory is None:  # the nodes of a cluster may be larger than this machine
        return
    has = f"and this machine has {_gb(run.memory)}"
    if cohort > run.memory:
        raise InputError(
            f"the cohort needs {_gb(cohort)} of memory, {has}: "
            "choose fewer dataset.patients, or interval=15"
        )
    for fit in fits:
        if cohort + fit.memory > run.memory:
            raise InputError(
                f"fitting {fit.name} needs at least {_gb(cohort + fit.memory)} of memory, {has}: "
                "lower training_windows"
            )
        _check_disk(
            scratch_dir(),
            fit.disk,
            f"fitting {fit.name}",
            "lower training_windows, or point TMPDIR at a larger disk",
        )


def _large_fits(plan: Plan) -> Iterator[_Fit]:
    most = plan.row_settings.training_windows
    spans = max((fold.train.values() for fold in plan.folds), key=len)
    if plan.cases[0].person is not None or (most and most <= MOST_ROWS_IN_MEMORY):
        return
    rows = sum(len(plan.timeline.origins(span, plan.steps)) for span in spans)
    if (rows := min(rows, most or rows)) <= MOST_ROWS_IN_MEMORY:
        return
    for member in members_of(plan.systems):
        if not member.personal:
            shape = plan.shape_of(member)
            windows = 4 * rows * (shape.steps * shape.channels + shape.static + shape.outputs)
            # A network takes a batch at a time from the file. Other learners copy it all.
            held = 0 if isinstance(member.learner, TrainingSettings) else windows
            yield _Fit(member.name, held + rows * _ROW_NUMBER_BYTES, windows)


def _check_disk(folder: Path, needed: int, what: str, advice: str) -> None:
    if needed > (free := shutil.disk_usage(folder).free):
        raise InputError(
            f"{what} needs at least {_gb(needed)} of disk, and {folder} has {_gb(free)}: {advice}"
        )


def _gb(size: int) -> str:
    return f"{size / 1e9:.3g} GB"
