"""Everything that a worker needs to know about a run."""

from collections.abc import Collection, Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property
from itertools import groupby
from math import ceil, inf

import numpy as np

from bglp.data.grid import Rows, Timeline
from bglp.engine.contract import Worker
from bglp.evaluate.criterion import Criterion
from bglp.evaluate.options import Scoring
from bglp.evaluate.surveillance import RiskTable
from bglp.learners.base import Floats, Shape
from bglp.learners.training.settings import TrainingSettings
from bglp.prepare.prepared import Prepared
from bglp.prepare.preprocess import Preprocess
from bglp.prepare.splits import Fold, Split
from bglp.stacking.cases import Case, RowSettings
from bglp.stacking.fitting import Fitter
from bglp.stacking.graph import Node, in_order, members_of
from bglp.stacking.model import View
from bglp.tasks.forecast.inference.forecaster import Forecaster
from bglp.tasks.forecast.options import LowSettings
from bglp.tasks.forecast.training.placement import Placement
from bglp.tasks.forecast.training.tuning import Tunable, Tuned
from bglp.utils.digest import digest

Pack = Sequence[int]
"""The numbers of cases with the same outputs, to be trained together."""

_ROWS_IN_A_PACK = 1_000_000


@dataclass(frozen=True)
class Plan:
    """The data, the folds and the systems of a forecasting run, which every worker receives."""

    timeline: Timeline
    preprocess: Preprocess
    split: Split
    folds: Sequence[Fold]
    cases: Sequence[Case]
    row_settings: RowSettings
    systems: Sequence[Node]
    """The experiment's fixed systems, and the entries of `models` that have no search."""
    models: Sequence[str]
    """The names of all entries of `models`."""
    baselines: Collection[str]
    """The fixed systems that are only for comparison.

    `tuned` draws on neither them nor `models`.
    """
    tunables: Mapping[str, Tunable]
    """The systems that a search chooses, by name."""
    tuned: Tuned
    criterion: Criterion
    coverage: float | None
    quantiles: tuple[float, ...]
    scoring: Scoring
    lows: LowSettings
    risks: RiskTable | None = None
    """The surveillance grid, if there is one. Workers may not have its file."""
    start: Forecaster | None = None
    """The system that the run starts from."""
    start_forecasts: Mapping[int, Floats] = field(default_factory=dict)
    """The starting system's forecasts by step, as `Prepared.start` holds them."""

    @cached_property
    def prepared(self) -> Prepared:
        return replace(Prepared.of(self.timeline, self.preprocess), start=self.start_forecasts)

    @cached_property
    def steps(self) -> list[int]:
        """The horizons, in slots."""
        return sorted({step for case in self.cases for step in case.outputs.scored})

    @property
    def is_rolling(self) -> bool:
        return self.split.kind == "rolling"

    @property
    def kept_folds(self) -> Sequence[Fold]:
        """The folds whose systems are saved and examined: all, or a rolling split's last block."""
        return self.folds[-1:] if self.is_rolling else self.folds

    def is_kept(self, case: Case) -> bool:
        return any(case.fold.name == fold.name for fold in self.kept_folds)

    @property
    def fit_count(self) -> int:
        return sum(
            self.row_settings.fits(node) * (len(case.fold.train) if node.personal else 1)
            for node in in_order(self.systems)
            for case in self.cases
        )

    def announced(self, roots: Iterable[Node]) -> tuple[str, ...]:
        """Return the inputs whose coming values any of these graphs sees."""
        own = (member.preprocess or self.preprocess for member in members_of(roots))
        return tuple(dict.fromkeys(name for one in own for name in one.announced))

    def fitter(self, worker: Worker, pack: Pack, placement: Placement | None = None) -> Fitter:
        """Return a fitter of these cases, which without a placement uses only the CPU."""

        def device_of(node: Node) -> str:
            return worker.device if placement and placement.is_on_gpu(node) else "cpu"

        cases = [self.cases[number] for number in pack]
        return Fitter(
            self.prepared,
            self._data_key,
            self.row_settings,
            cases,
            worker.fits,
            device_of,
            revisions=worker.revisions,
            checkpoints=worker.checkpoints,
        )

    def shape_of(self, node: Node) -> Shape:
        """Return the sizes of what a node is given in the first case."""
        steps, alone = self.cases[0].outputs.steps, self.timeline.alone(0)
        prepared = replace(Prepared.of(alone, self.preprocess), start=self.start_forecasts)
        below = [np.zeros((1, len(steps)), np.float32)] * len(node.inputs)
        people = [None] * len(self.cases[0].fold.train)
        view = View.of(node, prepared, np.array([alone.day]), steps, below, people=people)
        shape = Shape.of(view.inputs, len(steps))
        if view.covariates:  # text becomes several columns, which only training rows can tell
            shape = shape._replace(static=shape.static + len(view.covariates.columns))
        swapped = shape._replace(steps=shape.channels, channels=shape.steps)
        return swapped if node.along_horizon else shape

    def packs(self, numbers: Iterable[int], fewest: int = 1) -> list[Pack]:
        """Divide cases into as few packs as fit in memory, but `fewest` if there are enough."""
        groups = [list(same) for _, same in groupby(numbers, lambda n: self.cases[n].outputs)]
        packs: list[Pack] = []
        for group in groups:
            rows = sum(self._training_rows(self.cases[number]) for number in group)
            count = max(ceil(rows / _ROWS_IN_A_PACK), ceil(fewest / len(groups)))
            packs += [part.tolist() for part in np.array_split(group, min(count, len(group)))]
        return packs

    def cost(self, nodes: Iterable[Node], pack: Pack) -> float:
        """Estimate the work of training these nodes, for the time left. Only ratios matter."""
        rows = [self._training_rows(self.cases[number]) for number in pack]
        return sum(_cost(node, own) for node in nodes for own in rows)

    def cases_of(self, fold: str) -> list[int]:
        return [number for number, case in enumerate(self.cases) if case.fold.name == fold]

    def searched_cases(self, fold: str) -> list[int]:
        """Return the cases that a fold's search fits.

        The search chooses on the first seed alone.
        """
        return [n for n in self.cases_of(fold) if self.cases[n].seed == self.cases[0].seed]

    @cached_property
    def scored_counts(self) -> np.ndarray:
        """For each person, how many origins are scored at the longest horizon."""
        counts = np.zeros(len(self.timeline.patients), np.int64)
        for fold in self.folds:
            for person, span in fold.test.items():
                counts[person] += len(self.scored_origins(span, self.steps[-1]))
        return counts

    def rows_an_origin(self, systems: int) -> int:
        """Return how many rows of predictions.parquet an origin has."""
        return systems * len({case.seed for case in self.cases}) * len(self.steps)

    def scored_origins(self, span: slice, step: int) -> Rows:
        origins = self.split.scored_origins(self.timeline, span, step)
        if self.scoring.every_min is None:
            return origins
        period = self.timeline.minute[origins] // self.scoring.every_min
        return origins[np.diff(period, prepend=period[:1] - 1) > 0]

    def scored_among(self, rows: Rows) -> Rows:
        """Return those of these slots whose readings are forecast and scored, at any horizon."""
        is_scored = np.zeros(len(self.timeline.glucose), bool)
        for origins, step in self._every_scored():
            is_scored[origins + step] = True
        return rows[is_scored[rows]]

    def all_origins(self) -> Rows:
        """Return the slots that forecasts start from: every reading, and any others that are
        scored."""
        is_origin = ~np.isnan(self.timeline.glucose)
        for origins, _ in self._every_scored():
            is_origin[origins] = True
        return np.flatnonzero(is_origin)

    def test_origins(self, case: Case) -> Rows:
        """Return the origins that are scored at any of the case's horizons."""
        spans, steps = case.fold.test.values(), case.outputs.scored
        return np.unique(np.concatenate([self.scored_origins(s, n) for s in spans for n in steps]))

    @cached_property
    def _data_key(self) -> str:
        return digest(self.timeline.fingerprint(), self.preprocess.model_dump(mode="json"))

    def _every_scored(self) -> Iterator[tuple[Rows, int]]:
        spans = (span for fold in self.folds for span in fold.test.values())
        return ((self.scored_origins(span, step), step) for span in spans for step in self.steps)

    def _training_rows(self, case: Case) -> int:
        slots = sum(span.stop - span.start for span in case.fold.train.values())
        copies = self.row_settings.folds if self.row_settings.fit_on == "out_of_fold" else 1
        return copies * min(slots, self.row_settings.training_windows or slots)


def _cost(node: Node, rows: int) -> float:
    """Estimate the work of a fit: the rows that training goes through, times the length of each."""
    learner, length = node.learner, node.lag_min or 1
    if not isinstance(learner, TrainingSettings):
        return rows * length
    limit = (learner.max_steps or inf) * learner.batch_size
    return min(rows * learner.epochs, limit) * length
