"""What workers do: fit a pipeline on one split's training patients, or score a trial in them."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass
from importlib.metadata import version

import numpy as np

from bglp.engine.contract import Arrays, Params, Step, StudySpec, Worker
from bglp.tasks.risk.datasets import Clinical
from bglp.tasks.risk.explain import explain
from bglp.tasks.risk.patients import Patients
from bglp.tasks.risk.pipeline import Pipeline, PipelineTraining, RiskModel
from bglp.tasks.risk.scores import auc
from bglp.tasks.tabular.fitting import running_mean, stored

_BEFORE_THE_VOTE = {"winsorise", "imputer", "oversample", "vote"}
_SWITCH = "voters"
"""A searched parameter that is no setting: it only decides whether others are drawn."""


@dataclass(frozen=True)
class RiskDesign:
    """The data, the pipeline and the splits of a run, which every worker receives."""

    clinical: Clinical
    pipeline: Pipeline
    splits: int
    test_share: float
    validation_folds: int
    seed: int

    @property
    def studies(self) -> dict[str, tuple[str, int]]:
        """The cohort and the split of each study, by the study's name."""
        return {
            f"{cohort}, split {split}": (cohort, split)
            for cohort in self.clinical.cohorts
            for split in range(1, self.splits + 1)
        }

    def split(self, cohort: str, split: int) -> tuple[Patients, Patients]:
        return self.clinical.cohorts[cohort].hold_out(self.test_share, (self.seed, split))

    def trial(self, params: Params) -> Pipeline:
        settings = {name: value for name, value in params.items() if name != _SWITCH}
        return self.pipeline.changed(settings, "search.space")


@dataclass(frozen=True)
class RiskJob:
    """One system to fit and test on one split of a cohort."""

    system: str
    cohort: str
    split: int
    pipeline: Pipeline
    explained: bool


def estimate_split(worker: Worker, job: RiskJob) -> Arrays:
    """Return the test patients' `risk`, which features were `kept`, and the explanation if asked
    for."""
    train, test = worker.data.split(job.cohort, job.split)
    found = _risks(worker, job.pipeline, train, test)
    if job.explained:
        seed = worker.data.seed
        purpose = f"shap {version('shap')}"
        found = found | _applied(
            worker, purpose, job.pipeline, train, test, lambda m: explain(m, train, test, seed)
        )
    return found


def objective(worker: Worker, study: StudySpec, params: Params) -> Iterator[Step]:
    design: RiskDesign = worker.data
    train, _ = design.split(*design.studies[study.name])
    folds, pipeline = train.folds(design.validation_folds, design.seed), design.trial(params)

    def shortfall(fold: int) -> float:
        known, held = folds[fold]
        return 1 - auc(held.died, _risks(worker, pipeline, known, held)["risk"])

    return running_mean(len(folds), shortfall)


def _risks(worker: Worker, pipeline: Pipeline, train: Patients, test: Patients) -> Arrays:
    def use(model: RiskModel) -> Arrays:
        return {"risk": model.risk(test), "kept": np.unique(model.owners)}

    return _applied(worker, "risk", pipeline, train, test, use)


def _applied(
    worker: Worker,
    purpose: str,
    pipeline: Pipeline,
    train: Patients,
    test: Patients,
    use: Callable[[RiskModel], Arrays],
) -> Arrays:
    """Return what `use` makes of the fitted pipeline, from the store of fits if it is there.

    The vote is stored apart: it is the slow step, and the same for every classifier.
    """
    training = PipelineTraining(pipeline, train, worker.data.seed)
    kinds = [bool(feature.levels) for feature in train.features]
    data = (train.values, train.died, kinds, training.seed, version("imbalanced-learn"))
    votes = None
    if pipeline.select:
        identity = (*data, pipeline.model_dump(include=_BEFORE_THE_VOTE))
        votes = stored(worker, "risk", identity, lambda: {"votes": training.votes()})["votes"]
    whole = (*data, pipeline.model_dump(), test.values, purpose)
    return stored(worker, "risk", whole, lambda: use(training.fit(votes)))
