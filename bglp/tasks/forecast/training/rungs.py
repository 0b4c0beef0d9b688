"""Where in its training a trial reports, and so may be stopped."""

from collections.abc import Sequence
from statistics import fmean

from bglp.learners.trainable import Trainable
from bglp.stacking.graph import Node

_SHORT, _LONG = (1 / 6,), (1 / 27, 1 / 9, 1 / 3)
_LONG_FROM_STEPS = 1000
_C_STEPS_IN_ONE = 10
"""Roughly how many steps C takes in the time of one of PyTorch's."""


def rungs(members: Sequence[Node], rows: int) -> tuple[float, ...]:
    """Return the shares of training at which to score members like these, on so many rows.

    Each costs a checkpoint and the validation forecasts, so short fits have only one. Length is
    counted in steps and never timed, so that a search is the same on any machine.
    """
    steps = [
        learner.count_steps(rows) / (_C_STEPS_IN_ONE if learner.has_c_kernel else 1)
        for learner in (member.learner for member in members)
        if isinstance(learner, Trainable)
    ]
    return _LONG if steps and fmean(steps) >= _LONG_FROM_STEPS else _SHORT
