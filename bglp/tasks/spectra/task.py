"""The task behind spectra_classify and spectra_fragments."""

from collections.abc import Sequence
from itertools import product
from typing import Annotated

from pydantic import BeforeValidator, Field, NonNegativeInt, PositiveInt

from bglp.engine.contract import RunHandle, StudySpec, Task, Thinned, Workload
from bglp.engine.space import Search
from bglp.errors import InputError
from bglp.tasks.spectra.calibration import RegressionName
from bglp.tasks.spectra.datasets import Spectra, SpectraDataset
from bglp.tasks.spectra.fitting import SpectraDesign, estimate_fold, objective
from bglp.tasks.spectra.preparation import PreparationName
from bglp.tasks.spectra.recipe import GLOBAL, Recipe, System
from bglp.tasks.spectra.samples import RAW, Fusion, strategies
from bglp.tasks.tabular.fitting import every_value, refuse_metric, winners
from bglp.utils.digest import digest
from bglp.utils.settings import build
from bglp.utils.terminal import notice, say


class SpectraTask(Task):
    """The settings of a run that estimates glucose from spectra."""

    seed: NonNegativeInt
    dataset: Annotated[
        SpectraDataset, BeforeValidator(lambda config: build(SpectraDataset, config, "dataset"))
    ]
    systems: tuple[System, ...]
    """The systems to compare with `global`, which every run has."""
    preparations: tuple[PreparationName, ...] = Field(min_length=1)
    regressions: tuple[RegressionName, ...] = Field(min_length=1)
    fusions: tuple[Fusion, ...]
    """The ways to join several bands that are tried beside raw fusion and each band alone."""
    folds: int = Field(ge=2)
    components: PositiveInt
    scale: bool
    most_fragments: PositiveInt

    def prepare(self, budget: str, thinned: Sequence[Thinned], search: Search) -> Workload:
        refuse_metric(search, "RMSE")
        spectra = self.dataset.load()
        samples = spectra.samples
        if self.folds > len(samples):
            raise InputError(f"folds={self.folds} is more than the {len(samples)} samples")
        recipes = self._recipes(spectra)
        design = SpectraDesign(spectra, recipes[0], self.folds, self.most_fragments, self.seed)
        for params in every_value(search):
            design.trial(params)
        say(f"{spectra.name}: {spectra.summary}")
        for note in spectra.notes:
            notice(note)

        def execute(run: RunHandle) -> None:
            from bglp.tasks.spectra.report import publish
            from bglp.tasks.spectra.results import SpectraResults

            specs = [StudySpec(n, search, score_name="validation_rmse") for n in design.studies]
            found = winners(run, objective, specs)
            tuned = [design.trial(found[study]) for study in design.studies] if found else []
            jobs = [*product(recipes, range(self.folds)), *((r, f) for f, r in enumerate(tuned))]
            fits = dict(zip(jobs, run.map(estimate_fold, jobs, "Fitting"), strict=True))
            publish(
                run, SpectraResults(design, recipes, tuned, fits), self.experiment, budget, thinned
            )

        fingerprint = digest(samples.spectra, samples.glucose, spectra.wavelengths)
        tags = {"simulated": str(spectra.simulated).lower()}
        return Workload(design, fingerprint, spectra.name, tags, execute)

    def _recipes(self, spectra: Spectra) -> list[Recipe]:
        """Return every distinct combination of the settings, those of the headline first."""
        names = [n for n in strategies(spectra.bands) if n in (RAW, *spectra.bands, *self.fusions)]
        combinations = product(names, self.preparations, self.regressions, (GLOBAL, *self.systems))
        recipes = (
            Recipe(
                system=system,
                strategy=strategy,
                preparation=preparation,
                regression=regression,
                components=self.components,
                scale=self.scale,
            )
            for strategy, preparation, regression, system in combinations
        )
        distinct = [recipe for recipe in recipes if recipe.is_distinct]
        return list(dict.fromkeys([*distinct, *(recipe.rival for recipe in distinct)]))
