"""Which state of a user's code a score or a fit belongs to."""

import uuid
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field

import numpy as np

from bglp.utils.digest import digest


@dataclass(frozen=True)
class Sample:
    """What a model gave on made-up rows. It shows changes that no file does."""

    values: Sequence[float]
    tolerance: float
    """What another machine's rounding may do to a typical value."""

    def differs_from(self, values: Sequence[float]) -> bool:
        if len(values) != len(self.values):
            return True
        return not np.median(np.abs(np.subtract(self.values, values))) <= self.tolerance


@dataclass(frozen=True)
class CodeRecord:
    """All that can be seen of the code behind a learner, which is never known to be all of it."""

    digest: str
    parts: Mapping[str, str] = field(default_factory=dict)
    """Digests by name, so that what has changed can be named."""
    sample: Sample | None = None
    is_vouched_for: bool = False
    """Whether the user has given it a version, and so lets other runs reuse its fits."""


@dataclass(frozen=True)
class Revisions:
    """The user's code in one run. A resume has the same, but for the code that has changed."""

    run: str = field(default_factory=lambda: uuid.uuid4().hex)
    code: Mapping[str, str] = field(default_factory=dict)
    """By learner. A trial's score stands while those of the learners in its study do."""

    def key(self, learner: str, is_vouched_for: bool = False) -> str:
        """Return what stands for a learner's code in the keys of its fits."""
        if is_vouched_for and learner in self.code:
            return self.code[learner]
        return digest(self.run, self.code.get(learner))
