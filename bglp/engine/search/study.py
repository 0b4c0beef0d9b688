"""One Optuna study whose draws and prunings depend on the seed, and never on timing.

Trial n learns from trials 0 to n - `search.concurrent`: it waits for those, and ignores later ones
that happen to have ended. A resumed search therefore rebuilds its history by drawing again.
"""

import json
from collections.abc import Iterable

import numpy as np
import optuna
from ray.tune.search.optuna import OptunaSearch

from bglp.digest import digest
from bglp.engine.contract import Trial
from bglp.engine.search.sampling import encode, sample, suggest
from bglp.engine.search.trial import Draw
from bglp.engine.space import Search

_PARAMS = "__params__"
_RANDOM_TRIALS = 5
_PRUNED_QUANTILE = 0.75
_FEWEST_TO_PRUNE_BY = 3

optuna.logging.set_verbosity(optuna.logging.ERROR)


class Study:
    def __init__(self, name: str, search: Search, seed: int, earlier: Iterable[Trial] = ()) -> None:
        self.name, self._search = name, search
        self.trials = {trial.number: trial for trial in earlier if trial.number < search.trials}
        self.drawn = 0
        self._told = 0
        self._scores_by_step: list[list[float]] = []
        self._first = [
            {key: encode(key, d, params[key]) for key, d in search.space.items() if key in params}
            for params in search.first
        ]
        self._optuna = OptunaSearch(
            self._define,
            metric="score",
            mode="min",
            points_to_evaluate=[
                {key: value for part in parts.values() for key, value in part.items()}
                for parts in self._first
            ],
            sampler=optuna.samplers.TPESampler(
                seed=int(digest(seed, name)[:8], 16), n_startup_trials=_RANDOM_TRIALS
            ),
        )

    @property
    def has_begun_next(self) -> bool:
        """Whether an earlier attempt at this run got further than the draws so far."""
        return self.drawn <= max(self.trials, default=-1)

    def draw(self) -> Draw | None:
        """The next trial, or None while one that it learns from is still running."""
        while self._told <= self.drawn - self._search.concurrent:
            if self._told not in self.trials:
                return None
            self._tell(self.trials[self._told])
            self._told += 1
        number = self.drawn
        self.drawn += 1
        suggestion = self._optuna.suggest(str(number))
        assert suggestion is not None
        may_prune = self._search.prune and number >= len(self._first)
        ceilings = [
            float(np.quantile(scores, _PRUNED_QUANTILE))
            for scores in self._scores_by_step
            if may_prune and len(scores) >= _FEWEST_TO_PRUNE_BY
        ]
        return Draw(self.name, number, json.loads(suggestion[_PARAMS]), ceilings)

    def _define(self, trial: optuna.Trial) -> dict[str, str]:
        if trial.number >= len(self._first):
            return {_PARAMS: json.dumps(sample(self._search.space, trial))}
        # Run exactly as written. Optuna learns from the part that lies in the space.
        for name, encoded in self._first[trial.number].items():
            if encoded:
                suggest(name, self._search.space[name], trial)
        return {_PARAMS: json.dumps(self._search.first[trial.number])}

    def _tell(self, trial: Trial) -> None:
        key, result = str(trial.number), {"score": trial.score, "training_iteration": 1}
        if trial.status == "pruned":
            self._optuna.on_trial_result(key, result)
        is_complete = trial.status == "complete"
        self._optuna.on_trial_complete(key, result if is_complete else None, trial.score is None)
        if trial.status != "failed":
            # A final score is no yardstick for a trial that has more to do.
            for step, score in enumerate(trial.steps[:-1] if is_complete else trial.steps):
                if step == len(self._scores_by_step):
                    self._scores_by_step.append([])
                self._scores_by_step[step].append(score)
