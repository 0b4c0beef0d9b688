"""`search.minutes`: whether another trial would leave time for the fits that follow the search."""

import math
import time
from dataclasses import dataclass

from bglp.engine.contract import Trial


@dataclass
class Deadline:
    """Times a search, and estimates from its complete trials whether another still fits."""

    began: float
    """On the monotonic clock, and earlier by whatever earlier attempts spent."""
    minutes: float | None
    final_trials: float
    """The work after the search that falls to each worker, as a number of complete trials."""
    _completed: int = 0
    _their_seconds: float = 0.0
    _is_near: bool = False

    @property
    def spent(self) -> float:
        return time.monotonic() - self.began

    @property
    def left(self) -> float:
        return 60 * (self.minutes or math.inf) - self.spent

    def note(self, trial: Trial) -> None:
        """Learn from a trial that has ended how long trials take."""
        if trial.status == "complete":
            self._completed += 1
            self._their_seconds += trial.seconds

    def allows_a_trial(self) -> bool:
        """Return whether there is time for another. A no is final, since Tune cannot restart."""
        usual = self._their_seconds / max(self._completed, 1)
        self._is_near |= self.left <= usual * (1 + self.final_trials)
        return not self._is_near
