"""One Optuna study, whose draws and prunings depend on the seed and not on timing.

Trial n learns from the given trials and from trials 0 to n - `search.concurrent`: it waits for
those, and ignores later ones that happen to have ended. The sampler therefore has a study of its
own in memory, which lags behind optuna.db, and a resumed search rebuilds that by drawing again.

A study without that limit never waits, and learns from whichever trials have ended.
"""

import json
from collections.abc import Iterable, Sequence
from dataclasses import replace

import numpy as np
import optuna
from optuna.trial import TrialState

from bglp.engine.contract import Params, StudySpec, Trial
from bglp.engine.search.components import make_sampler
from bglp.engine.search.sampling import as_drawn, sample, suggest
from bglp.engine.trials import Draw
from bglp.utils.digest import digest

AUTO_CONCURRENT = 4
_FEWEST_TO_PRUNE_BY = 3


class Study:
    """Draws the trials of one study. Whoever runs them puts each in `trials` as it ends."""

    def __init__(self, spec: StudySpec, seed: int, earlier: Iterable[Trial] = ()) -> None:
        search = spec.search
        self.spec, self._search, self._given = spec, search, search.given
        self.trials = {trial.number: trial for trial in earlier if trial.number < search.trials}
        self.drawn = 0
        # A scheduler makes the search depend on timing anyway, and may need many trials at once.
        auto = None if search.scheduler else AUTO_CONCURRENT
        self.concurrent = auto if search.concurrent == "auto" else search.concurrent
        self._scores_by_step: list[list[float]] = []
        self._asked: dict[int, optuna.Trial] = {}
        self._optuna = optuna.create_study(
            sampler=make_sampler(search, int(digest(seed, spec.key)[:8], 16)),
            pruner=optuna.pruners.NopPruner(),
            direction="minimize",
        )

    @property
    def has_begun_next(self) -> bool:
        """Whether an earlier attempt at this run got further than the draws so far."""
        return self.drawn <= max(self.trials, default=-1)

    def draw(self) -> Draw | None:
        """Return the next trial, or None while one that it learns from is still running."""
        if not self._learn():
            return None
        number = self.drawn
        self.drawn += 1
        if is_given := number < len(self._given):
            params = self._given[number]
            self._asked[number] = self._ask_for(params)
        else:
            self._asked[number] = self._optuna.ask()
            params = sample(self._search.space, self._asked[number])
        params = json.loads(json.dumps(params))
        if number in self.trials and self.trials[number].params != params:
            # The history has changed, as when a lost trial has since been scored.
            self._optuna.tell(self._asked[number], state=TrialState.FAIL)
            self._asked[number] = self._ask_for(params := self.trials[number].params)
        return Draw(self.spec, number, params, () if is_given else self._ceilings())

    def is_behind(self, draw: Draw, scores: Sequence[float]) -> bool:
        """Return whether a running trial is to be pruned."""
        if self.concurrent is None:
            self._learn()
            draw = replace(draw, ceilings=self._ceilings())
        return draw.is_behind(scores)

    def _learn(self) -> bool:
        """Tell Optuna of the trials that the next draw learns from. False if one is running."""
        last = self.drawn
        if self.concurrent:
            given = len(self._given) if self.drawn >= len(self._given) else 0
            last = max(given, self.drawn + 1 - self.concurrent)
        for number in [number for number in self._asked if number < last]:
            if number in self.trials:
                self._tell(self.trials[number])
            elif self.concurrent:
                return False
        return True

    def _ceilings(self) -> list[float]:
        """Return for each step the loss above which a trial is pruned, from the trials so far."""
        if not self._search.prune or self._search.scheduler:
            return []
        known = [scores for scores in self._scores_by_step if len(scores) >= _FEWEST_TO_PRUNE_BY]
        return [float(np.quantile(scores, self._search.keep)) for scores in known]

    def _ask_for(self, params: Params) -> optuna.Trial:
        """Ask Optuna for a trial with these parameters, or with those that lie in the space."""
        space = self._search.space
        parts = {
            name: as_drawn(name, space[name], params[name]) for name in space if name in params
        }
        self._optuna.enqueue_trial({key: v for part in parts.values() for key, v in part.items()})
        asked = self._optuna.ask()
        for name in filter(parts.get, parts):
            suggest(name, space[name], asked)
        return asked

    def _tell(self, trial: Trial) -> None:
        asked = self._asked.pop(trial.number)
        if trial.score is None:
            self._optuna.tell(asked, state=TrialState.FAIL)
            return
        if is_complete := trial.status == "complete":
            self._optuna.tell(asked, self.spec.loss(trial.score))
        else:
            asked.report(self.spec.loss(trial.score), 1)
            self._optuna.tell(asked, state=TrialState.PRUNED)
        # A final score is no yardstick for a trial that has more to do.
        for step, score in enumerate(trial.steps[:-1] if is_complete else trial.steps):
            if step == len(self._scores_by_step):
                self._scores_by_step.append([])
            self._scores_by_step[step].append(self.spec.loss(score))
