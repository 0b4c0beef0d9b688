"""The settings of conf/task/forecast.yaml, checked against the cohort."""

from collections.abc import Mapping, Sequence
from dataclasses import replace
from functools import partial
from typing import Annotated, Any, Literal

from pydantic import Field, NonNegativeInt, PositiveInt

from bglp.data.cohort import Cohort, Dataset
from bglp.data.grid import DAY_MIN, Timeline
from bglp.engine.contract import Task, Thinned, Workload
from bglp.engine.space import Search
from bglp.errors import InputError
from bglp.evaluate.options import Scoring
from bglp.learners.catalogue import Catalogue
from bglp.prepare.preprocess import Preprocess
from bglp.prepare.splits import Fold, Split
from bglp.stacking.cases import Case, Outputs, RowSettings
from bglp.stacking.graph import in_order, outline
from bglp.stacking.own_models import check_own_models
from bglp.stacking.stack import Stack
from bglp.tasks.forecast.gridding import GriddedCohort
from bglp.tasks.forecast.inference.preparation import starting_forecasts
from bglp.tasks.forecast.inference.pretrained import UnsuitableError, starting_system, without_start
from bglp.tasks.forecast.options import Lows, StartFrom
from bglp.tasks.forecast.run_info import RunInfo
from bglp.tasks.forecast.training.announcement import announce
from bglp.tasks.forecast.training.context import Context
from bglp.tasks.forecast.training.execution import execute
from bglp.tasks.forecast.training.periods import known_people, periods
from bglp.tasks.forecast.training.plan import Plan
from bglp.tasks.forecast.training.tuning import GraphBuilder, Tuned
from bglp.utils.digest import digest
from bglp.utils.settings import build
from bglp.utils.version import __version__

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
    models: dict[str, Any] = Field(default_factory=dict)
    trainer: dict[str, Any] = Field(default_factory=dict)
    stack: Stack
    tuned: Tuned
    scoring: Scoring
    lows: Lows = Lows()
    start_from: StartFrom = StartFrom()

    def prepare(
        self, budget: str, thinned: Sequence[Thinned], search: Search, cohort: Cohort | None = None
    ) -> Workload:
        """Prepare the run on `cohort`, or else on the cohort that `dataset` names."""
        catalogue = Catalogue(self.learner, self.trainer)
        builder = GraphBuilder(catalogue, self.stack, self.preprocess)
        lags = self._check(builder, search)
        cohort = cohort or build(Dataset, self.dataset, "dataset").load()
        needs = self.preprocess.including(builder.preparations(search) if search.trials else ())
        gridded = GriddedCohort.of(cohort, needs, self.interval)
        self._check_minutes(lags, gridded.timeline.interval)

        plan, skipped, notes = self._plan(cohort, gridded, catalogue)
        candidates = plan.builder.candidates(search) if search.trials else []
        nodes = in_order([*plan.systems, *candidates])
        notes += check_own_models(nodes, plan.shape_of)
        per_person = plan.cases[0].person is not None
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
            patients=gridded.patients(plan.folds, skipped, plan.scored_rows()),
            systems=(),
            graph=outline(plan.systems),
            notes=(*gridded.notes, *notes),
        )
        announce(info, plan, search)
        split_table = periods(plan.timeline, plan.folds)
        known = known_people(cohort, split_table)
        context = Context(plan, info, split_table, known, candidates, search.may_prune)
        own = [node for node in nodes if node.code.parts or node.code.unknown]
        code = {node.kind: node.code.digest for node in own}
        if plan.start:
            code["start_from"] = digest(*plan.start_forecasts.values())
        return Workload(
            data=plan,
            fingerprint=digest(plan.timeline.fingerprint(), list(map(str, gridded.test_starts))),
            dataset=info.dataset,
            tags={"split": plan.split.kind, "per_person": str(per_person).lower()},
            execute=partial(execute, context=context),
            modules=sorted({module for node in own for module in node.code.modules}),
            code=code,
        )

    def _check(self, builder: GraphBuilder, search: Search) -> dict[str, Sequence[int]]:
        """Refuse what can be refused before any data is read. Returns the lags, by setting."""
        systems = self.stack.systems(builder.catalogue)
        lags: dict[str, Sequence[int]] = {"stack.lags": self.stack.lags}
        lags["search.space.lags"] = builder.check(search) if search.trials else []
        for node in self.stack.own_systems(self.models, self.trainer, systems):
            lags[f"models.{node.name}.lag_min"] = [node.lag_min or 0]
        self._check_minutes(lags, self.interval or FINEST_INTERVAL)
        self.scoring.check()
        if self.stack.fit_on == "all_rows" and search.trials:
            raise InputError(
                "stack.fit_on=all_rows leaves a search no held-out data: add search=none"
            )
        return lags

    def _plan(
        self, cohort: Cohort, gridded: GriddedCohort, catalogue: Catalogue
    ) -> tuple[Plan, dict[str, str], list[str]]:
        """Return the plan, the reason for each person that the split skips, and notes."""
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
        try:
            start = starting_system(self.start_from, stack, cohort, timeline.interval, predicted)
        except UnsuitableError as cause:
            start = None
            notes.append(f"{cause}, so this run does without it")
        stack = stack if start else without_start(stack)
        systems = stack.systems(catalogue)
        models = stack.own_systems(self.models, self.trainer, systems)
        preprocess = self.preprocess.within(timeline.logged)
        plan = Plan(
            timeline=timeline,
            preprocess=preprocess,
            split=split,
            folds=folds,
            cases=cases,
            row_settings=RowSettings(
                stack.fit_on, stack.folds, self.training_windows, self.validation_windows
            ),
            systems=[*systems, *models],
            own_models=[node.name for node in models],
            builder=GraphBuilder(catalogue, stack, preprocess, timeline.logged),
            tuned=self.tuned,
            coverage=None if all_rows else self.coverage,
            scoring=self.scoring,
            lows=self.lows,
        )
        if start:
            forecasts = starting_forecasts(start, timeline, plan.all_origins(), predicted)
            plan = replace(plan, start=start, start_forecasts=forecasts)
        return plan, skipped, notes

    def _check_minutes(self, lags: Mapping[str, Sequence[int]], interval: int) -> None:
        for setting, values in {"horizons": self.horizons, **lags}.items():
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
