"""Searches of one fold in this process. They share their fits, but each pays for all that it uses.

A fit costs the CPU time that it first took, so many searches take little longer than one.
"""

import copy
import math
import time
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, field

import optuna

from bglp.config import configure
from bglp.engine.contract import TUNED, Arrays, Params, StudySpec, Trial, Worker
from bglp.engine.search.study import Study
from bglp.engine.space import Search
from bglp.engine.trials import Draw
from bglp.errors import InputError
from bglp.stacking.graph import members_of
from bglp.tasks.forecast.training.placement import Placement
from bglp.tasks.forecast.training.searching import objective
from bglp.tasks.forecast.training.tunable_stack import SHAPE
from bglp.utils.terminal import console

RANDOM = {
    "first": (),
    "portfolio": (),
    "prune": False,
    "sampler": {"_target_": "optuna.samplers.RandomSampler"},
}


@dataclass
class MeteredStore:
    fits: dict[str, Arrays] = field(default_factory=dict)
    seconds: dict[str, float] = field(default_factory=dict)
    used: set[str] = field(default_factory=set)

    def obtain(self, keys: Sequence[str], compute: Callable[..., list[Arrays]]) -> list[Arrays]:
        if missing := [key for key in keys if key not in self.fits]:
            start = time.process_time()
            self.fits.update(zip(missing, compute(missing), strict=True))
            self.seconds |= dict.fromkeys(missing, (time.process_time() - start) / len(missing))
        self.used.update(keys)
        return [self.fits[key] for key in keys]


class MemoryCheckpoints(dict[str, Arrays]):
    """So that a fit goes on from its last rung, as it does in a run."""

    seconds = math.inf

    def save(self, key: str, state: Arrays) -> None:
        self[key] = copy.deepcopy(state)

    def load(self, key: str) -> Arrays | None:
        return copy.deepcopy(self.get(key))

    def drop(self, key: str) -> None:
        self.pop(key, None)


class Replay:
    def __init__(self, overrides: Sequence[str]) -> None:
        optuna.logging.set_verbosity(optuna.logging.ERROR)
        job = configure(overrides)
        self.search = job.engine.search
        with console.capture():
            plan = job.task.prepare(job.config["budget"], job.thinned, self.search).data
        self._fold, self._store = plan.folds[0].name, MeteredStore()
        self._worker = Worker(plan, "cpu", self._store, MemoryCheckpoints())
        # Every search computes these features once, so no one fit should be charged for them.
        self._tunable = plan.tunables[TUNED]
        for settings in {None, *(node.preprocess for node in self._tunable.candidates())}:
            plan.prepared.under(settings).features(plan.all_origins()[:1])
        self._plan, self._fixed = plan, set()

    def fit_fixed_members(self) -> None:
        """A run fits these before it searches, so from now on they cost a search nothing."""
        for pack in self._plan.packs(self._plan.searched_cases(self._fold)):
            for member in members_of(self._plan.systems):
                self._plan.fitter(self._worker, pack).fit(member)
        self._fixed = set(self._store.used)

    def run(self, search: Search, seed: int) -> Iterator[tuple[Trial, float]]:
        """Yield each trial, with the CPU seconds of the search so far."""
        study, self._store.used = Study(StudySpec(self._fold, search), seed), set()
        while study.drawn < search.trials and (draw := study.draw()):
            study.trials[draw.number] = trial = self._trial(draw)
            yield trial, self._spent()

    def alone(self, params: Params) -> tuple[float | None, float]:
        """Return a trial's score, and its CPU seconds if it shared no fit with another."""
        self._store.used = set()
        study = StudySpec(self._fold, self.search.model_copy(update={"prune": False}))
        return self._trial(Draw(study, 0, params)).score, self._spent()

    def matters(self, params: Params, name: str) -> bool:
        """Return whether a trial would be another without one of its parameters."""
        others = {key: value for key, value in params.items() if key != name}
        graphs = (self._tunable.system(p, lambda member: 0) for p in (params, others))
        return name in SHAPE or len({graph.identity for graph in graphs}) > 1

    def _spent(self) -> float:
        return sum(self._store.seconds[key] for key in self._store.used - self._fixed)

    def _trial(self, draw: Draw) -> Trial:
        scores: list[float] = []
        try:
            for step in objective(self._worker, draw.study, draw.params, Placement()):
                scores.append(step.score)
                if not step.final and draw.is_behind(scores):
                    return draw.ended("pruned", scores, 0)
        except InputError as error:
            return draw.ended("failed", scores, 0, str(error))
        return draw.ended("complete", scores, 0)
