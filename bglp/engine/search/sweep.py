"""Deciding which trial runs next and on which worker, for all studies in one Ray Tune run."""

import json
import math
import time
from collections import Counter, deque
from collections.abc import Callable, Sequence
from dataclasses import asdict
from functools import partial
from typing import Any

from ray.tune.search import Searcher

from bglp.engine.cluster.host import ATTEMPTS, DIED
from bglp.engine.cluster.pool import POLL_SECONDS, Pool
from bglp.engine.contract import Objective, Trial
from bglp.engine.progress import progress
from bglp.engine.search.journal import Journal
from bglp.engine.search.relay import run_tune
from bglp.engine.search.study import Study
from bglp.engine.search.trial import Draw, Outcome, run_trial
from bglp.engine.space import Search


def sweep(
    objective: Objective,
    names: Sequence[str],
    search: Search,
    seed: int,
    pool: Pool,
    journal: Journal,
    record: Callable[[Outcome], None],
) -> list[Trial]:
    earlier = [o for o in journal.outcomes if o.trial.study in names]
    earlier = [o for o in earlier if o.trial.number < search.trials]
    for outcome in earlier:
        record(outcome)
    studies = [
        Study(name, search, seed, (o.trial for o in earlier if o.trial.study == name))
        for name in names
    ]
    began = time.monotonic() - journal.seconds
    allowed = 60 * (search.minutes or math.inf)
    total = len(names) * search.trials
    with progress("Searching", total, len(earlier), allowed - journal.seconds) as advance:

        def finish(outcome: Outcome) -> None:
            journal.append(outcome, time.monotonic() - began)
            record(outcome)
            advance()

        dispatcher = Dispatcher(studies, search.trials, began + allowed, pool, finish)
        if len(earlier) < total and dispatcher.has_work():
            run_tune(partial(run_trial, objective), dispatcher)
    return [study.trials[number] for study in studies for number in sorted(study.trials)]


class Dispatcher(Searcher):
    """Gives Tune a trial whenever a study can draw one and a worker is idle."""

    def __init__(
        self,
        studies: Sequence[Study],
        trials: int,
        deadline: float,
        pool: Pool,
        finish: Callable[[Outcome], None],
    ) -> None:
        super().__init__()
        self._studies = {study.name: study for study in studies}
        self._trials, self._deadline, self._pool, self._finish = trials, deadline, pool, finish
        self._waiting: deque[Draw] = deque()
        self._running: dict[str, tuple[Draw, str, int]] = {}
        self._ended: deque[tuple[str, dict[str, Any] | None]] = deque()
        self._losses: Counter[tuple[str, int]] = Counter()
        self._lost_relays = 0

    def suggest(self, trial_id: str) -> Any:
        while self._ended:  # here, because Tune would bury an error raised as a trial completes
            self._settle(*self._ended.popleft())
        worker = self._pool.lease()
        while worker is None and not self._running and self.has_work():
            time.sleep(POLL_SECONDS)  # Tune's own wait is in whole seconds
            worker = self._pool.lease()
        if worker is not None:
            if self.has_work():
                draw = self._waiting.popleft()
                busy = {relay for _, _, relay in self._running.values()}
                relay = min(set(range(len(busy) + 1)) - busy)
                self._running[trial_id] = draw, worker, relay
                return {"relay": relay, "worker": worker, "draw": json.dumps(asdict(draw))}
            self._pool.release(worker)
        return None if self._running else Searcher.FINISHED

    def on_trial_complete(
        self, trial_id: str, result: dict[str, Any] | None = None, error: bool = False
    ) -> None:
        self._ended.append((trial_id, None if error else result))

    def save(self, checkpoint_path: str) -> None:
        """The journal is the checkpoint."""

    def has_work(self) -> bool:
        """Whether a trial can start now. Draws one if need be, from the study furthest behind."""
        in_time = time.monotonic() < self._deadline
        for study in sorted(self._studies.values(), key=lambda study: study.drawn):
            while not self._waiting and study.drawn < self._trials:
                # However short the time, a study needs a trial to have a winner.
                if not (in_time or study.drawn == 0 or study.has_begun_next):
                    break
                if (draw := study.draw()) is None:
                    break
                if draw.number not in study.trials:
                    self._waiting.append(draw)
        return bool(self._waiting)

    def _settle(self, trial_id: str, result: dict[str, Any] | None) -> None:
        draw, worker, _ = self._running.pop(trial_id)
        if result is not None and result["outcome"]:
            self._pool.release(worker)
            self._lost_relays = 0
            self._conclude(Outcome.from_json(json.loads(result["outcome"])))
            return
        self._pool.suspect(worker)
        if result is None:  # the relay died, which is no fault of the trial's
            self._lost_relays += 1
            if self._lost_relays > ATTEMPTS * (self._pool.size + 1):
                raise RuntimeError("Ray Tune's actors keep dying: see Ray's logs")
        else:
            self._losses[draw.study, draw.number] += 1
        if self._losses[draw.study, draw.number] < ATTEMPTS:
            self._waiting.append(draw)
        else:
            trial = Trial(draw.study, draw.number, draw.params, "failed", None, (), 0.0, DIED)
            self._conclude(Outcome(trial))

    def _conclude(self, outcome: Outcome) -> None:
        self._studies[outcome.trial.study].trials[outcome.trial.number] = outcome.trial
        self._finish(outcome)
