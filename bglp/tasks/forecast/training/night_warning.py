"""Each fold's classifier of the night, and its chances for the test nights. Runs on workers."""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, replace
from itertools import chain
from typing import Self

import numpy as np
import pandas as pd

from bglp.data.grid import DAY_MIN, Rows
from bglp.engine.contract import Worker
from bglp.prepare.nights import Night, PersonNights
from bglp.prepare.splits import Fold
from bglp.stacking.logistic import fit_logistic
from bglp.stacking.low_risk import LowExamples
from bglp.stacking.night_risk import (
    FEWEST_TRAINING_NIGHTS,
    FEWEST_VALIDATION_NIGHTS,
    RULES,
    NightRisk,
    forecast_nights,
    rule_scores,
)
from bglp.tasks.forecast.run_info import NightFold
from bglp.tasks.forecast.training.low_warning import MOST_PEOPLE, fit_by_fold
from bglp.tasks.forecast.training.plan import Plan

_NEAR_BEDTIME = range(-60, 61, 30)
_AROUND_THE_CLOCK = sorted({*range(-DAY_MIN // 2, DAY_MIN // 2, 60), *range(-180, 181, 30)})
"""The starts, in minutes from bedtime, of the night-long spells that the classifier learns from.

Nights alone would be too few.
"""
_DAYS_TO_READ, _DAYS_TO_LEARN_FROM = 10_000, 2_400
"""In a cohort of more days than these, a sample of people is read, and then of their spells."""
_TREES = 160
_RULE_FIRMNESS = 1.0
_PEOPLE_A_JOB = 20


@dataclass(frozen=True)
class FittedNight:
    """One fold's classifier of the night, and what it learned from."""

    info: NightFold
    risk: NightRisk | None
    """The classifier, or None if the fold has too few nights."""


@dataclass(frozen=True)
class Nights:
    """A run's classifiers of the night, and their chances for the test nights."""

    night: Night
    fitted: Mapping[str, FittedNight]
    """Each fold's classifier, by the fold's name."""
    tables: Sequence[pd.DataFrame]
    """The test nights, as `write_nights` takes them."""


def night_of(plan: Plan) -> Night:
    lows, scoring = plan.lows, plan.scoring
    assert lows.bedtime_hour is not None
    return Night(lows.bedtime_hour, lows.night_hours, scoring.low_below, scoring.low_minutes)


def fit_nights(worker: Worker, folds: Sequence[Fold]) -> dict[str, FittedNight]:
    """Return a classifier for each of these folds, by its name."""
    plan: Plan = worker.data
    return fit_by_fold(plan, folds, _NightsOfPerson.of, _fit, _sample_size(plan)[0])


@dataclass(frozen=True)
class NightJob:
    """A job for a worker: to forecast the test nights of a few people of one fold."""

    risk: NightRisk
    test: Mapping[int, slice]


def night_jobs(plan: Plan, fitted: Mapping[str, FittedNight]) -> Iterator[NightJob]:
    for fold in plan.folds:
        if risk := fitted[fold.name].risk:
            spans = list(fold.test.items())
            for first in range(0, len(spans), _PEOPLE_A_JOB):
                yield NightJob(risk, dict(spans[first : first + _PEOPLE_A_JOB]))


def forecast_test_nights(worker: Worker, job: NightJob) -> pd.DataFrame:
    """Return the scored nights whose bedtime is in these test periods."""
    timeline, tables = worker.data.timeline, []
    for person, span in job.test.items():
        nights = PersonNights.of(timeline, person, job.risk.night)
        table = forecast_nights([job.risk], nights, nights.scored(span))
        tables.append(table.assign(patient=timeline.patients[person]))
    return pd.concat(tables, ignore_index=True)


@dataclass(frozen=True)
class _NightsOfPerson:
    train: LowExamples
    validation: LowExamples
    for_rules: pd.DataFrame
    """The rules' scores and `had_low`, near the bedtimes of both periods."""
    had_low: tuple[np.ndarray, np.ndarray]
    """Whether each training night had a low, and whether each validation night did."""

    @classmethod
    def of(cls, plan: Plan, fold: Fold, person: int) -> Self:
        night = night_of(plan)
        # An input that never varied in training is ignored ever after.
        nights = PersonNights.of(plan.timeline, person, night, plan.preprocess.hidden)
        periods = fold.train[person], fold.validation[person]

        def had_low(starts: Rows) -> np.ndarray:
            return nights.lowest(starts) < night.low_below

        train = nights.within(periods[0], _AROUND_THE_CLOCK)
        train = train[np.random.default_rng(person).random(len(train)) < _sample_size(plan)[1]]
        near = [nights.within(span, _NEAR_BEDTIME) for span in periods]
        starts, for_rules = np.concatenate([train, near[1]]), np.concatenate(near)
        both = LowExamples(
            nights.inputs(starts), nights.last_reading(starts), nights.lowest(starts)[:, None]
        )
        is_train = np.arange(len(starts)) < len(train)
        return cls(
            both.take(is_train),
            both.take(~is_train),
            pd.DataFrame({**rule_scores(nights, for_rules), "had_low": had_low(for_rules)}),
            (had_low(nights.within(periods[0])), had_low(nights.within(periods[1]))),
        )


def _sample_size(plan: Plan) -> tuple[int, float]:
    """How many people to learn from, and what share of their spells."""
    days = np.diff(plan.timeline.bounds) / plan.timeline.day
    people = min(max(MOST_PEOPLE, int(_DAYS_TO_READ / days.mean())), len(days))
    # By the first fold alone, so that a person's examples are the same in every fold.
    slots = np.mean([span.stop - span.start for span in plan.folds[0].train.values()])
    return people, float(_DAYS_TO_LEARN_FROM * plan.timeline.day / (people * slots))


def _fit(plan: Plan, fold: Fold, people: Sequence[_NightsOfPerson]) -> FittedNight:
    trained, validated = (list(chain(*(p.had_low[part] for p in people))) for part in (0, 1))
    info = NightFold(
        fold=fold.name,
        training_nights=len(trained),
        training_lows=int(sum(trained)),
        validation_nights=len(validated),
        validation_lows=int(sum(validated)),
    )
    if len(trained) < FEWEST_TRAINING_NIGHTS or len(validated) < FEWEST_VALIDATION_NIGHTS:
        return FittedNight(info, None)
    night, seed = night_of(plan), plan.cases[0].seed
    step = night.minutes // plan.timeline.interval
    train = LowExamples.joined([person.train for person in people])
    validation = LowExamples.joined([person.validation for person in people])
    table = pd.concat([person.for_rules for person in people])
    rules = {
        name: fit_logistic(table[[name]].to_numpy(), table["had_low"].to_numpy(), _RULE_FIRMNESS)
        for name in RULES
    }
    risk = NightRisk.fit(
        train, validation, [step], night.low_below, _TREES, seed, night=night, rules=rules
    )
    # For a calibrated chance, its mean is the threshold with the most sensitivity plus specificity.
    # A search among a few validation lows would find that one only with much noise.
    threshold = float(risk.chance_from(validation.inputs)[step].mean())
    info = info.model_copy(update={"threshold": threshold})
    return FittedNight(info, replace(risk, thresholds={step: threshold}))
