"""A case is one training of a whole graph: a fold, a person or all, a seed and some horizons."""

from collections.abc import Collection, Iterable
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from bglp.data.grid import Rows, Timeline
from bglp.errors import InputError
from bglp.prepare.splits import Fold, blocked_folds
from bglp.stacking.graph import Node

COMBINER_FOLDS = 3
FEWEST_ROWS = 8
FEWEST_OWN_ROWS = 100


@dataclass(frozen=True)
class Outputs:
    """What one model predicts, in slots after the origin."""

    steps: tuple[int, ...]
    scored: tuple[int, ...]

    @property
    def columns(self) -> list[int]:
        return [self.steps.index(step) for step in self.scored]


@dataclass(frozen=True)
class Case:
    """One training of a whole graph: a fold, one person or all, a seed and some horizons."""

    fold: Fold
    person: str | None
    seed: int
    outputs: Outputs


@dataclass(frozen=True)
class RowSettings:
    """How a case's rows are used."""

    fit_on: str
    folds: int
    training_windows: int | None
    validation_windows: int | None

    @property
    def in_sample(self) -> bool:
        return self.fit_on in ("in_sample", "all_rows")

    def fits(self, node: Node) -> int:
        """Return how many models a node needs in one case."""
        if node.takes_history:
            return 0
        if node.inputs:
            return 1 if self.in_sample else COMBINER_FOLDS
        return self.folds if self.fit_on == "out_of_fold" else 1


@dataclass(frozen=True)
class Assignment:
    """The rows of one model."""

    train: Rows
    predict: Rows
    watch: Rows | None
    """The rows by which the model stops early, if any."""


@dataclass(frozen=True)
class CaseRows:
    """The rows that one case trains on, validates on and predicts."""

    timeline: Timeline
    case: Case
    row_settings: RowSettings

    @cached_property
    def train(self) -> Rows:
        spans, most = list(self.case.fold.train.values()), self.row_settings.training_windows
        is_divided = self.row_settings.fit_on == "out_of_fold"
        return self._thinned(_of_few_people(spans, most) if is_divided else spans, most)

    @cached_property
    def validation(self) -> Rows:
        spans, most = list(self.case.fold.validation.values()), self.row_settings.validation_windows
        return self._thinned(_of_few_people(spans, most), most)

    @property
    def is_validation_thinned(self) -> bool:
        return len(self.validation) < sum(self._counts(self.case.fold.validation.values()))

    def people(self, training: bool = True) -> tuple[str | None, ...]:
        """Return who is trained on, as `View.of` takes them.

        Where the test people are strangers, so are the validation rows: they would otherwise
        flatter a model that knows whose they are, and narrow its intervals.
        """
        fold = self.case.fold
        is_told = training or not fold.train.keys().isdisjoint(fold.test)
        return tuple(self.timeline.patients[person] if is_told else None for person in fold.train)

    @cached_property
    def both(self) -> Rows:
        return np.sort(np.concatenate([self.train, self.validation]))

    @property
    def stacked(self) -> Rows:
        """The rows that every node predicts, for the level above to learn from."""
        return self.validation if self.row_settings.fit_on == "holdout" else self.both

    def assignments(self, node: Node, refit: bool) -> list[Assignment]:
        """Return the rows of each model that a node needs.

        Unless the fit is in-sample, no model predicts a row that it trained on.
        """
        reach = self.case.outputs.steps[-1] * (2 if node.learner.needs_later else 1)
        if refit:
            chosen = [Assignment(self.both, self.both[:0], None)]
        elif self.row_settings.fit_on == "all_rows":
            chosen = [Assignment(self.both, self.both, None)]
        elif self.row_settings.fits(node) == 1:
            chosen = [Assignment(self.train, self.stacked, self.validation)]
        elif node.inputs:
            blocks = blocked_folds(self.timeline, self.stacked, COMBINER_FOLDS, reach)
            chosen = [Assignment(train, held, None) for train, held in blocks]
        else:
            chosen = [
                Assignment(train, np.union1d(held, self.validation), self.validation)
                for train, held in blocked_folds(
                    self.timeline, self.train, self.row_settings.folds, reach
                )
            ]
        if node.learner.needs_later:
            chosen = [replace(rows, train=self._reaching(rows.train, reach)) for rows in chosen]
        if node.personal:
            chosen = [self._own(rows, person) for rows in chosen for person in self.case.fold.train]
        if min(len(assignment.train) for assignment in chosen) < FEWEST_ROWS:
            who = self.case.person or f"the people of {self.case.fold.name}"
            raise InputError(
                f"too little data to fit {node.name} for {who}: "
                "give more data, or change split.validation_share"
            )
        return chosen

    def _own(self, shared: Assignment, person: int) -> Assignment:
        """Return one person's part of the rows.

        With too few of their own, they learn from everyone's.
        """

        def own(rows: Rows) -> Rows:
            return rows[self.timeline.owner(rows) == person]

        train, predict = own(shared.train), own(shared.predict)
        if len(train) < FEWEST_OWN_ROWS:
            return replace(shared, predict=predict)
        watch = None if shared.watch is None else own(shared.watch)
        return Assignment(
            train, predict, shared.watch if watch is None or not len(watch) else watch
        )

    def _reaching(self, rows: Rows, reach: int) -> Rows:
        """Return the rows that have a reading `reach` slots later, in the same period."""
        fold = self.case.fold
        ends = np.sort([span.stop for span in (*fold.train.values(), *fold.validation.values())])
        rows = rows[rows + reach < ends[np.searchsorted(ends, rows, side="right")]]
        return rows[~np.isnan(self.timeline.glucose[rows + reach])]

    def _origins(self, span: slice) -> Rows:
        return self.timeline.origins(span, self.case.outputs.scored)

    def _counts(self, spans: Iterable[slice]) -> list[int]:
        return [len(self._origins(span)) for span in spans]

    def _thinned(self, spans: Collection[slice], most: int | None) -> Rows:
        """Return up to `most` of the spans' origins, evenly spaced, never holding them all."""
        starts = np.cumsum([0, *self._counts(spans)])
        if most is None or starts[-1] <= most:
            return np.concatenate([self._origins(span) for span in spans])
        places = _evenly(starts[-1], most)
        each = np.split(places, np.searchsorted(places, starts[1:-1]))
        parts = zip(spans, each, starts[:-1], strict=True)
        return np.concatenate(
            [self._origins(s)[own - start] for s, own, start in parts if len(own)]
        )


def _of_few_people(spans: list[slice], rows: int | None) -> list[slice]:
    """Thin the people's spans until each has enough of `rows` to score and cut into blocks."""
    return [spans[place] for place in thin(np.arange(len(spans)), rows and rows // FEWEST_ROWS)]


def thin(rows: Rows, most: int | None) -> Rows:
    if most is None or len(rows) <= most:
        return rows
    return rows[_evenly(len(rows), most)]


def _evenly(count: int, most: int) -> Rows:
    return np.linspace(0, count - 1, most).astype(np.int64)
