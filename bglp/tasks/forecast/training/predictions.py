"""The test forecasts and their metrics, for a group of people at a time. Runs on workers."""

from collections.abc import Collection, Iterator, Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property
from itertools import groupby

import numpy as np
import pandas as pd

from bglp.data.grid import Rows
from bglp.engine.contract import Device, Worker
from bglp.evaluate.quantiles import INTERVAL, estimate_columns, quantile_column
from bglp.evaluate.scored import Scores, before_refit
from bglp.learners.base import Floats
from bglp.stacking.cases import Case
from bglp.stacking.low_risk import LowRisk
from bglp.stacking.trained import Trained
from bglp.tasks.forecast.training.finishing import Finished, by_system
from bglp.tasks.forecast.training.placement import Placement
from bglp.tasks.forecast.training.plan import Plan
from bglp.tasks.forecast.training.validation_score import after_meal

SMOOTHED, TRAINED_ONCE = "y_smoothed", "y_trained_once"
_MOST_ROWS = 600_000
_FEWEST_ORIGINS, _MOST_ORIGINS = 5_000, 100_000
_USUAL_GROUPS = 8
"""How many groups the test people are usually divided into.

It does not follow the number of workers, so that a run gives the same file on any cluster.
"""


@dataclass(frozen=True)
class Group:
    """A job for a worker: some people to forecast, and all that was trained to forecast them."""

    people: Sequence[int]
    finished: Sequence[Finished]
    lows: Mapping[str, LowRisk]
    """The classifier of lows of each fold, by the fold's name."""
    systems: Sequence[str]
    refitted: Collection[str]
    """The refitted systems of the whole run.

    `systems` is the whole run's too, so that every group has the same rows and columns.
    """
    placement: Placement

    @property
    def device(self) -> Device:
        return self.placement.of(node for part in self.finished for node in part.trained.nodes)


def groups_of(
    plan: Plan, finished: Sequence[Finished], lows: Mapping[str, LowRisk], placement: Placement
) -> Iterator[Group]:
    """Divide the test people into neighbours, whose series `Prepared` makes together."""
    systems = list(by_system(finished))
    refitted = {name for part in finished if part.before_refit for name in part.trained.systems}
    origins = plan.scored_counts
    most = min(_MOST_ROWS / plan.rows_an_origin(len(systems)), _MOST_ORIGINS)
    size = min(max(origins.sum() / _USUAL_GROUPS, _FEWEST_ORIGINS), most)
    numbers = (origins.cumsum() - origins) // size
    for _, same in groupby(np.flatnonzero(origins).tolist(), numbers.__getitem__):
        people = list(same)
        own = [part for part in finished if _is_needed(plan, plan.cases[part.case], people)]
        folds = {plan.cases[part.case].fold.name for part in own}
        risks = {fold: risk for fold, risk in lows.items() if fold in folds}
        yield Group(people, own, risks, systems, refitted, placement)


def _is_needed(plan: Plan, case: Case, people: Sequence[int]) -> bool:
    is_for_everyone = case.person is None and _is_first_block(plan, case)
    return is_for_everyone or not case.fold.test.keys().isdisjoint(people)


def _is_first_block(plan: Plan, case: Case) -> bool:
    return plan.is_rolling and case.fold.name == plan.folds[0].name


def forecast_and_score(worker: Worker, group: Group) -> tuple[pd.DataFrame, Scores]:
    """Return the group's rows of predictions.parquet, and their metrics."""
    plan: Plan = worker.data
    table = _Table(plan, group, worker.device).assemble()
    scores = Scores.of(table, plan.scoring, plan.risks, plan.criterion.own)
    only_scored = [SMOOTHED, *(before_refit(quantile_column(level)) for level in plan.quantiles)]
    return table.drop(columns=only_scored, errors="ignore"), scores


@dataclass(frozen=True)
class _Points:
    """The scored points of one system, by seed, horizon, person and origin."""

    seed: Rows
    step: Rows
    person: Rows
    case: Rows
    origin: Rows


@dataclass(frozen=True)
class _Table:
    plan: Plan
    group: Group
    device: str

    def assemble(self) -> pd.DataFrame:
        """Return every system on the same points, one after another."""
        plan, points, systems = self.plan, self._points, self.group.systems
        timeline, targets = plan.timeline, points.origin + points.step

        def for_each_system(columns: Mapping[str, np.ndarray]) -> dict[str, np.ndarray]:
            return {name: np.tile(column, len(systems)) for name, column in columns.items()}

        leading = {
            "seed": points.seed,
            "horizon_min": points.step * timeline.interval,
            "origin": timeline.times(points.origin),
            "y_true": timeline.glucose[targets],
        }
        closing = self._chance_of_a_low() if self.group.lows else {}
        if "carbs" in timeline.events:
            closing["after_meal"] = after_meal(timeline, points.origin)
        if plan.is_rolling:
            blocks = {fold.name: block for block, fold in enumerate(plan.folds, start=1)}
            by_case = np.array([blocks[case.fold.name] for case in plan.cases], np.int32)
            closing["block"] = by_case[points.case]
        if plan.preprocess.smoothers:
            closing[SMOOTHED] = plan.prepared.interpolated[targets]
        people = np.tile(points.person, len(systems))
        columns = {
            "patient": pd.Categorical.from_codes(people, pd.Index(timeline.patients)),
            "system": pd.Categorical(systems, systems).repeat(len(targets)),
            **for_each_system(leading),
            **{name: values.ravel() for name, values in self._estimates().items()},
            **for_each_system(closing),
        }
        return pd.DataFrame(columns, copy=False)

    @cached_property
    def _points(self) -> _Points:
        plan = self.plan
        stretches = sorted(
            (case.seed, step, person, number)
            for number, case in ((n, plan.cases[n]) for n in {p.case for p in self.group.finished})
            for step in case.outputs.scored
            for person in case.fold.test.keys() & self.group.people
        )
        origins = [
            plan.scored_origins(plan.cases[number].fold.test[person], step)
            for _, step, person, number in stretches
        ]
        keys = np.repeat(np.array(stretches, np.int32).T, list(map(len, origins)), axis=1)
        return _Points(*keys, np.concatenate(origins))  # type: ignore[call-arg]

    def _estimates(self) -> dict[str, Floats]:
        """Return the columns that differ between systems, each as (systems, points)."""
        points, group = self._points, self.group
        made_of = estimate_columns(self.plan.quantiles)
        estimates = [name for name in made_of if self.plan.coverage or name not in INTERVAL]
        twice = [name for name in made_of if group.refitted and name not in INTERVAL]
        further = [*map(before_refit, twice), *[TRAINED_ONCE] * self.plan.is_rolling]
        columns = {
            name: np.full((len(group.systems), len(points.origin)), np.nan, np.float32)
            for name in [*estimates, *further]
        }
        for part in group.finished:
            own = np.flatnonzero(points.case == part.case)
            final = self._forecast(part.trained, own)
            # In a fold where a system had no refit, its forecasts before it are its final ones.
            first = self._forecast(part.before_refit, own) if part.before_refit else final
            for system, values in final.items():
                row = group.systems.index(system)
                for name in estimates:
                    columns[name][row, own] = values[:, made_of.index(name)]
                for name in twice if system in group.refitted else ():
                    columns[before_refit(name)][row, own] = first[system][:, made_of.index(name)]
            if _is_first_block(self.plan, case := self.plan.cases[part.case]):
                later = np.setdiff1d(self._within_reach_of(case), own)
                for at, made in ((own, final), (later, self._forecast(part.trained, later))):
                    for system, values in made.items():
                        columns[TRAINED_ONCE][group.systems.index(system), at] = values[:, 0]
        return columns

    def _within_reach_of(self, case: Case) -> Rows:
        """The points, of any block, that this case's systems can forecast."""
        points = self._points
        reached = (points.seed == case.seed) & np.isin(points.step, case.outputs.scored)
        if case.person is not None:
            reached &= np.isin(points.person, list(case.fold.test))
        return np.flatnonzero(reached)

    def _forecast(self, trained: Trained, own: Rows) -> dict[str, Floats]:
        """Return by system a row of estimates for each of these points."""
        if not len(own):
            return {}
        origins, at = np.unique(self._points.origin[own], return_inverse=True)
        column = np.searchsorted(trained.outputs.scored, self._points.step[own])
        device = self.device if self.group.placement.of(trained.nodes) == "gpu" else "cpu"
        made = trained.forecast(self.plan.prepared, origins, device)
        return {system: values[at, column] for system, values in made.items()}

    def _chance_of_a_low(self) -> dict[str, np.ndarray]:
        points = self._points
        chance, alert = np.empty(len(points.step), np.float32), np.empty(len(points.step), bool)
        for fold, risk in self.group.lows.items():
            own = np.flatnonzero(np.isin(points.case, self.plan.cases_of(fold)))
            if not len(own):
                continue
            origins, at = np.unique(points.origin[own], return_inverse=True)
            for step, chances in risk.chance(self.plan.prepared, origins).items():
                is_step = points.step[own] == step
                chance[own[is_step]] = chances[at[is_step]]
                alert[own[is_step]] = chances[at[is_step]] >= risk.thresholds[step]
        return {"p_low": chance, "low_alert": alert}
