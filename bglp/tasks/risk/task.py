"""The task behind mortality_risk."""

from collections.abc import Sequence
from dataclasses import replace
from typing import Annotated, Literal

from pydantic import BeforeValidator, Field, NonNegativeInt, PositiveInt

from bglp.engine.contract import Params, RunHandle, StudySpec, Task, Thinned, Workload
from bglp.engine.space import Search
from bglp.errors import InputError, import_extra
from bglp.stacking.outline import TUNED
from bglp.tasks.risk.datasets import ClinicalDataset
from bglp.tasks.risk.fitting import RiskDesign, RiskJob, estimate_split, objective
from bglp.tasks.risk.leakage import leakage_warnings
from bglp.tasks.risk.pipeline import Pipeline
from bglp.tasks.risk.scores import BASELINE
from bglp.tasks.tabular.fitting import every_value, refuse_metric, winners
from bglp.utils.digest import digest
from bglp.utils.settings import build
from bglp.utils.terminal import notice, say

_FEWEST_TO_TRAIN = 6
"""The fewest training patients of each outcome.

Half may go to validation, and calibrating the SVC takes three.
"""
_SHUFFLED = "The outcome was shuffled, as a control: every AUC should be near 0.5."


class RiskTask(Task):
    """The settings of a run that predicts mortality from a clinical table."""

    seed: int = Field(ge=0, lt=2**32)
    dataset: Annotated[
        ClinicalDataset, BeforeValidator(lambda config: build(ClinicalDataset, config, "dataset"))
    ]
    models: tuple[Literal["random_forest", "svc"], ...]
    """The classifiers to compare with the logistic baseline, which every run has."""
    pipeline: Pipeline
    splits: PositiveInt
    test_share: float = Field(gt=0, lt=1)
    validation_folds: int = Field(ge=2)
    explain: Literal["random_forest", "svc", "logistic", "tuned"]
    waterfalls: NonNegativeInt
    giveaway_auc: float = Field(gt=0.5, le=1)
    shuffle_outcome: bool

    def prepare(self, budget: str, thinned: Sequence[Thinned], search: Search) -> Workload:
        refuse_metric(search, "AUC")
        systems = [BASELINE, *self.models] + ([TUNED] if search.trials else [])
        if self.explain not in systems:
            raise InputError(f"explain={self.explain}: this run has only {', '.join(systems)}")
        design = self._design()
        for params in every_value(search):
            design.trial(params)
        for package in ("imblearn", "shap"):
            import_extra(package, "thesis")
        clinical = design.clinical
        warnings = [_SHUFFLED] if self.shuffle_outcome else []
        warnings += leakage_warnings(clinical.cohorts, self.giveaway_auc)
        say(f"{clinical.name}: {clinical.summary}")
        for note in (*clinical.notes, *warnings):
            notice(note)

        def execute(run: RunHandle) -> None:
            from bglp.tasks.risk.report import publish
            from bglp.tasks.risk.results import RiskResults

            studies = [
                StudySpec(name, search, score_name="one_minus_auc") for name in design.studies
            ]
            jobs = self._jobs(design, winners(run, objective, studies))
            fits = dict(zip(jobs, run.map(estimate_split, jobs, "Fitting"), strict=True))
            publish(
                run, RiskResults(design, fits, tuple(warnings)), self.waterfalls, budget, thinned
            )

        arrays = (array for one in clinical.cohorts.values() for array in (one.values, one.died))
        tags = {"simulated": str(clinical.simulated).lower()}
        return Workload(design, digest(*arrays), clinical.name, tags, execute)

    def _design(self) -> RiskDesign:
        clinical = self.dataset.load()
        if self.shuffle_outcome:
            shuffled = {name: one.shuffled(self.seed) for name, one in clinical.cohorts.items()}
            clinical = replace(clinical, cohorts=shuffled, name=f"{clinical.name}, shuffled")
        design = RiskDesign(
            clinical, self.pipeline, self.splits, self.test_share, self.validation_folds, self.seed
        )
        needed = max(_FEWEST_TO_TRAIN, self.validation_folds)
        for cohort in clinical.cohorts:
            died = design.split(cohort, 1)[0].died
            if (rarer := min(died.sum(), (~died).sum())) < needed:
                raise InputError(
                    f"the cohort {cohort} trains on {rarer} patients of its rarer outcome and "
                    f"needs {needed}: lower test_share or validation_folds"
                )
        return design

    def _jobs(self, design: RiskDesign, found: dict[str, Params]) -> list[RiskJob]:
        plain = {"model": BASELINE, "oversample": False, "select": False}
        changes = {BASELINE: plain} | {model: {"model": model} for model in self.models}
        jobs = []
        for system in [*changes, TUNED] if found else changes:
            for study, (cohort, split) in design.studies.items():
                pipeline = design.trial(found[study] if system == TUNED else changes[system])
                explained = system == self.explain and split == 1
                jobs.append(RiskJob(system, cohort, split, pipeline, explained))
        return jobs
