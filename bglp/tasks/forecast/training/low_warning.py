"""Each fold's classifier of lows, and its alert thresholds. Runs on workers."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from math import ceil
from typing import TypeVar

import numpy as np

from bglp.data.grid import Rows
from bglp.engine.contract import Worker
from bglp.evaluate.lows import tally
from bglp.evaluate.panels import Panel
from bglp.learners.base import Floats
from bglp.prepare.splits import Fold
from bglp.stacking.cases import thin
from bglp.stacking.low_risk import LowExamples, LowRisk
from bglp.tasks.forecast.training.plan import Plan
from bglp.utils.memory import release_freed_memory

MOST_PEOPLE = 100
_MOST_SLOTS = 1_000_000
"""In a cohort of more slots than this, the classifier learns from a sample of people and rows."""
_CANDIDATES = np.geomspace(0.95, 0.002, 120)
_NEAR_MG_DL = 50
"""Rows further than this above the limit are sampled ever more thinly."""

PersonExamples = TypeVar("PersonExamples")
FoldResult = TypeVar("FoldResult")


def fit_lows(worker: Worker, folds: Sequence[Fold]) -> dict[str, LowRisk]:
    """Return a classifier for each of these folds, by its name."""
    return fit_by_fold(worker.data, folds, _LowsOfPerson.of, _fit, MOST_PEOPLE)


def fit_by_fold(
    plan: Plan,
    folds: Sequence[Fold],
    examples_of: Callable[[Plan, Fold, int], PersonExamples],
    fit: Callable[[Plan, Fold, Sequence[PersonExamples]], FoldResult],
    most_people: int,
) -> dict[str, FoldResult]:
    """Return by fold what `fit` makes of the examples of a sample of its people."""
    order = np.random.default_rng(0).permutation(len(plan.timeline.patients)).tolist()
    examples: dict[int, PersonExamples] = {}
    fitted = {}
    for fold in folds:
        if plan.is_rolling:  # in other splits, a person's periods are the same in every fold
            examples = {}
        people = sorted([person for person in order if person in fold.train][:most_people])
        examples = {p: examples.get(p) or examples_of(plan, fold, p) for p in people}
        fitted[fold.name] = fit(plan, fold, list(examples.values()))
    examples.clear()
    release_freed_memory()
    return fitted


@dataclass(frozen=True)
class _LowsOfPerson:
    train: LowExamples
    validation: LowExamples
    validation_origins: Rows

    @classmethod
    def of(cls, plan: Plan, fold: Fold, person: int) -> "_LowsOfPerson":
        train, validation = (
            plan.timeline.origins(part[person], plan.steps)
            for part in (fold.train, fold.validation)
        )
        slots = np.diff(plan.timeline.bounds)
        share = _MOST_SLOTS / (slots.mean() * min(len(slots), MOST_PEOPLE))
        # False alarms are counted on consecutive readings, so validation rows cannot be thinned.
        train = thin(train, ceil(share * len(train)))
        validation = validation[: ceil(share * len(validation))]
        both = LowExamples.of(plan.prepared, np.concatenate([train, validation]), plan.steps)
        is_train = np.arange(len(both.inputs)) < len(train)
        return cls(both.take(is_train), both.take(~is_train), validation)


def _fit(plan: Plan, fold: Fold, people: Sequence[_LowsOfPerson]) -> LowRisk:
    settings, limit, seed = plan.lows, plan.scoring.low_below, plan.cases[0].seed
    parts = [person.train for person in people]
    glucose = np.concatenate([part.glucose for part in parts])
    validation = LowExamples.joined([person.validation for person in people])
    if len(glucose) > settings.training_windows:
        # Chosen by the present level alone, which leaves the chance at each level as it was.
        weight = np.maximum((glucose - limit) / _NEAR_MG_DL, 1.0, dtype=float) ** -3
        chosen = np.random.default_rng(seed).choice(
            len(weight), settings.training_windows, replace=False, p=weight / weight.sum()
        )
        ends = np.cumsum([len(part.glucose) for part in parts])
        kept = np.split(np.isin(np.arange(len(glucose)), chosen), ends[:-1])
        parts = [part.take(own) for part, own in zip(parts, kept, strict=True)]
    train = LowExamples.joined(parts)
    risk = LowRisk.fit(train, validation, plan.steps, limit, settings.trees, seed)
    chances = [risk.chance_from(person.validation.inputs) for person in people]
    origins = [person.validation_origins for person in people]
    thresholds = {
        step: _threshold(plan, step, origins, [own[step] for own in chances]) for step in plan.steps
    }
    return replace(risk, thresholds=thresholds)


def _threshold(plan: Plan, step: int, origins: Sequence[Rows], chances: Sequence[Floats]) -> float:
    """Return the lowest alert threshold at and above which false alarms keep to the wanted rate."""
    timeline = plan.timeline
    false_alarms, days = np.zeros(len(_CANDIDATES)), 0.0
    for rows, chance in zip(origins, chances, strict=True):
        if len(rows):
            truth = timeline.glucose[rows + step]
            panel = Panel(rows, "", step * timeline.interval, timeline.minute[rows], truth, chance)
            found = tally(panel, chance >= _CANDIDATES[:, None], plan.scoring)
            false_alarms, days = false_alarms + found.false_alarms, days + found.days
    allowed = np.maximum.accumulate(false_alarms) <= plan.lows.false_alarms_per_day * days
    return float(_CANDIDATES[allowed].min(initial=_CANDIDATES[0]))
