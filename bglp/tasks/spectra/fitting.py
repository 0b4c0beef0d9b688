"""What workers do: fit a recipe on one fold's training samples, or score a trial inside them."""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from bglp.engine.contract import Arrays, Params, Step, StudySpec, Worker
from bglp.errors import InputError
from bglp.tasks.spectra.calibration import Method
from bglp.tasks.spectra.datasets import Spectra
from bglp.tasks.spectra.fragments import count_errors
from bglp.tasks.spectra.recipe import BY_FRAGMENT, ORACLE, Recipe
from bglp.tasks.spectra.samples import Samples, Span, strategies
from bglp.tasks.tabular.fitting import running_mean, stored
from bglp.utils.settings import build

VALIDATION_FOLDS = 5
"""The number of folds in which the search, and the choice of a number of fragments, validate."""


@dataclass(frozen=True)
class SpectraDesign:
    """The data, the first recipe and the folds of a run, which every worker receives."""

    spectra: Spectra
    base: Recipe
    """The first preparation, regression and strategy. A trial changes some of its settings."""
    folds: int
    most_fragments: int
    seed: int

    @property
    def studies(self) -> list[str]:
        return [f"fold {fold}" for fold in range(1, self.folds + 1)]

    def split(self, fold: int) -> tuple[Samples, Samples]:
        return self.spectra.samples.split(self.folds, fold, self.seed)

    def trial(self, params: Params) -> Recipe:
        recipe = build(Recipe, self.base.model_dump() | params, "search.space")
        if recipe.system == ORACLE:
            raise InputError(f"search.space.system: {ORACLE} is told the answer, so cannot compete")
        if recipe.strategy not in (known := strategies(self.spectra.bands)):
            raise InputError(f"search.space.strategy: these bands allow only {', '.join(known)}")
        return recipe


def estimate_fold(worker: Worker, job: tuple[Recipe, int]) -> Arrays:
    recipe, fold = job
    return _estimate(worker, recipe, *worker.data.split(fold))


def objective(worker: Worker, study: StudySpec, params: Params) -> Iterator[Step]:
    design: SpectraDesign = worker.data
    train, _ = design.split(design.studies.index(study.name))
    recipe = design.trial(params)

    def rmse(fold: int) -> float:
        known, held = train.split(VALIDATION_FOLDS, fold, design.seed)
        errors = _estimate(worker, recipe, known, held)["estimates"] - held.glucose
        return float(np.sqrt(np.mean(errors**2)))

    return running_mean(VALIDATION_FOLDS, rmse)


def _estimate(worker: Worker, recipe: Recipe, train: Samples, test: Samples) -> Arrays:
    design: SpectraDesign = worker.data
    strategy = strategies(design.spectra.bands)[recipe.strategy]
    edges, seed = design.spectra.class_edges, design.seed
    counts, validation = [recipe.fragments or 1] * len(strategy.modelled), {}
    if recipe.system in BY_FRAGMENT and recipe.fragments is None:
        curves = [_count_errors(worker, recipe, train, span) for span in strategy.modelled]
        counts, validation = [int(c.argmin()) + 1 for c in curves], {"count_errors": curves[0]}
    identity = (
        *(train.spectra, train.glucose, test.spectra, test.glucose),
        *(recipe.model_dump(), strategy.prepared, strategy.modelled, counts, edges, seed),
    )
    return validation | stored(
        worker,
        "spectra",
        identity,
        lambda: recipe.estimate(train, test, strategy, counts, edges, seed),
    )


def _count_errors(worker: Worker, recipe: Recipe, train: Samples, span: Span) -> np.ndarray:
    """Return the validation RMSE for each number of fragments of a stretch.

    It is stored, since every system and strategy that cuts this stretch shares it.
    """
    most, seed = worker.data.most_fragments, worker.data.seed
    settings = recipe.model_dump(include=set(Method.model_fields)) | {"folds": VALIDATION_FOLDS}
    method = Method.model_validate(settings)
    return stored(
        worker,
        "spectra",
        (train.spectra, train.glucose, span, most, settings, seed),
        lambda: {"errors": count_errors(train, span, most, method, seed)},
    )["errors"]
