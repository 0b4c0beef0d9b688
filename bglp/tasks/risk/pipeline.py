"""The steps from training patients to a risk: prepare, oversample, vote on features, fit."""

from collections.abc import Mapping
from dataclasses import dataclass
from functools import cached_property
from typing import Any, Literal

import numpy as np
from pydantic import Field

from bglp.tasks.risk.classifiers import (
    AdaBoost,
    ForestClassifier,
    GradientBoosting,
    Logistic,
    SupportVectors,
)
from bglp.tasks.risk.patients import Patients
from bglp.tasks.risk.preparation import Imputer, Preparation
from bglp.utils.settings import Settings, build


class Vote(Settings):
    """Recursive elimination around three classifiers. Two votes keep a column."""

    keep: float = Field(default=0.5, gt=0, le=1)
    """The share of the columns that each voter keeps."""
    step: float = Field(default=0.0, ge=0, lt=1)
    """The share of the columns that a round eliminates, and at least one."""
    logistic: Logistic = Logistic()
    boosting: GradientBoosting = GradientBoosting()
    adaboost: AdaBoost = AdaBoost()

    def count(self, inputs: np.ndarray, died: np.ndarray, seed: int) -> np.ndarray:
        """Return each column's votes."""
        from sklearn.feature_selection import RFE

        columns = inputs.shape[1]
        voters = (self.logistic, self.boosting, self.adaboost)
        keep, step = (max(1, int(share * columns)) for share in (self.keep, self.step))
        if keep == columns:
            return np.full(columns, len(voters))
        ballots = [
            RFE(voter.build(seed), n_features_to_select=keep, step=step).fit(inputs, died).support_
            for voter in voters
        ]
        return np.sum(ballots, axis=0)


class Pipeline(Settings):
    """The settings of every step from a cohort's raw values to a risk."""

    winsorise: float = Field(default=0.05, ge=0, lt=0.5)
    imputer: Imputer = "knn"
    oversample: bool = True
    select: bool = True
    vote: Vote = Vote()
    model: Literal["random_forest", "svc", "logistic"] = "random_forest"
    random_forest: ForestClassifier = ForestClassifier()
    svc: SupportVectors = SupportVectors()
    logistic: Logistic = Logistic()

    def changed(self, params: Mapping[str, Any], where: str) -> "Pipeline":
        """Return a copy with other settings. `vote__boosting__max_depth` names a nested one."""
        config = self.model_dump()
        for name, value in params.items():
            *groups, last = name.split("__")
            group = config
            for part in groups:
                if not isinstance(group.get(part), dict):
                    group[part] = {}
                group = group[part]
            group[last] = value
        return build(Pipeline, config, where)


@dataclass(frozen=True)
class RiskModel:
    """A fitted pipeline, which gives each patient a risk of death."""

    preparation: Preparation
    columns: np.ndarray
    """Which encoded columns the vote kept."""
    classifier: Any

    @property
    def owners(self) -> np.ndarray:
        """The feature behind each column of `inputs`."""
        return self.preparation.owners[self.columns]

    def inputs(self, patients: Patients) -> np.ndarray:
        return self.preparation.encode(self.preparation.complete(patients.values))[:, self.columns]

    def risk(self, patients: Patients) -> np.ndarray:
        return self.classifier.predict_proba(self.inputs(patients))[:, 1]


@dataclass(frozen=True)
class PipelineTraining:
    """A pipeline and the only patients that it may learn from.

    The vote on features is a step of its own, so that classifiers can share it.
    """

    pipeline: Pipeline
    patients: Patients
    seed: int

    @cached_property
    def preparation(self) -> Preparation:
        return Preparation(self.patients, self.pipeline.winsorise, self.pipeline.imputer, self.seed)

    @cached_property
    def examples(self) -> tuple[np.ndarray, np.ndarray]:
        values, died = self.preparation.complete(self.patients.values), self.patients.died
        if self.pipeline.oversample:
            values, died = self.preparation.oversample(values, died, self.seed)
        return self.preparation.encode(values), died.astype(int)

    def votes(self) -> np.ndarray:
        return self.pipeline.vote.count(*self.examples, self.seed)

    def fit(self, votes: np.ndarray | None) -> RiskModel:
        """Fit on the columns with two votes, or on all if there was no vote or none has two."""
        inputs, died = self.examples
        columns = np.ones(inputs.shape[1], dtype=bool)
        if votes is not None and (votes >= 2).any():
            columns = votes >= 2
        classifier = getattr(self.pipeline, self.pipeline.model).build(self.seed)
        return RiskModel(self.preparation, columns, classifier.fit(inputs[:, columns], died))
