"""Which inputs systems rely on, and how they respond to insulin and meals. Runs on workers."""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, fields, replace
from functools import cached_property, partial
from typing import Any, Literal, Self

import numpy as np

from bglp.data.grid import Rows, Timeline
from bglp.learners.base import Floats
from bglp.prepare.prepared import Prepared
from bglp.prepare.preprocess import Preprocess
from bglp.prepare.slot_values import SlotValues
from bglp.stacking.cases import Case, thin
from bglp.stacking.trained import Trained
from bglp.tasks.forecast.inference.forecaster import Alteration, unaltered
from bglp.tasks.forecast.run_info import Reliance, Response
from bglp.tasks.forecast.training.plan import Plan

GLUCOSE_WINDOW = "glucose window"
ADDED: Mapping[Literal["bolus", "carbs"], float] = {"bolus": 2.0, "carbs": 20.0}
ADDED_BEFORE_MIN = 15
_MOST_PEOPLE = 8
_MOST_ORIGINS = 200
_MOST_OTHERS = 4
_APART_MIN = 7 * 60
"""The time between added events, which lets each fade before the next."""


def examine(
    plan: Plan, case: Case, trained: Trained, device: str
) -> tuple[list[Reliance], list[Response]]:
    """Measure the case's systems on those of its test people who are in the run's sample."""
    # A member that takes a history may be slow, and each alteration would ask it again.
    quick = {k: v for k, v in trained.systems.items() if not (v and v.contains_history)}
    trained = replace(trained, systems=quick)
    if not trained.nodes:
        return [], []
    tested = np.array(sorted(person for fold in plan.kept_folds for person in fold.test))
    people = set(thin(tested, _MOST_PEOPLE).tolist()) & set(case.fold.test)
    reliance: list[Reliance] = []
    responses: list[Response] = []
    for person in sorted(people) if case.seed == plan.cases[0].seed and plan.is_kept(case) else ():
        origins = plan.timeline.origins(case.fold.test[person], case.outputs.scored)
        if len(origins):
            alone, first = plan.timeline.alone(person), plan.timeline.bounds[person]
            probe = _Probe(plan, trained, device, alone)
            reliance += probe.reliance(thin(origins, _MOST_ORIGINS) - first, list(case.fold.train))
            responses += probe.responses(origins - first)
    return reliance, responses


@dataclass(frozen=True)
class _Probe:
    plan: Plan
    trained: Trained
    device: str
    timeline: Timeline
    """The timeline of the one person who is examined."""

    def reliance(self, origins: Rows, trained_on: Sequence[int]) -> Iterator[Reliance]:
        truth = self.timeline.glucose[origins[:, None] + np.array(self.trained.outputs.scored)]

        def rmse(prepared: Prepared) -> dict[tuple[str, int], float]:
            made = self._forecasts(prepared, origins)
            columns = dict(zip(self._horizons, truth.T, strict=True))
            return {k: float(np.sqrt(np.mean((f - columns[k[1]]) ** 2))) for k, f in made.items()}

        usual = rmse(self._prepare(self.timeline, origins))
        for name, versions in self._alterations(origins, trained_on):
            errors = [rmse(version) for version in versions]
            for (system, horizon), error in usual.items():
                increase = float(np.mean([own[system, horizon] for own in errors])) - error
                yield Reliance(
                    system=system, horizon_min=horizon, input=name, rmse_increase=increase
                )

    def responses(self, origins: Rows) -> Iterator[Response]:
        timeline = self.timeline
        kinds = [k for k in ADDED if k in self._signals and timeline.events[k].any()]
        if not kinds:
            return
        origins = origins[(origins - origins[0]) % (_APART_MIN // timeline.interval) == 0]
        usual = self._forecasts(self._prepare(timeline, origins), origins)
        for kind in kinds:
            amounts = timeline.events[kind].copy()
            amounts[origins - ADDED_BEFORE_MIN // timeline.interval] += ADDED[kind]
            made = self._forecasts(self._prepare(self._with(kind, amounts), origins), origins)
            for (system, horizon), forecast in made.items():
                change = forecast - usual[system, horizon]
                yield Response(
                    system=system,
                    horizon_min=horizon,
                    input=kind,
                    amount=ADDED[kind],
                    mean_change=float(change.mean()),
                    share_expected=float(np.mean(change < 0 if kind == "bolus" else change > 0)),
                )

    @cached_property
    def _own(self) -> Prepared:
        """Kept, so that the features are not computed again for each one that is shuffled."""
        return Prepared.of(self.timeline, self.plan.preprocess)

    @property
    def _horizons(self) -> list[int]:
        return [step * self.timeline.interval for step in self.trained.outputs.scored]

    @property
    def _needs(self) -> Preprocess:
        """The inputs and features of every node, and of the systems that the run started from."""
        settings, start = [node.preprocess for node in self.trained.nodes], self.plan.start
        while start is not None:
            settings.append(start.needs)
            start = start.start
        return self.plan.preprocess.including(settings)

    @property
    def _signals(self) -> list[str]:
        wanted = (*self._needs.wanted_events, *self._needs.signals)
        return [name for name in wanted if name in self.timeline.logged]

    def _alterations(
        self, origins: Rows, trained_on: Sequence[int]
    ) -> Iterator[tuple[str, list[Prepared]]]:
        """Yield each input's name, and data in which it comes from other moments or people."""
        others = np.random.default_rng(0).permutation(origins)
        alterations: dict[str, Alteration] = {}
        alterations[GLUCOSE_WINDOW] = partial(_OtherWindows.like, others=others)
        for name in self._needs.features:
            if name not in ("on_board", "background", "signals"):  # these go with their signals
                alterations[name] = partial(_OtherFeature.like, others=others, name=name)
        for name, alter in alterations.items():
            yield name, [self._prepare(self.timeline, origins, alter)]
        for name in self._signals:
            timelines = (self._with(name, other) for other in self._other_series(name, trained_on))
            yield name, [self._prepare(timeline, origins) for timeline in timelines]

    def _with(self, name: str, values: Floats) -> Timeline:
        """The person's timeline with other values of one signal."""
        timeline = self.timeline
        if name in timeline.levels:
            return replace(timeline, levels={**timeline.levels, name: values})
        return replace(timeline, events={**timeline.events, name: values})

    def _other_series(self, name: str, trained_on: Sequence[int]) -> list[Floats]:
        """Return series to put in place of a signal: usually the signal itself, some hours later.

        If it differs mostly between people, as weight does, that would change nothing, so the
        series are then those of a few other people, from low to high.
        """
        whole = self.plan.timeline
        series = {**whole.events, **whole.levels}[name]
        theirs = [
            values
            for own in map(whole.person, thin(np.array(trained_on), 100))
            if len(values := series[own][~np.isnan(series[own] + whole.glucose[own])])
        ]
        means = np.array([values.mean() for values in theirs])
        if len(theirs) < 2 or means.var() <= np.mean([values.var() for values in theirs]):
            own_series = {**self.timeline.events, **self.timeline.levels}[name]
            return [np.roll(own_series, _APART_MIN // whole.interval)]
        parts = np.array_split(np.argsort(means), min(_MOST_OTHERS, len(means)))
        return [np.resize(theirs[x[len(x) // 2]], len(self.timeline.glucose)) for x in parts]

    def _prepare(
        self, timeline: Timeline, origins: Rows, alter: Alteration = unaltered
    ) -> Prepared:
        is_own = timeline is self.timeline
        plain = self._own if is_own else Prepared.of(timeline, self.plan.preprocess)
        prepared, start = alter(plain), self.plan.start
        if start is None:
            return prepared
        steps = self.trained.outputs.steps
        return replace(prepared, start=start.starting_forecasts(timeline, origins, steps, alter))

    def _forecasts(self, prepared: Prepared, origins: Rows) -> dict[tuple[str, int], Floats]:
        paths = self.trained.paths(prepared, origins, self.device)
        return {
            (system, horizon): path[:, column]
            for system, path in paths.items()
            for horizon, column in zip(self._horizons, self.trained.outputs.columns, strict=True)
            if self.trained.systems[system]
        }


@dataclass(frozen=True, kw_only=True)
class _Shuffled(Prepared):
    others: Rows
    """For each origin, the one that it takes an input from."""

    @classmethod
    def like(cls, prepared: Prepared, **own: Any) -> Self:
        same = {field.name: getattr(prepared, field.name) for field in fields(prepared)}
        return cls(**same, **own)


class _OtherWindows(_Shuffled):
    """Data in which each origin keeps its last reading, but has another's course up to it."""

    def windows(self, origins: Rows, lag_min: int, training: bool = False) -> Floats:
        own, other = (Prepared.windows(self, rows, lag_min) for rows in (origins, self.others))
        shift = 0 if self.settings.differencing else own[:, -1:, 0] - other[:, -1:, 0]
        own[..., 0] = other[..., 0] + shift
        return own


@dataclass(frozen=True, kw_only=True)
class _OtherFeature(_Shuffled):
    """Data in which each origin has another origin's values of the feature called `name`."""

    name: str

    def _pick(self, origins: Rows, name: str, block: SlotValues) -> Floats:
        return block[self.others if name == self.name else origins]
