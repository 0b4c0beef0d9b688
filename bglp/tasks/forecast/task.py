"""The settings of conf/task/forecast.yaml, checked against the cohort."""

from collections.abc import Callable, Sequence
from dataclasses import replace
from functools import partial
from typing import Annotated, Any, Literal

import pandas as pd
from pydantic import Field, NonNegativeInt, PositiveInt

from bglp.data.cohort import Cohort, Dataset
from bglp.data.grid import DAY_MIN, Timeline, to_grid
from bglp.data.series import write_series
from bglp.engine.contract import Task, Thinned, Workload
from bglp.engine.revisions import CodeRecord
from bglp.engine.sources import source_files
from bglp.engine.space import Search
from bglp.errors import InputError
from bglp.evaluate.criterion import Criterion
from bglp.evaluate.options import Scoring
from bglp.evaluate.quantiles import PINBALL
from bglp.learners.catalogue import Catalogue
from bglp.prepare.preprocess import Preprocess
from bglp.prepare.splits import Fold, Split
from bglp.stacking.cases import Case, Outputs, RowSettings
from bglp.stacking.graph import Node, outline
from bglp.stacking.own_code import OwnCode
from bglp.stacking.signs import check_signs
from bglp.stacking.stack import Stack
from bglp.tasks.forecast.gridding import GriddedCohort
from bglp.tasks.forecast.inference.pretrained import UnsuitableError, starting_system
from bglp.tasks.forecast.leaving_out import left_out
from bglp.tasks.forecast.options import LowSettings, Names, Quantiles, StartFrom
from bglp.tasks.forecast.people import Characteristics, People
from bglp.tasks.forecast.run_info import Choice, MetricInfo, RunInfo
from bglp.tasks.forecast.training.announcement import announce
from bglp.tasks.forecast.training.context import DriverContext
from bglp.tasks.forecast.training.execution import execute
from bglp.tasks.forecast.training.metric import METRIC, code_of_metric, criterion_of
from bglp.tasks.forecast.training.periods import known_people, periods
from bglp.tasks.forecast.training.plan import Plan
from bglp.tasks.forecast.training.system_set import SystemSet
from bglp.tasks.forecast.training.tuning import Tuned
from bglp.tasks.forecast.training.validation_score import check_metric
from bglp.utils.digest import digest
from bglp.utils.settings import build
from bglp.utils.version import __version__
from bglp.utils.wording import listed

FINEST_INTERVAL = 5

Windows = Annotated[int, Field(ge=100)] | None


class Forecast(Task):
    """The settings of a forecasting run."""

    seed: Annotated[NonNegativeInt, Field(lt=2**30)]
    dataset: dict[str, Any]
    horizons: Annotated[tuple[PositiveInt, ...], Field(min_length=1)]
    interval: Literal[5, 15] | None
    per_person: bool
    seeds: PositiveInt
    outputs: Literal["horizons", "every_step", "path"]
    coverage: Annotated[float, Field(gt=0, lt=1)] | None
    quantiles: Quantiles = ()
    departures: tuple[str, ...] = ()
    training_windows: Windows
    validation_windows: Windows
    leave_out: Names = ()
    people: People = People()
    preprocess: Preprocess
    split: Split
    learner: dict[str, dict[str, Any]]
    models: dict[str, Any] = Field(default_factory=dict)
    winners: dict[str, dict[str, Choice]] = Field(default_factory=dict)
    trainer: dict[str, Any] = Field(default_factory=dict)
    stack: Stack
    tuned: Tuned
    scoring: Scoring
    lows: LowSettings = LowSettings()
    start_from: StartFrom = StartFrom()

    def prepare(
        self,
        budget: str,
        thinned: Sequence[Thinned],
        search: Search,
        cohort: Cohort | None = None,
        people: pd.DataFrame | None = None,
    ) -> Workload:
        """Prepare the run. `cohort` and `people` stand in for `dataset` and `people.path`."""
        systems_of = partial(
            SystemSet.of,
            models=self.models,
            catalogue=Catalogue(self.learner, self.trainer, quantiles=self.quantiles),
            preprocess=self.preprocess,
            search=search,
            winners=self.winners,
        )
        asked = systems_of(self.stack)
        criterion = self._check(asked, search)
        cohort = cohort or build(Dataset, self.dataset, "dataset").load()
        table = Characteristics.of(self.people, cohort.people, people)
        needs = self._needs(asked.nodes)
        gridded = GriddedCohort.of(cohort, needs, self.interval)
        self._check_minutes(asked, gridded.timeline.interval)

        measured = _without_held_levels(cohort, gridded.timeline, needs)
        timeline, left_out_notes = left_out(gridded.timeline, cohort, self.leave_out)
        gridded = replace(
            gridded,
            timeline=replace(timeline, covariates=table.arrays(timeline.patients)),
            notes=[*gridded.notes, *left_out_notes, *table.notes],
        )

        plan, systems, skipped, notes = self._plan(cohort, gridded, systems_of, criterion)
        check_metric(plan)
        nodes = systems.nodes
        own = OwnCode.of(nodes, plan.shape_of, {METRIC: code_of_metric(search.metric)})
        per_person = plan.cases[0].person is not None
        patients = gridded.patients(plan.folds, skipped, plan.scored_among(gridded.censored))
        info = RunInfo(
            bglp_version=__version__,
            experiment=self.experiment,
            dataset=f"{cohort.name} (simulated)" if cohort.simulated else cohort.name,
            simulated=cohort.simulated,
            diabetes_type=cohort.diabetes_type,
            interval_min=plan.timeline.interval,
            split=plan.split.describe(),
            per_person=per_person,
            budget=budget,
            thinned=tuple((t.setting, t.used, t.paper) for t in thinned),
            departures=self.departures,
            coverage=plan.coverage,
            quantiles=plan.quantiles,
            patients=table.describe(patients),
            systems=(),
            graph=outline(plan.systems),
            metric=MetricInfo(name=criterion.name, maximise=criterion.maximise),
            groups=dict(table.groups),
            cautions=(*gridded.cautions, *table.cautions),
            notes=(*gridded.notes, *notes, *own.notes),
        )
        announce(info, plan)
        split_table = periods(plan.timeline, plan.folds)
        known = known_people(cohort, split_table)
        series = partial(write_series, measured, gridded.censored, gridded.test_starts)
        sources = source_files(own.modules)
        context = DriverContext(
            plan, info, split_table, series, known, systems.candidates, self.winners, sources
        )
        code = dict(own.records)
        if plan.start:
            code["start_from"] = CodeRecord(digest(*plan.start_forecasts.values()))
        tags = {"split": plan.split.kind, "per_person": str(per_person).lower()}
        if announced := plan.announced(nodes):
            tags["announced"] = ", ".join(announced)
        return Workload(
            data=plan,
            fingerprint=digest(plan.timeline.fingerprint(), list(map(str, gridded.test_starts))),
            dataset=info.dataset,
            tags=tags,
            execute=partial(execute, context=context),
            modules=own.modules,
            code=code,
            prepare_worker=own.prepare_worker,
        )

    def _check(self, systems: SystemSet, search: Search) -> Criterion:
        """Refuse what can be refused before any data is read. Returns the run's metric."""
        self._check_minutes(systems, self.interval or FINEST_INTERVAL)
        self.scoring.check()
        if self.stack.fit_on == "all_rows" and search.trials:
            raise InputError(
                "stack.fit_on=all_rows leaves a search no held-out data: add search=none"
            )
        if self.stack.fit_on == "all_rows" and self.quantiles:
            raise InputError(
                "stack.fit_on=all_rows leaves no held-out data to calibrate quantiles on: "
                "set stack.fit_on=holdout, or quantiles=[]"
            )
        if search.metric == PINBALL and not self.quantiles:
            raise InputError("search.metric=pinball scores quantiles: set quantiles=[0.1,0.5,0.9]")
        return criterion_of(search.metric, self.scoring)

    def _needs(self, nodes: Sequence[Node]) -> Preprocess:
        """Return a preparation with every input that any node takes, to grid the cohort by."""
        every = [self.preprocess, *(node.preprocess for node in nodes if node.preprocess)]
        needs = self.preprocess.including(every)
        if mixed := [name for one in every for name in one.levels if name in needs.amounts]:
            raise InputError(
                f"{mixed[0]} is an amount to one system and a level to another: "
                "name it in preprocess.amounts wherever it is an input"
            )
        return needs

    def _plan(
        self,
        cohort: Cohort,
        gridded: GriddedCohort,
        systems_of: Callable[..., SystemSet],
        criterion: Criterion,
    ) -> tuple[Plan, SystemSet, dict[str, str], list[str]]:
        """Return the plan, its systems, the reason for each person who is skipped, and notes."""
        timeline, notes = gridded.timeline, []
        steps = sorted({horizon // timeline.interval for horizon in self.horizons})
        split = self.split.settle(timeline, self.per_person, all(gridded.test_starts))
        folds, skipped = split.divide(timeline, steps, gridded.test_starts, self.seed)
        unseen, all_rows = split.kind == "patient_folds", self.stack.fit_on == "all_rows"
        if self.per_person and unseen:
            notes.append(
                "unseen people have no model of their own, so one model is trained for all; "
                "split=last_days trains one per person"
            )
        if all_rows:
            notes.append(
                "stack.fit_on=all_rows trains on the validation period too: there are no "
                "intervals, and validation scores are in-sample"
            )
        cases = self._cases(timeline, folds, steps, self.per_person and not unseen)
        predicted = sorted({step for case in cases for step in case.outputs.steps})
        stack = self.stack.for_unseen_people() if unseen else self.stack
        self._check_winners(split.searched(folds))
        stack = stack if self.start_from.path else stack.without_start()
        systems = systems_of(stack, logged=timeline.logged)
        notes += check_signs(systems.nodes, self.preprocess, timeline.events)
        users = [node.preprocess or self.preprocess for node in systems.nodes if node.from_start]
        try:
            start = starting_system(self.start_from, users, cohort, timeline.interval, predicted)
        except UnsuitableError as cause:
            start = None
            notes.append(f"{cause}, so this run does without it")
            systems = systems_of(stack.without_start(), logged=timeline.logged)
            systems = systems.without_start(str(cause))
        if start and list(start.description.covariates) not in ([], list(timeline.covariates)):
            raise InputError(
                f"start_from.path={self.start_from.path} takes a table of people: set "
                f"people.inputs=[{','.join(start.description.covariates)}]"
            )
        plan = Plan(
            timeline=timeline,
            preprocess=self.preprocess.within(timeline.logged),
            split=split,
            folds=folds,
            cases=cases,
            row_settings=RowSettings(
                stack.fit_on, stack.folds, self.training_windows, self.validation_windows
            ),
            systems=systems.fixed,
            models=systems.models,
            baselines=systems.baselines,
            tunables=systems.tunables,
            tuned=self.tuned,
            criterion=criterion,
            coverage=None if all_rows else self.coverage,
            quantiles=self.quantiles,
            scoring=self.scoring,
            lows=self.lows,
            risks=self.scoring.risks(),
        )
        if start:
            forecasts = start.starting_forecasts(timeline, plan.all_origins(), predicted)
            plan = replace(plan, start=start, start_forecasts=forecasts)
        return plan, systems, skipped, [*notes, *systems.notes]

    def _check_winners(self, folds: Sequence[Fold]) -> None:
        names = [fold.name for fold in folds]
        for system, choices in self.winners.items():
            if set(choices) != set(names):
                raise InputError(
                    f"winners.{system} is for {listed(choices)}, and this run has {listed(names)}: "
                    "keep the split that they were chosen on"
                )

    def _check_minutes(self, systems: SystemSet, interval: int) -> None:
        given = {"horizons": self.horizons, "stack.lags": self.stack.lags, **systems.lags()}
        if self.scoring.every_min:
            given["scoring.every_min"] = (self.scoring.every_min,)
        for setting, values in given.items():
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
            if lacking := [p for fold in folds for p in fold.test if p not in fold.train]:
                raise InputError(
                    f"split.train_days leaves {timeline.patients[lacking[0]]} nothing to learn "
                    "from: raise it, or set per_person=false"
                )
            owners = [(fold.only(p), timeline.patients[p]) for fold in folds for p in fold.test]
        return [
            Case(fold, person, seed, outputs)
            for outputs in all_outputs
            for seed in range(self.seed, self.seed + self.seeds)
            for fold, person in owners
        ]


def _without_held_levels(cohort: Cohort, timeline: Timeline, needs: Preprocess) -> Timeline:
    """Return the timeline with each level only in the slots where it was measured."""
    if not timeline.levels:
        return timeline
    kept = (person for person in cohort.people if person.id in timeline.patients)
    cleaned = tuple(needs.cleaning.clean(person, timeline.interval)[0] for person in kept)
    again = to_grid(Cohort("", cleaned), timeline.interval, levels=needs.levels, hold_min=0)
    return replace(timeline, levels=again.levels)
