"""A trained system with its preparation, which forecasts for any cohort."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from itertools import groupby
from typing import Any

import numpy as np
import pandas as pd

from bglp.data.cohort import Cohort, Person
from bglp.data.grid import sound_readings, to_grid
from bglp.data.recognition import Known
from bglp.errors import InputError
from bglp.prepare.preprocess import Prepared, Preprocess
from bglp.settings import Settings
from bglp.stacking.trained import Trained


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

    def forecast(self, cohort: Cohort, as_person: str | None = None) -> pd.DataFrame:
        """A forecast from every reading, laid out like predictions.parquet.

        Someone whom the run tested gets the models that it tested them with. Anyone else gets
        the mean of all folds' models, unless models are per person.
        """
        tables = [table for person in cohort.people for table in self._forecast(person, as_person)]
        return pd.concat(tables, ignore_index=True)

    def _trainings_for(self, patient: str, as_person: str | None) -> Sequence[Training]:
        wanted = patient if as_person is None else as_person
        if own := [training for training in self.trainings if wanted in training.tested]:
            return own
        if self.description.per_person or as_person is not None:
            raise InputError(
                f"{self.description.name} has no model for {wanted}: say whose to use with "
                f"--person (in a served model, as the patient), one of {', '.join(self.people)}"
            )
        return self.trainings

    def _forecast(self, person: Person, as_person: str | None) -> Iterator[pd.DataFrame]:
        trainings = self._trainings_for(person.id, as_person)
        prepared = self._prepare(person if as_person is None else replace(person, id=as_person))
        timeline, name = prepared.timeline, self.description.name
        origins = timeline.origins(timeline.person(0))

        def key(training: Training) -> tuple[int, tuple[int, ...]]:
            return training.seed, training.trained.outputs.scored

        for (seed, steps), folds in groupby(sorted(trainings, key=key), key):
            each = [fold.trained.forecast(prepared, origins, "cpu")[name] for fold in folds]
            for step, estimates in zip(steps, np.mean(each, axis=0).swapaxes(0, 1), strict=True):
                yield pd.DataFrame(
                    {
                        "patient": person.id,
                        "system": name,
                        "seed": seed,
                        "horizon_min": step * timeline.interval,
                        "origin": timeline.times(origins),
                        "y_true": timeline.glucose[origins + step],
                        **dict(zip(("y_pred", "y_low", "y_high"), estimates.T, strict=True)),
                    }
                )

    def _prepare(self, person: Person) -> Prepared:
        preprocess = self.description.preprocess
        if sound_readings(person).empty:
            raise InputError(f"{person.id} has no reading to forecast from")
        alone = Cohort("", (preprocess.cleaning.recode(person),))
        timeline = to_grid(alone, self.description.interval_min)
        nothing = np.zeros_like(timeline.glucose)
        events = {kind: timeline.events.get(kind, nothing) for kind in self.description.events}
        return Prepared.of(replace(timeline, events=events), preprocess)
