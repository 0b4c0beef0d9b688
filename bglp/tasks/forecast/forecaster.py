"""A trained system with its preparation, which forecasts for any cohort."""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, replace
from itertools import groupby
from typing import Any

import numpy as np
import pandas as pd

from bglp.data.cohort import Cohort, Person
from bglp.data.grid import sound_readings
from bglp.data.recognition import Known
from bglp.errors import InputError
from bglp.learners.base import Floats
from bglp.prepare.preprocess import Prepared, Preprocess
from bglp.settings import Settings
from bglp.stacking.cases import Outputs
from bglp.stacking.trained import Trained

ESTIMATES = ["y_pred", "y_low", "y_high"]


class Description(Settings):
    name: str
    experiment: str
    dataset: str
    interval_min: int
    events: tuple[str, ...]
    """The kinds that the training cohort logged."""
    preprocess: Preprocess
    per_person: bool
    known: tuple[Known, ...] = ()
    """Everyone whom it, or a pretrained member of it, learned from. Format 1 did not say."""


@dataclass(frozen=True)
class Training:
    seed: int
    tested: tuple[str, ...]
    """The people whom it forecast in the run."""
    trained: Trained
    low_risk: Any = None


@dataclass(frozen=True)
class Forecaster:
    description: Description
    trainings: Sequence[Training]
    start: "Forecaster | None" = None
    """The system that its run started from, whose forecasts are among its inputs."""

    @property
    def people(self) -> list[str]:
        return list(dict.fromkeys(p for training in self.trainings for p in training.tested))

    @property
    def is_personal(self) -> bool:
        """Whether it matters whose models someone gets."""
        groups = {training.tested for training in self.trainings}
        return len(groups) > 1 or any(node.personal for node in self.trainings[0].trained.nodes)

    @property
    def has_path(self) -> bool:
        """Whether it forecasts every step up to its horizons."""
        steps = {step for training in self.trainings for step in training.trained.outputs.steps}
        return len(steps) == max(steps)

    def trainings_for(self, owner: str | None) -> Sequence[Training]:
        """Return those that the run tested `owner` with, or all of them for a new person."""
        return [t for t in self.trainings if owner is None or owner in t.tested]

    def forecast(
        self,
        cohort: Cohort,
        owners: Mapping[str, str | None] | None = None,
        every_step: bool = False,
    ) -> pd.DataFrame:
        """Return a forecast from every reading, laid out like predictions.parquet.

        `owners` says whose models each person gets, by default those of their own id. Anyone
        without an owner gets the mean of everyone's. `every_step` adds the steps that the
        system forecasts on its way to a horizon, which have no interval.
        """
        owners = {patient: patient for patient in self.people} if owners is None else owners
        tables = [
            table
            for person in cohort.people
            for table in self._forecast(person, owners.get(person.id), every_step)
        ]
        return pd.concat(tables, ignore_index=True)

    def _forecast(
        self, person: Person, owner: str | None, every_step: bool
    ) -> Iterator[pd.DataFrame]:
        if sound_readings(person).empty:
            raise InputError(f"{person.id} has no reading to forecast from")
        # A personal member goes by the id, and nobody's is empty.
        prepared = self._prepare(replace(person, id=owner or ""))
        timeline, name = prepared.timeline, self.description.name
        origins = timeline.origins(timeline.person(0))

        def key(training: Training) -> tuple[int, tuple[int, ...]]:
            return training.seed, training.trained.outputs.scored

        estimates: dict[tuple[int, int], Floats] = {}
        for (seed, _), group in groupby(sorted(self.trainings_for(owner), key=key), key):
            folds = [training.trained for training in group]
            asked = [folds, [_with_every_step(fold) for fold in folds]] if every_step else [folds]
            for same in asked:
                mean = np.mean([fold.forecast(prepared, origins, "cpu")[name] for fold in same], 0)
                for column, step in enumerate(same[0].outputs.scored):
                    estimates.setdefault((seed, step), mean[:, column])

        for seed, step in sorted(estimates):
            yield pd.DataFrame(
                {
                    "patient": person.id,
                    "system": name,
                    "seed": seed,
                    "horizon_min": step * timeline.interval,
                    "origin": timeline.times(origins),
                    "y_true": timeline.glucose[origins + step],
                    **dict(zip(ESTIMATES, estimates[seed, step].T, strict=True)),
                }
            )

    def _prepare(self, person: Person) -> Prepared:
        preprocess = self.description.preprocess
        alone = Cohort("", (preprocess.cleaning.recode(person),))
        timeline = preprocess.to_grid(alone, self.description.interval_min)
        nothing = np.zeros_like(timeline.glucose)
        events = {kind: timeline.events.get(kind, nothing) for kind in self.description.events}
        return Prepared.of(replace(timeline, events=events), preprocess)


def _with_every_step(trained: Trained) -> Trained:
    steps = trained.outputs.steps
    return replace(trained, outputs=Outputs(steps, steps), bands=dict.fromkeys(trained.bands, ()))
