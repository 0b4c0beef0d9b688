"""Ray Tune's scheduler: it stops poor trials, and says which trial gets the actor that is free."""

from collections.abc import Callable, Mapping
from typing import Any

from ray.tune.experiment import Trial
from ray.tune.schedulers import FIFOScheduler, TrialScheduler

from bglp.engine.contract import Device
from bglp.engine.search.searcher import StudySearcher
from bglp.engine.search.trainable import ABOUT


class StudyScheduler(FIFOScheduler):
    """Passes each trial to its own study's scheduler, since folds' scores do not compare."""

    def __init__(
        self,
        searcher: StudySearcher,
        schedulers: Mapping[str, TrialScheduler],
        room: Callable[[Device], int],
    ) -> None:
        super().__init__()
        self._searcher, self._schedulers, self._room = searcher, schedulers, room
        self._live: list[Trial] = []
        """In the order in which they asked for an actor."""
        self._judged: set[Trial] = set()
        """Those that their study's scheduler may still stop."""
        self._freed: Device | None = None
        """The device of an actor that its trial has just left."""

    def on_trial_add(self, tune_controller: Any, trial: Trial) -> None:
        self._live.append(trial)
        self._judged.add(trial)
        self._own(trial).on_trial_add(tune_controller, trial)

    def on_trial_result(self, tune_controller: Any, trial: Trial, result: dict[str, Any]) -> str:
        placed = self._searcher.report(trial.trial_id, result)
        decision = self.CONTINUE
        if trial in self._judged:
            whole = result | {"time_total_s": result["seconds"]}  # Tune's restarts with the actor
            decision = self._own(trial).on_trial_result(tune_controller, trial, whole)
        if self._searcher.is_behind(placed):
            decision = self.STOP
        if decision != self.CONTINUE and placed.draw.is_protected:
            self._exempt(tune_controller, trial)
            return self.CONTINUE
        if decision == self.PAUSE:
            placed.is_paused = True
            trial.config[ABOUT] = placed.about
        return decision

    def on_trial_complete(self, tune_controller: Any, trial: Trial, result: dict[str, Any]) -> None:
        self._freed = _device(trial)
        if result["error"] is not None:
            self.on_trial_error(tune_controller, trial)
        elif self._forget(trial):
            self._own(trial).on_trial_complete(tune_controller, trial, result)

    def on_trial_error(self, tune_controller: Any, trial: Trial) -> None:
        if self._forget(trial):
            self._own(trial).on_trial_error(tune_controller, trial)

    def on_trial_remove(self, tune_controller: Any, trial: Trial) -> None:
        if self._forget(trial):
            self._own(trial).on_trial_remove(tune_controller, trial)

    def choose_trial_to_run(self, tune_controller: Any) -> Trial | None:
        """Return a paused trial that may go on, or the next in line for an actor just freed."""
        freed, self._freed = self._freed, None
        trial = self._paused_to_go_on(tune_controller)
        if trial and self._searcher.unpause(trial.trial_id):
            self._live.remove(trial)
            self._live.append(trial)
            return trial
        return self._successor(freed) if freed else None

    def _successor(self, device: Device) -> Trial | None:
        """The first pending trial that has no actor on its way.

        Tune would pick any, and end the actor that is starting for it. A node whose workers are
        slow to start would then never get one up.
        """
        own = [trial for trial in self._live if _device(trial) == device]
        pending = [trial for trial in own if trial.status == Trial.PENDING]
        running = sum(trial.status == Trial.RUNNING for trial in own)
        starting = max(self._room(device) - running - 1, 0)
        return pending[min(starting, len(pending) - 1)] if pending else None

    def _paused_to_go_on(self, tune_controller: Any) -> Trial | None:
        paused = [trial for trial in self._live if trial.status == Trial.PAUSED]
        for trial in paused:
            if trial not in self._judged:
                return trial
        for scheduler in dict.fromkeys(map(self._own, paused)):
            chosen = scheduler.choose_trial_to_run(tune_controller)
            if chosen in paused:
                return chosen
            own = [trial for trial in self._live if self._own(trial) is scheduler]
            if all(trial.status == Trial.PAUSED for trial in own):
                # HyperBand waits for good if the trial that it needs to compare has failed.
                for trial in own:
                    self._exempt(tune_controller, trial)
        return None

    def _exempt(self, tune_controller: Any, trial: Trial) -> None:
        """Take a trial from its study's scheduler, so that it runs to its end."""
        if trial in self._judged:
            self._judged.remove(trial)
            self._own(trial).on_trial_remove(tune_controller, trial)

    def _forget(self, trial: Trial) -> bool:
        """Drop a trial that has ended, and return whether its study's scheduler still has it."""
        self._live = [other for other in self._live if other is not trial]
        was_judged = trial in self._judged
        self._judged.discard(trial)
        return was_judged

    def _own(self, trial: Trial) -> TrialScheduler:
        return self._schedulers[trial.config[ABOUT]["study"]]


def _device(trial: Trial) -> Device:
    return trial.config[ABOUT]["device"]
