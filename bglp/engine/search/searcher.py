"""Ray Tune's searcher: it takes the next trial from the studies, and tells them how each ended."""

from collections import Counter, deque
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import partial
from typing import Any

from ray.tune.search import Searcher

from bglp.engine.cluster.executor import DEVICES, Executor
from bglp.engine.contract import Device, Params, StudySpec
from bglp.engine.search.deadline import Deadline
from bglp.engine.search.storage import Storage
from bglp.engine.search.study import Study
from bglp.engine.search.trainable import ABOUT, work_name
from bglp.engine.search.trial import Draw, Outcome, Status
from bglp.engine.tracking.recorder import Recorder


@dataclass(frozen=True)
class Placed:
    """A trial that has been drawn, and the device that it asks for."""

    draw: Draw
    device: Device


class StudySearcher(Searcher):
    """Serves all the studies in one run of Tune."""

    def __init__(
        self,
        studies: Sequence[Study],
        deadline: Deadline,
        executor: Executor,
        device: Callable[[StudySpec, Params], Device] | None,
        storage: Storage,
        recorder: Recorder,
        advance: Callable[[], None],
    ) -> None:
        super().__init__()
        self._studies = {study.spec.key: study for study in studies}
        self._deadline, self._executor = deadline, executor
        self._device, self._storage = device, storage
        self._recorder, self._advance = recorder, advance
        self.active: dict[str, Placed] = {}
        """The trials that Tune has and that have not ended, by Tune's id."""
        self._waiting: list[Placed] = []
        self._reports: deque[tuple[Placed, dict[str, Any] | None, Status | None]] = deque()
        self._has_just_suggested = False
        self.is_closed = False
        """Whether Tune has been told that there are no more trials. It then never asks again."""

    @property
    def is_exhausted(self) -> bool:
        """Whether every trial that is to run has been handed to Tune."""
        return not (self._waiting or any(map(self._may_draw, self._studies.values())))

    def suggest(self, trial_id: str) -> Any:
        # One for each turn of Tune's loop, as the scheduler can pass on one actor in a turn.
        if self._has_just_suggested:
            self._has_just_suggested = False
            return None
        self.settle()
        if (placed := self._next()) is None:
            self.is_closed = self.is_exhausted
            return Searcher.FINISHED if self.is_closed else None
        self.active[trial_id], self._has_just_suggested = placed, True
        draw = placed.draw
        about = {"study": draw.study.key, "number": draw.number, "device": placed.device}
        return draw.params | {ABOUT: about}

    def report(self, trial_id: str, result: dict[str, Any], status: Status | None) -> None:
        """Take a trial's result, with its status if that was its last."""
        placed = self.active.pop(trial_id) if status else self.active[trial_id]
        self._reports.append((placed, result, status))

    def on_trial_complete(
        self, trial_id: str, result: dict[str, Any] | None = None, error: bool = False
    ) -> None:
        if trial_id in self.active:  # it never reported an end, so its workers kept dying
            self._reports.append((self.active.pop(trial_id), None, "failed"))

    def save(self, checkpoint_path: str) -> None:
        """Save nothing, since optuna.db is the checkpoint."""

    def settle(self) -> None:
        """Record what was reported. Tune would bury an error raised as it handles a result."""
        while self._reports:
            placed, result, status = self._reports.popleft()
            draw = placed.draw
            if result is None:
                work = work_name(draw.study.key, draw.number)
                if self._executor.another_round(work):
                    self._waiting.append(placed)
                    continue
                cause = self._executor.retries.cause(work)
                result = {"scores": [], "curves": [], "seconds": 0.0, "error": cause}
            if result["error"] is None:
                self._storage.report(draw, result["scores"])
                self._recorder.trial_reported(draw.study, draw.number, result["scores"])
            if status:
                self._conclude(draw, result, status)

    def _conclude(self, draw: Draw, result: dict[str, Any], status: Status) -> None:
        trial = draw.ended(status, result["scores"], result["seconds"], result["error"])
        outcome = Outcome(trial, dict(result["curves"]), searched=self._deadline.spent)
        self._deadline.note(trial)
        self._storage.finish(draw, outcome)
        self._studies[draw.study.key].trials[draw.number] = trial
        self._recorder.trial_ended(draw.study, outcome)
        self._advance()

    def _next(self) -> Placed | None:
        """A trial whose device has room, looking a few draws ahead for one."""
        load = Counter(placed.device for placed in self.active.values())
        devices = DEVICES if self._device else DEVICES[:1]
        free = [device for device in devices if load[device] < self._limit(device)]
        while free:
            for placed in self._waiting:
                if placed.device in free:
                    self._waiting.remove(placed)
                    return placed
            if len(self._waiting) >= 4 or (draw := self._draw()) is None:
                break
            self._storage.start(draw)
            self._recorder.trial_started(draw.study, draw.number, draw.params)
            plotted = partial(self._recorder.trial_plotted, draw.study, draw.number)
            self._executor.plotters[str(draw)] = plotted
            device = self._device(draw.study, draw.params) if self._device else "cpu"
            self._waiting.append(Placed(draw, device))
        return None

    def _limit(self, device: Device) -> int:
        """A cluster that may grow gets more trials than fit, for its autoscaler to see."""
        room = self._executor.room(device)
        limit = max(2 * room if self._executor.may_grow else room, 1)
        return min(limit, self._executor.options.workers or limit)

    def _draw(self) -> Draw | None:
        """From the study that is furthest behind, passing over trials that have already ended."""
        for study in sorted(self._studies.values(), key=lambda study: study.drawn):
            while self._may_draw(study) and (draw := study.draw()):
                if draw.number not in study.trials:
                    return draw
        return None

    def _may_draw(self, study: Study) -> bool:
        # However short the time, a study needs a trial to have a winner.
        is_due = self._deadline.allows_a_trial() or study.drawn == 0 or study.has_begun_next
        return is_due and max(study.drawn, len(study.trials)) < study.spec.search.trials
