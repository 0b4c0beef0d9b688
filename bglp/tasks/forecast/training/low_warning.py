"""Each fold's classifier of lows, and its alert thresholds. Runs on workers."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace

import numpy as np

from bglp.data.grid import Rows
from bglp.engine.contract import Worker
from bglp.evaluate.lows import tally
from bglp.evaluate.panels import Panel
from bglp.learners.base import Floats
from bglp.prepare.splits import Fold
from bglp.stacking.low_risk import LowExamples, LowRisk
from bglp.tasks.forecast.training.plan import Plan

_MOST_PEOPLE = 100
"""Of a larger cohort, the classifier learns from a sample."""
_CANDIDATES = np.geomspace(0.95, 0.002, 120)
_NEAR_MG_DL = 50
"""Rows further than this above the limit are sampled ever more thinly."""


@dataclass(frozen=True)
class FoldLows:
    fold: str
    risk: LowRisk
    origins: Rows
    chances: Mapping[int, Floats]
    """By step, at the fold's test origins."""


def fit_lows(worker: Worker, folds: Sequence[Fold]) -> list[FoldLows]:
    """Fit a classifier for each of these folds, and apply it to the fold's test points."""
    plan: Plan = worker.data
    # A person's periods are the same in every fold that learns from them.
    examples: dict[int, _Person] = {}
    results = []
    for fold in folds:
        people = _sample(plan, fold)
        examples = {p: examples.get(p) or _Person.of(plan, fold, p) for p in people}
        risk = _fit(plan, list(examples.values()))
        scored = [plan.scored_origins(span, n) for span in fold.test.values() for n in plan.steps]
        origins = np.unique(np.concatenate(scored))
        results.append(FoldLows(fold.name, risk, origins, risk.chance(plan.prepared, origins)))
    return results


@dataclass(frozen=True)
class _Person:
    train: LowExamples
    validation: LowExamples
    validation_origins: Rows

    @classmethod
    def of(cls, plan: Plan, fold: Fold, person: int) -> "_Person":
        train, validation = (
            plan.timeline.origins(part[person], plan.steps)
            for part in (fold.train, fold.validation)
        )
        both = LowExamples.of(plan.prepared, np.concatenate([train, validation]), plan.steps)
        is_train = np.arange(len(both.inputs)) < len(train)
        return cls(both.take(is_train), both.take(~is_train), validation)


def _sample(plan: Plan, fold: Fold) -> list[int]:
    order = np.random.default_rng(0).permutation(len(plan.timeline.patients)).tolist()
    return sorted([person for person in order if person in fold.train][:_MOST_PEOPLE])


def _fit(plan: Plan, people: Sequence[_Person]) -> LowRisk:
    settings, limit, seed = plan.lows, plan.scoring.low_below, plan.cases[0].seed
    train = LowExamples.joined([person.train for person in people])
    validation = LowExamples.joined([person.validation for person in people])
    if len(train.inputs) > settings.training_windows:
        # Chosen by the present level alone, which leaves the chance at each level as it was.
        weight = np.maximum((train.glucose - limit) / _NEAR_MG_DL, 1.0, dtype=float) ** -3
        chosen = np.random.default_rng(seed).choice(
            len(weight), settings.training_windows, replace=False, p=weight / weight.sum()
        )
        train = train.take(np.sort(chosen))
    risk = LowRisk.fit(train, validation, plan.steps, limit, settings.trees, seed)
    chances = [risk.chance_from(person.validation.inputs) for person in people]
    origins = [person.validation_origins for person in people]
    thresholds = {
        step: _threshold(plan, step, origins, [own[step] for own in chances]) for step in plan.steps
    }
    return replace(risk, thresholds=thresholds)


def _threshold(plan: Plan, step: int, origins: Sequence[Rows], chances: Sequence[Floats]) -> float:
    """The lowest that keeps to the rate of false alarms, as all above it must too."""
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
