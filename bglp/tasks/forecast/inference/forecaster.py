"""A trained system with its preparation, which forecasts for any cohort."""

from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import dataclass, replace
from itertools import groupby

import numpy as np
import pandas as pd
from pydantic import Field

from bglp.data.cohort import Cohort, Person
from bglp.data.grid import SENSOR_FAULT_BELOW, Rows, Timeline, sound_readings
from bglp.data.recognition import Known
from bglp.errors import InputError
from bglp.evaluate.quantiles import estimate_columns
from bglp.learners.base import Floats
from bglp.prepare.covariates import Kind, as_arrays
from bglp.prepare.nights import Night, PersonNights
from bglp.prepare.prepared import Prepared
from bglp.prepare.preprocess import Preprocess
from bglp.stacking.graph import Node, in_order
from bglp.stacking.histories import name_long_waits
from bglp.stacking.low_risk import LowRisk
from bglp.stacking.night_risk import NightRisk, forecast_nights
from bglp.stacking.own_models import forecasting
from bglp.stacking.trained import Trained
from bglp.utils.settings import Settings

Alteration = Callable[[Prepared], Prepared]
"""A function that changes what models see, to measure how much they rely on it."""


def unaltered(prepared: Prepared) -> Prepared:
    return prepared


class Description(Settings):
    """What a trained system is called, what it was trained on, and what data it takes."""

    name: str
    experiment: str
    dataset: str
    interval_min: int
    events: tuple[str, ...]
    """The kinds of event that the training cohort logged."""
    preprocess: Preprocess
    per_person: bool
    known: tuple[Known, ...] = ()
    """Everyone whom its run learned from. It is empty in a system of format 1."""
    announced: tuple[str, ...] = ()
    """The inputs whose values after the origin it reads."""
    covariates: dict[str, Kind] = Field(default_factory=dict)
    """The columns of a table of people that it takes as inputs."""


@dataclass(frozen=True)
class Training:
    """One training of a system, for one fold and seed, with its classifiers of lows."""

    seed: int
    tested: tuple[str, ...]
    """The people whom it forecast in the run."""
    trained: Trained
    low_risk: LowRisk | None = None
    night_risk: NightRisk | None = None


@dataclass(frozen=True)
class Forecaster:
    """A trained system: its description, and its models for every fold and seed."""

    description: Description
    trainings: Sequence[Training]
    start: "Forecaster | None" = None
    """The system that its run started from, whose forecasts are among its inputs."""
    wanted: Callable[[np.ndarray], np.ndarray | slice] | None = None
    """Picks, given the times of a person's readings, those to forecast from. By default all."""

    @property
    def people(self) -> list[str]:
        return list(dict.fromkeys(p for training in self.trainings for p in training.tested))

    @property
    def known(self) -> tuple[Known, ...]:
        """Everyone whom it learned from. Those of its starting system may never be scored."""
        earlier = self.start.known if self.start else ()
        never = (someone.model_copy(update={"learned_until": None}) for someone in earlier)
        return (*self.description.known, *never)

    @property
    def needs(self) -> Preprocess:
        """The run's preparation, with every input and feature that any of its nodes takes."""
        return self.description.preprocess.including(node.preprocess for node in self.nodes)

    @property
    def is_personal(self) -> bool:
        """Whether forecasts depend on which person of the run someone is taken to be."""
        groups = {training.tested for training in self.trainings}
        nodes = self.trainings[0].trained.nodes
        return len(groups) > 1 or any(node.personal or node.learner.needs_person for node in nodes)

    @property
    def nodes(self) -> list[Node]:
        return in_order(node for training in self.trainings for node in training.trained.nodes)

    @property
    def has_path(self) -> bool:
        """Whether it forecasts every step up to its horizons."""
        steps = {step for training in self.trainings for step in training.trained.outputs.steps}
        return len(steps) == max(steps)

    @property
    def quantiles(self) -> tuple[float, ...]:
        """The levels of the quantiles that it gives: those of the run that trained it."""
        return self.trainings[0].trained.quantiles

    @property
    def night(self) -> Night | None:
        """The night for which it gives a chance of a low, if any."""
        return next((one.night_risk.night for one in self.trainings if one.night_risk), None)

    def name_long_wait(self, origins: int, remedy: str) -> None:
        """Say so if forecasts from so many origins will take long."""
        name_long_waits(self.nodes, origins, self.steps[-1], self.description.interval_min, remedy)

    def trainings_for(self, owner: str | None) -> Sequence[Training]:
        """Return the trainings that the run tested `owner` with, or all for a new person."""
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

    def nights(self, person: Person, owner: str | None) -> pd.DataFrame | None:
        """Return the chance of a low at each bedtime, or None if `owner` has no classifier for it.

        The columns are `patient` and those of `forecast_nights`.
        """
        own = (training.night_risk for training in self.trainings_for(owner))
        if not (risks := list({id(risk): risk for risk in own if risk}.values())):
            return None
        nights = PersonNights.of(self._timeline(person, owner), 0, risks[0].night)
        return forecast_nights(risks, nights, nights.starts()).assign(patient=person.id)

    def _timeline(self, person: Person, owner: str | None) -> Timeline:
        if sound_readings(person).empty:
            raise InputError(f"{person.id} has no reading to forecast from")
        about = self.description
        # A personal member goes by the id, and nobody's is empty.
        alone = Cohort("", (about.preprocess.cleaning.recode(replace(person, id=owner or "")),))
        timeline = self.needs.to_grid(alone, about.interval_min, bool(about.announced))
        return replace(timeline, covariates=as_arrays([person.covariates], about.covariates))

    def prepare(
        self,
        timeline: Timeline,
        origins: Rows | None = None,
        alter: Alteration = unaltered,
    ) -> Prepared:
        """Prepare a timeline for forecasts from `origins`, by default from every reading."""
        about = self.description
        own = timeline.with_signals(about.events, self.needs.levels)
        prepared = alter(Prepared.of(own, about.preprocess))
        if self.start is None:
            return prepared
        if origins is None:
            origins = timeline.origins(slice(0, len(timeline.glucose)))
        start = self.start.starting_forecasts(own, origins, self.steps, alter)
        return replace(prepared, start=start)

    @property
    def steps(self) -> list[int]:
        """Every step ahead that its models predict."""
        return sorted({n for training in self.trainings for n in training.trained.outputs.steps})

    def starting_forecasts(
        self,
        timeline: Timeline,
        origins: Rows,
        steps: Sequence[int],
        alter: Alteration = unaltered,
    ) -> dict[int, Floats]:
        """Return its forecasts as inputs of a system that starts from it: by step, one a slot.

        They are NaN except at `origins`. Everyone gets the mean of its folds and seeds.
        """
        forecasts = {step: np.full(len(timeline.glucose), np.nan, np.float32) for step in steps}
        strangers = [training.trained.for_strangers() for training in self.trainings]
        # The models of a shorter horizon come last, and so have the last word on its steps.
        strangers.sort(key=lambda trained: -max(trained.outputs.steps))
        name, owners = self.description.name, timeline.owner(origins)
        for person in np.unique(owners):
            rows = origins[owners == person]
            own_rows = rows - timeline.bounds[person]
            prepared = self.prepare(timeline.alone(person), own_rows, alter)
            for outputs, same in groupby(strangers, lambda trained: trained.outputs):
                with forecasting(name, (node for each in strangers for node in each.nodes)):
                    paths = [each.paths(prepared, own_rows, "cpu")[name] for each in same]
                for step, values in zip(outputs.steps, np.mean(paths, axis=0).T, strict=True):
                    if step in forecasts:
                        forecasts[step][rows] = values
        return forecasts

    def _forecast(
        self, person: Person, owner: str | None, every_step: bool
    ) -> Iterator[pd.DataFrame]:
        about, trainings = self.description, self.trainings_for(owner)
        prepared = self.prepare(self._timeline(person, owner))
        timeline = prepared.timeline
        origins = timeline.origins(timeline.person(0))
        origins = origins[self.wanted(timeline.times(origins))] if self.wanted else origins
        with forecasting(about.name, (node for one in trainings for node in one.trained.nodes)):
            estimates = _estimates(trainings, about.name, prepared, origins, every_step)
        if not all(np.isfinite(values[:, 0]).all() for values in estimates.values()):
            raise InputError(f"{about.name} forecasts values that are not numbers for {person.id}")
        lows = _lows(trainings, prepared, origins)
        between_horizons = {"p_low": np.float32("nan"), "low_alert": False} if lows else {}
        columns = estimate_columns(self.quantiles)
        for seed, step in sorted(estimates):
            yield pd.DataFrame(
                {
                    "patient": person.id,
                    "system": about.name,
                    "seed": seed,
                    "horizon_min": step * timeline.interval,
                    "origin": timeline.times(origins),
                    "y_true": timeline.glucose[origins + step],
                    **dict(zip(columns, estimates[seed, step].T, strict=True)),
                    **lows.get(step, between_horizons),
                }
            )


def _estimates(
    trainings: Sequence[Training], name: str, prepared: Prepared, origins: Rows, every_step: bool
) -> dict[tuple[int, int], Floats]:
    """Return the folds' mean estimates by seed and step, from the shortest models that reach it."""

    def key(training: Training) -> tuple[int, tuple[int, ...]]:
        return training.seed, training.trained.outputs.scored

    estimates: dict[tuple[int, int], Floats] = {}
    for (seed, scored), group in groupby(sorted(trainings, key=key), key):
        folds = [training.trained for training in group]
        mean = np.mean([fold.forecast(prepared, origins, "cpu")[name] for fold in folds], axis=0)
        estimates |= {(seed, step): mean[:, column] for column, step in enumerate(scored)}
        if every_step and folds[0].outputs.steps != scored:
            path = np.mean([fold.paths(prepared, origins, "cpu")[name] for fold in folds], axis=0)
            path = path.clip(min=SENSOR_FAULT_BELOW)
            no_interval = np.full((len(origins), mean.shape[2] - 1), np.nan, np.float32)
            for step, values in zip(folds[0].outputs.steps, path.T, strict=True):
                if step < scored[-1]:
                    estimates.setdefault((seed, step), np.column_stack([values, no_interval]))
    return estimates


def _lows(
    trainings: Sequence[Training], prepared: Prepared, origins: Rows
) -> dict[int, dict[str, np.ndarray]]:
    """Return `p_low` and `low_alert` by step, from the folds' mean chances and thresholds."""
    risks = list({id(one.low_risk): one.low_risk for one in trainings if one.low_risk}.values())
    chances = [risk.chance(prepared, origins) for risk in risks]
    columns = {}
    for step in risks[0].steps if risks else ():
        chance = np.mean([own[step] for own in chances], axis=0)
        threshold = np.mean([risk.thresholds[step] for risk in risks])
        columns[step] = {"p_low": chance, "low_alert": chance >= threshold}
    return columns
