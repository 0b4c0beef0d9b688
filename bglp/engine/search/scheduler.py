"""Ray Tune's scheduler: it stops poor trials, and passes each actor on to another trial.

Tune ends an actor for which no trial is waiting, and the next one takes seconds to start.
Since draws wait for slow trials, that would happen often. So a trial that has ended stays open,
doing nothing, until there is a trial to take its actor.
"""

import math
import time
from collections.abc import Callable, Mapping
from typing import Any

from ray.tune.experiment import Trial
from ray.tune.schedulers import FIFOScheduler, TrialScheduler

from bglp.engine.cluster.executor import Executor
from bglp.engine.contract import Device
from bglp.engine.search.searcher import Status, StudySearcher
from bglp.engine.search.trainable import ABOUT

_SECONDS_TO_START = 10
"""A trial that has waited this long for an actor of its own takes an idle one."""
_SECONDS_TO_KEEP = 120


class StudyScheduler(FIFOScheduler):
    """Each study has its own of `schedulers`, since scores of different folds do not compare.

    The given trials of a study are never stopped. `on_turn` is called in each turn of
    Tune's loop.
    """

    def __init__(
        self,
        searcher: StudySearcher,
        schedulers: Mapping[str, TrialScheduler],
        executor: Executor,
        on_turn: Callable[[], None],
    ) -> None:
        super().__init__()
        self._searcher, self._schedulers = searcher, schedulers
        self._executor, self._on_turn = executor, on_turn
        self._idle: dict[Trial, float] = {}
        """Trials that have ended and hold an actor, and since when."""
        self._queued: dict[Trial, float] = {}
        """Trials without an actor, and from when they may take an idle one."""
        self._starting: set[Trial] = set()
        """Those too, and the trials that are taking over an actor."""
        self._newest: Trial | None = None

    def on_trial_add(self, tune_controller: Any, trial: Trial) -> None:
        self._own(trial).on_trial_add(tune_controller, trial)
        device = _device(trial)
        promised = sum(_device(t) == device and due == -math.inf for t, due in self._queued.items())
        has_actor = len(self._idle_on(device)) > promised
        self._queued[trial] = -math.inf if has_actor else time.monotonic() + _SECONDS_TO_START
        self._starting.add(trial)
        self._newest = trial

    def on_trial_error(self, tune_controller: Any, trial: Trial) -> None:
        self._own(trial).on_trial_error(tune_controller, trial)

    def on_trial_result(self, tune_controller: Any, trial: Trial, result: dict[str, Any]) -> str:
        status = self._status(tune_controller, trial, result)
        self._searcher.report(trial.trial_id, result, status)
        if status is None:
            return TrialScheduler.CONTINUE
        if status == "failed":
            self._own(trial).on_trial_error(tune_controller, trial)
        else:
            self._own(trial).on_trial_complete(tune_controller, trial, result)
        self._idle[trial] = time.monotonic()
        return TrialScheduler.NOOP

    def choose_trial_to_run(self, tune_controller: Any) -> Trial | None:
        """Return the trial that is to get an idle actor. Tune starts the others by itself."""
        self._on_turn()
        self._starting = {trial for trial in self._starting if trial.status == Trial.PENDING}
        self._queued = {t: due for t, due in self._queued.items() if t in self._starting}
        self._idle = {t: since for t, since in self._idle.items() if t.status == Trial.RUNNING}
        newest, self._newest = self._newest, None
        for trial in self._queued:
            if (idle := self._idle_on(_device(trial))) and self._is_due(trial):
                # While a trial waits for the other device, Tune keeps only actors that it has
                # already been asked for. This turn asks, and the next one passes the actor on.
                if trial is not newest or all(_device(t) == _device(trial) for t in self._starting):
                    del self._queued[trial], self._idle[idle[0]]
                    tune_controller.stop_trial(idle[0])
                return trial
        self._release(tune_controller)
        return None

    def _status(self, tune_controller: Any, trial: Trial, result: dict[str, Any]) -> Status | None:
        if result["final"]:
            return "complete" if result["error"] is None else "failed"
        draw = self._searcher.active[trial.trial_id].draw
        # A trial cannot pause, so one that is only asked to make way for others goes on.
        decision = self._own(trial).on_trial_result(tune_controller, trial, result)
        is_poor = decision == TrialScheduler.STOP or draw.is_behind(result["scores"])
        protected = max(len(draw.study.search.given), 1)  # so that every study has a winner
        return "pruned" if is_poor and draw.number >= protected else None

    def _is_due(self, trial: Trial) -> bool:
        """Giving a trial an idle actor ends any that is starting for it, which would be a waste."""
        if self._queued[trial] <= time.monotonic():
            return True
        device = _device(trial)
        queue = [one for one in self._queued if _device(one) == device]
        active = sum(placed.device == device for placed in self._searcher.active.values())
        actors = active - len(queue) + len(self._idle_on(device))
        return actors + queue.index(trial) >= self._executor.room(device)

    def _release(self, tune_controller: Any) -> None:
        """End the actors that nothing is left for, or that have been idle for long."""
        is_over = self._searcher.is_exhausted or self._searcher.is_closed
        for trial, since in list(self._idle.items()):
            device = _device(trial)
            is_spare = is_over and device not in map(_device, self._queued)
            if is_spare or time.monotonic() - since > _SECONDS_TO_KEEP:
                del self._idle[trial]
                tune_controller.stop_trial(trial)

    def _idle_on(self, device: Device) -> list[Trial]:
        return [trial for trial in self._idle if _device(trial) == device]

    def _own(self, trial: Trial) -> TrialScheduler:
        return self._schedulers[trial.config[ABOUT]["study"]]


def _device(trial: Trial) -> Device:
    return trial.config[ABOUT]["device"]
