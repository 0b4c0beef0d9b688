"""Which parameters mattered in a search, by Optuna's PED-ANOVA."""

import logging
import warnings
from collections.abc import Mapping, Sequence
from dataclasses import replace
from pathlib import Path

import optuna
import pandas as pd

from bglp.engine.contract import StudySpec, Trial
from bglp.engine.process import log_level
from bglp.engine.search.sampling import readable
from bglp.engine.space import Dimension
from bglp.files import write_csv

FEWEST_TRIALS = 10


def importances(space: Mapping[str, Dimension], trials: Sequence[Trial]) -> dict[str, float]:
    """Return each parameter's share of the importance, over all studies, the largest first.

    Studies score different data, so a trial counts by its distance from its own study's mean.
    """
    complete = [trial for trial in trials if trial.status == "complete"]
    if len(complete) < FEWEST_TRIALS:
        return {}
    scores = pd.Series([trial.score for trial in complete], dtype=float)
    scores -= scores.groupby([trial.study for trial in complete]).transform("mean")
    with log_level("optuna", logging.ERROR), warnings.catch_warnings(action="ignore"):
        pooled = optuna.create_study(direction="minimize")
        for trial, score in zip(complete, scores, strict=True):
            params, kinds = readable(space, trial.params)
            pooled.add_trial(optuna.create_trial(params=params, distributions=kinds, value=score))
        found = optuna.importance.get_param_importances(pooled)
    return {name: float(share) for name, share in found.items() if share > 0}


def write_importances(path: Path, studies: Sequence[StudySpec], trials: Sequence[Trial]) -> None:
    rows = []
    for system, study in {study.system: study for study in studies}.items():
        own = [
            replace(trial, score=study.loss(trial.score))
            for trial in trials
            if trial.system == system and trial.score is not None
        ]
        rows += [(*row, system) for row in importances(study.search.space, own).items()]
    write_csv(path, pd.DataFrame(rows, columns=["parameter", "importance", "system"]))
