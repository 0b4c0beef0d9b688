"""The settings of conf/task/forecast.yaml, checked against the cohort."""

from collections.abc import Iterable, Sequence
from dataclasses import replace
from functools import partial
from typing import Annotated, Any, Literal

from pydantic import Field, NonNegativeInt, PositiveInt

from bglp import __version__
from bglp.data.cohort import Cohort, Dataset
from bglp.data.grid import DAY_MIN, Timeline
from bglp.digest import digest
from bglp.engine.contract import Task, Thinned, Workload
from bglp.engine.space import Search
from bglp.errors import InputError
from bglp.evaluate.options import Scoring
from bglp.prepare.preprocess import Preprocess
from bglp.prepare.splits import Fold, Split
from bglp.results import RunInfo
from bglp.settings import build
from bglp.stacking.cases import Case, Outputs, Regime
from bglp.stacking.graph import Catalogue, outline
from bglp.stacking.stack import Stack
from bglp.tasks.forecast.announcement import announce
from bglp.tasks.forecast.context import Context
from bglp.tasks.forecast.execution import execute
from bglp.tasks.forecast.intake import Intake
from bglp.tasks.forecast.options import Lows, StartFrom
from bglp.tasks.forecast.periods import known_people, periods
from bglp.tasks.forecast.plan import Plan
from bglp.tasks.forecast.preparation import starting_forecasts
from bglp.tasks.forecast.pretrained import UnsuitableError, starting_system, without_start
from bglp.tasks.forecast.tuning import Blueprint, Tuned

FINEST_INTERVAL = 5

Windows = Annotated[int, Field(ge=100)] | None


class Forecast(Task):
    seed: Annotated[NonNegativeInt, Field(lt=2**30)]
    dataset: dict[str, Any]
    horizons: Annotated[tuple[PositiveInt, ...], Field(min_length=1)]
    interval: Literal[5, 15] | None
    per_person: bool
    seeds: PositiveInt
    outputs: Literal["horizons", "every_step", "path"]
    coverage: Annotated[float, Field(gt=0, lt=1)] | None
    departures: tuple[str, ...] = ()
    training_windows: Windows
    validation_windows: Windows
    preprocess: Preprocess
    split: Split
    learner: dict[str, dict[str, Any]]
    stack: Stack
    tuned: Tuned
    scoring: Scoring
    lows: Lows = Lows()
    start_from: StartFrom = StartFrom()

    def prepare(
        self, budget: str, thinned: Sequence[Thinned], search: Search, cohort: Cohort | None = None
    ) -> Workload:
        """Prepare the run on `cohort`, or else on the cohort that `dataset` names."""
        blueprint = Blueprint(Catalogue(self.learner), self.stack)
        self.stack.systems(blueprint.catalogue)  # a wrong one is refused before any data is read
        searched_lags = blueprint.check(search) if search.trials else []
        self._check_minutes(searched_lags, self.interval or FINEST_INTERVAL)
        self.scoring.check()
        if self.stack.fit_on == "all_rows" and search.trials:
            raise InputError(
                "stack.fit_on=all_rows leaves a search no held-out data: add search=none"
            )

        cohort = cohort or build(Dataset, self.dataset, "dataset").load()
        intake = Intake.of(cohort, self.preprocess, self.interval)
        timeline, notes = intake.timeline, list(intake.notes)
        self._check_minutes(searched_lags, timeline.interval)

        steps = sorted({horizon // timeline.interval for horizon in self.horizons})
        split = self.split.settle(timeline, self.per_person, all(intake.test_starts))
        folds, skipped = split.divide(timeline, steps, intake.test_starts, self.seed)
        per_person = self.per_person and split.kind != "patient_folds"
        if self.per_person and not per_person:
            notes.append(
                "unseen people have no model of their own, so one model is trained for all; "
                "split=last_days trains one per person"
            )
        stack = self.stack.for_unseen_people() if split.kind == "patient_folds" else self.stack
        cases = self._cases(timeline, folds, steps, per_person)
        predicted = sorted({step for case in cases for step in case.outputs.steps})
        try:
            start = starting_system(self.start_from, stack, cohort, timeline.interval, predicted)
        except UnsuitableError as cause:
            start = None
            notes.append(f"{cause}, so this run does without it")
        blueprint = replace(blueprint, stack=stack if start else without_start(stack))
        systems = blueprint.stack.systems(blueprint.catalogue)
        coverage = self.coverage
        if self.stack.fit_on == "all_rows":
            coverage = None
            notes.append(
                "stack.fit_on=all_rows trains on the validation period too: there are no "
                "intervals, and validation scores are in-sample"
            )
        logged = {*timeline.events, *timeline.levels}
        inputs = tuple(name for name in self.preprocess.inputs if name in logged)
        amounts = tuple(name for name in self.preprocess.amounts if name in logged)
        plan = Plan(
            timeline=timeline,
            preprocess=self.preprocess.model_copy(update={"inputs": inputs, "amounts": amounts}),
            split=split,
            folds=folds,
            cases=cases,
            regime=Regime(
                self.stack.fit_on, self.stack.folds, self.training_windows, self.validation_windows
            ),
            systems=systems,
            blueprint=blueprint,
            tuned=self.tuned,
            coverage=coverage,
            scoring=self.scoring,
            lows=self.lows,
        )
        if start:
            forecasts = starting_forecasts(start, timeline, plan.all_origins(), predicted)
            plan = replace(plan, start=start, start_forecasts=forecasts)
        info = RunInfo(
            bglp_version=__version__,
            experiment=self.experiment,
            dataset=f"{cohort.name} (simulated)" if cohort.simulated else cohort.name,
            simulated=cohort.simulated,
            diabetes_type=cohort.diabetes_type,
            interval_min=timeline.interval,
            split=split.describe(),
            per_person=per_person,
            budget=budget,
            thinned=tuple((t.setting, t.used, t.paper) for t in thinned),
            departures=self.departures,
            coverage=coverage,
            patients=intake.patients(folds, skipped, plan.scored_rows()),
            systems=(),
            graph=outline(systems),
            notes=tuple(notes),
        )
        announce(info, plan, search)
        split_table = periods(timeline, folds)
        context = Context(plan, info, split_table, known_people(cohort, split_table))
        return Workload(
            data=plan,
            fingerprint=digest(timeline.fingerprint(), list(map(str, intake.test_starts))),
            dataset=info.dataset,
            tags={"split": split.kind, "per_person": str(per_person).lower()},
            execute=partial(execute, context=context),
        )

    def _check_minutes(self, searched_lags: Iterable[int], interval: int) -> None:
        spans = {
            "horizons": self.horizons,
            "stack.lags": self.stack.lags,
            "search.space.lags": searched_lags,
        }
        for setting, values in spans.items():
            for minutes in values:
                if minutes % interval:
                    raise InputError(
                        f"{setting}: {minutes} minutes is no multiple of the "
                        f"{interval}-minute interval"
                    )
                if minutes > DAY_MIN:
                    raise InputError(f"{setting}: {minutes} minutes is more than a day")

    def _cases(
        self, timeline: Timeline, folds: Sequence[Fold], steps: Sequence[int], per_person: bool
    ) -> list[Case]:
        all_outputs = [Outputs(tuple(steps), tuple(steps))]
        if self.outputs == "every_step":
            all_outputs = [Outputs(tuple(range(1, step + 1)), (step,)) for step in steps]
        if self.outputs == "path":
            all_outputs = [Outputs(tuple(range(1, max(steps) + 1)), tuple(steps))]
        owners: list[tuple[Fold, str | None]] = [(fold, None) for fold in folds]
        if per_person:
            owners = [(fold.only(p), timeline.patients[p]) for fold in folds for p in fold.test]
        return [
            Case(fold, person, seed, outputs)
            for outputs in all_outputs
            for seed in range(self.seed, self.seed + self.seeds)
            for fold, person in owners
        ]
