"""Ray Tune's searcher: it takes the next trial from the studies, and tells them how each ended."""

from collections import Counter, deque
from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass, field
from typing import Any

from ray.tune.search import Searcher

from bglp.engine.cluster.executor import DEVICES, Executor
from bglp.engine.contract import Device, Params, Status, StudySpec
from bglp.engine.search.components import has_brackets
from bglp.engine.search.ledger import Ledger
from bglp.engine.search.study import AUTO_CONCURRENT, Study
from bglp.engine.search.trainable import ABOUT
from bglp.engine.trials import Draw
from bglp.utils.wording import counted

_MOST_AHEAD = 4


@dataclass(eq=False)
class Placed:
    """A trial that has been drawn and has not ended, and the device that it asks for."""

    draw: Draw
    device: Device
    result: dict[str, Any] = field(
        default_factory=lambda: {"scores": [], "curves": [], "seconds": 0.0, "final": False}
    )
    """The last that it reported."""
    is_paused: bool = False

    @property
    def about(self) -> dict[str, Any]:
        """What the trial's actor is told besides its parameters, under the key `ABOUT`."""
        return {
            "study": self.draw.study.key,
            "number": self.draw.number,
            "device": self.device,
            "steps": len(self.result["scores"]),
            "seconds": self.result["seconds"],
        }


class StudySearcher(Searcher):
    """Gives Tune the trials of all studies, as the cluster has room for them.

    Tune calls `suggest` in each turn of its loop, so that also records results and calls `on_turn`.
    """

    def __init__(
        self,
        studies: Sequence[Study],
        ledger: Ledger,
        executor: Executor,
        device: Callable[[StudySpec, Params], Device] | None,
        on_turn: Callable[[], None],
    ) -> None:
        super().__init__()
        self._studies = {study.spec.key: study for study in studies}
        self._bracketed = [study for study in studies if has_brackets(study.spec.search)]
        """Their trials all go to Tune at once: a bracket that loses one early never fills."""
        self._ledger, self._executor = ledger, executor
        self._device, self._on_turn = device, on_turn
        self._active: dict[str, Placed] = {}
        """The trials that Tune has, by its id."""
        self._waiting: list[Placed] = []
        self._used: set[Device] = set()
        self._reports: deque[Callable[[], None]] = deque()
        """What is yet to be recorded. Tune would bury an error raised as it handles a result."""

    @property
    def is_over(self) -> bool:
        return not (
            self._active or self._waiting or any(map(self._may_draw, self._studies.values()))
        )

    def suggest(self, trial_id: str) -> Any:
        self._on_turn()
        while self._reports:
            self._reports.popleft()()
        needs = {placed.device for placed in (*self._active.values(), *self._waiting)}
        if self._executor.check(needs, self._ledger.pace):
            self._ledger.show(self._executor.running)
        if placed := self._next():
            self._active[trial_id] = placed
            return placed.draw.params | {ABOUT: placed.about}
        return Searcher.FINISHED if self.is_over else None

    def report(self, trial_id: str, result: dict[str, Any]) -> Placed:
        """Note a trial's latest result, which is recorded at the next `suggest`."""
        placed = self._active[trial_id]
        scores, placed.result, before = result["scores"], result, placed.result["scores"]
        if result["error"] is None and len(scores) > len(before):
            self._reports.append(lambda: self._ledger.report(placed.draw, scores))
        return placed

    def is_behind(self, placed: Placed) -> bool:
        """Return whether a running trial is to be pruned."""
        return self._studies[placed.draw.study.key].is_behind(placed.draw, placed.result["scores"])

    def unpause(self, trial_id: str) -> bool:
        """Let a paused trial go on, if `cluster.workers` allows one more."""
        placed, most = self._active[trial_id], self._executor.options.workers
        placed.is_paused = most is not None and self._load()[placed.device] >= most
        return not placed.is_paused

    def on_trial_complete(
        self, trial_id: str, result: dict[str, Any] | None = None, error: bool = False
    ) -> None:
        if result:
            self.report(trial_id, result)
        if placed := self._active.pop(trial_id, None):
            self._reports.append(lambda: self._retry(placed) if error else self._conclude(placed))

    def save(self, checkpoint_path: str) -> None:
        """Save nothing, since optuna.db is the checkpoint."""

    def _retry(self, placed: Placed) -> None:
        if cause := self._executor.give_up(str(placed.draw)):
            placed.result = placed.result | {"error": cause}
            self._conclude(placed)
        else:
            placed.is_paused = False
            self._waiting.insert(0, placed)

    def _conclude(self, placed: Placed) -> None:
        draw, result = placed.draw, placed.result
        status: Status = (
            "failed" if result["error"] else "complete" if result["final"] else "pruned"
        )
        trial = draw.ended(status, result["scores"], result["seconds"], result["error"])
        self._ledger.finish(draw, trial, dict(result["curves"]))
        self._studies[draw.study.key].trials[draw.number] = trial

    def _load(self) -> Counter[Device]:
        return Counter(placed.device for placed in self._active.values() if not placed.is_paused)

    def _next(self) -> Placed | None:
        """Return a trial whose device has room, drawing a few ahead to find one."""
        load, executor = self._load(), self._executor
        if draw := self._draw(self._bracketed):
            return self._place(draw)
        devices = DEVICES if self._device else DEVICES[:1]
        free = [device for device in devices if load[device] < executor.limit(device)]
        while free:
            for placed in self._waiting:
                if placed.device in free:
                    self._waiting.remove(placed)
                    return placed
            if self._drawn_ahead(free) >= _MOST_AHEAD or not (
                draw := self._draw(self._studies.values())
            ):
                break
            self._waiting.append(self._place(draw))
        return None

    def _place(self, draw: Draw) -> Placed:
        self._ledger.start(draw)
        device = self._device(draw.study, draw.params) if self._device else "cpu"
        self._used.add(device)
        return Placed(draw, device)

    def _drawn_ahead(self, free: Sequence[Device]) -> int:
        """Count the waiting draws, but not those for a lost device: they would block the rest."""
        room = self._executor.room
        if any(room(device) for device in free if device in self._used):
            return sum(room(placed.device) > 0 for placed in self._waiting)
        return len(self._waiting)

    def _draw(self, studies: Iterable[Study]) -> Draw | None:
        """Draw from the study that is furthest behind, skipping trials that have already ended."""
        for study in sorted(studies, key=lambda study: study.drawn / study.spec.search.trials):
            while self._may_draw(study) and (draw := study.draw() or self._draw_unaided(study)):
                if draw.number not in study.trials:
                    return draw
        return None

    def _draw_unaided(self, study: Study) -> Draw | None:
        """Draw without the running trials' scores, where waiting would idle costly workers.

        A study always has a trial to run, so only workers beyond one for each can be left idle,
        unless that trial needs a device that has gone.
        """
        executor, studies = self._executor, len(self._studies)
        rooms = {device: executor.room(device) for device in self._used}
        costly = [room for device, room in rooms.items() if device == "gpu" or executor.may_grow]
        would_idle = sum(costly) > (studies if all(rooms.values()) else 0)
        if study.spec.search.concurrent == "auto" and would_idle:
            executor.notice(
                "so that no worker idles, draws do not wait for running trials, and the search "
                f"depends on timing: search.concurrent={AUTO_CONCURRENT} makes it reproducible"
            )
            study.concurrent = None
            return study.draw()
        if study.concurrent and sum(rooms.values()) > (most := study.concurrent * studies):
            executor.notice(
                f"so that the search is reproducible, it uses at most {counted(most, 'worker')}: "
                "search.concurrent=null uses them all"
            )
        return None

    def _may_draw(self, study: Study) -> bool:
        # However short the time, a study needs a trial to have a winner.
        is_due = self._ledger.deadline.allows_a_trial() or study.drawn == 0 or study.has_begun_next
        return is_due and max(study.drawn, len(study.trials)) < study.spec.search.trials
