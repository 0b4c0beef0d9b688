"""`search.minutes`: whether another trial would leave time for the fits that follow the search."""

import math
import time
from dataclasses import dataclass

from bglp.engine.contract import Trial


@dataclass
class Deadline:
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
        if trial.status == "complete":
            self._completed += 1
            self._their_seconds += trial.seconds

    def allows_a_trial(self) -> bool:
        """Once it has said no it keeps to that, since Tune would have to start again."""
        usual = self._their_seconds / max(self._completed, 1)
        self._is_near |= self.left <= usual * (1 + self.final_trials)
        return not self._is_near
