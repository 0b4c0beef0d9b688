"""Which state of a user's code a score or a fit belongs to."""

import uuid
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field

import numpy as np

from bglp.utils.digest import digest


@dataclass(frozen=True)
class Sample:
    """A model's forecasts for made-up rows, which reveal changes that its files do not show."""

    values: Sequence[float]
    tolerance: float
    """What another machine's rounding may do to a typical value."""

    def differs_from(self, values: Sequence[float]) -> bool:
        if len(values) != len(self.values):
            return True
        return not np.median(np.abs(np.subtract(self.values, values))) <= self.tolerance


@dataclass(frozen=True)
class CodeRecord:
    """What can be seen of the code behind a user's learner. It may depend on more."""

    digest: str
    parts: Mapping[str, str] = field(default_factory=dict)
    """Digests by name, so that what has changed can be named."""
    sample: Sample | None = None
    is_vouched_for: bool = False
    """Whether the user has given it a version, and so lets other runs reuse its fits."""


@dataclass(frozen=True)
class Revisions:
    """An id for each learner's code in one run. A resume keeps it unless that code has changed."""

    run: str = field(default_factory=lambda: uuid.uuid4().hex)
    code: Mapping[str, str] = field(default_factory=dict)
    """By learner. A resume keeps a study's trials if its learners' revisions are the same."""

    def key(self, learner: str, is_vouched_for: bool = False) -> str:
        """Return what stands for a learner's code in the keys of its fits."""
        if is_vouched_for and learner in self.code:
            return self.code[learner]
        return digest(self.run, self.code.get(learner))
