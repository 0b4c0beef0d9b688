"""Which parameters mattered in a search, by Optuna's PED-ANOVA."""

import logging
import warnings
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import replace
from pathlib import Path
from typing import Any

import optuna
import pandas as pd

from bglp.engine.contract import Params, StudySpec, Trial
from bglp.engine.search.sampling import readable
from bglp.engine.space import Dimension
from bglp.files import write_csv
from bglp.utils.logs import log_level

FEWEST_TRIALS = 10


def importances(space: Mapping[str, Dimension], trials: Sequence[Trial]) -> dict[str, float]:
    """Return each parameter's share of the importance, over all studies, the largest first.

    Studies score different data, so a trial counts by its distance from its own study's median.
    """
    complete = [trial for trial in trials if trial.status == "complete"]
    if len(complete) < FEWEST_TRIALS:
        return {}
    studies = [trial.study for trial in complete]
    scores = pd.Series([trial.score for trial in complete], dtype=float)
    scores -= scores.groupby(studies).transform("median")
    drawn = [readable(space, _in_effect(space, trial.params)) for trial in complete]
    # Optuna's estimate starts from a prior, which gives even a constant a share.
    values = pd.DataFrame([params for params, _ in drawn]).groupby(studies).nunique()
    if not (varied := [str(name) for name in values if values[name].max() > 1]):
        return {}
    with log_level("optuna", logging.ERROR), warnings.catch_warnings(action="ignore"):
        pooled = optuna.create_study(direction="minimize")
        for (params, kinds), score in zip(drawn, scores, strict=True):
            pooled.add_trial(optuna.create_trial(params=params, distributions=kinds, value=score))
        found = optuna.importance.get_param_importances(pooled, params=varied)
    return {name: float(share) for name, share in found.items() if share > 0}


def _in_effect(space: Mapping[str, Dimension], params: Params) -> Params:
    """Leave out a parameter such as `gru.hidden` where `gru` was on offer and was not drawn."""

    def names(values: Iterable[Any]) -> set[str]:
        each = (value if isinstance(value, list | tuple) else [value] for value in values)
        return {name for own in each for name in own if isinstance(name, str)}

    offered = names(value for dimension in space.values() for value in dimension.values)
    unused = offered - names(params.values())
    return {name: x for name, x in params.items() if name.rpartition(".")[0] not in unused}


def write_importances(path: Path, studies: Sequence[StudySpec], trials: Sequence[Trial]) -> None:
    """Write importances.csv, which pools the studies of each system."""
    rows = []
    for system, study in {study.system: study for study in studies}.items():
        own = [
            replace(trial, score=study.loss(trial.score))
            for trial in trials
            if trial.system == system and trial.score is not None
        ]
        rows += [(*row, system) for row in importances(study.search.space, own).items()]
    write_csv(path, pd.DataFrame(rows, columns=["parameter", "importance", "system"]))
