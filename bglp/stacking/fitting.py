"""Fitting nodes, each once: what was fitted before comes from the store of fits."""

from collections.abc import Callable, Sequence
from dataclasses import astuple, dataclass, field, replace
from functools import cached_property, partial
from typing import TypeGuard

import numpy as np

from bglp.data.grid import Rows
from bglp.engine.contract import Arrays, Checkpoints, FitStore, NoCheckpoints, Point
from bglp.engine.revisions import Revisions
from bglp.errors import InputError
from bglp.learners.base import Examples, Fitted, Floats, Learner, Problem, State
from bglp.learners.targets.faults import explain
from bglp.learners.trainable import Trainable
from bglp.learners.training.checkpoint import Monitor
from bglp.prepare.prepared import Prepared
from bglp.stacking import on_disk
from bglp.stacking.cases import Assignment, Case, CaseRows, RowSettings, thin
from bglp.stacking.graph import Node, in_order
from bglp.stacking.histories import history_estimates, untrained_model
from bglp.stacking.model import Model, Scalers, View, models_from_arrays, models_to_arrays
from bglp.utils.digest import code_version, digest

UNSTABLE_GROWTH = 10
"""A fit is unstable if its loss grows to this many times that of its first epoch.

Overfitting raises a loss by a fraction, and an unstable fit by orders of magnitude.
"""
_CHECKED_ROWS = 64
_WATCHED_ROWS = 8192


class DivergedError(InputError):
    """A node's forecasts are not finite."""

    def __init__(self, name: str, identity: str) -> None:
        super().__init__(name, identity)
        self.name, self.identity = name, identity

    def __str__(self) -> str:
        return f"{self.name} diverged to NaN: lower its learning rate, or scale its inputs"


@dataclass(frozen=True)
class Fit:
    """A node as trained in one case. New origins get the mean of its models' forecasts."""

    arrays: Arrays

    @property
    def stacked(self) -> Floats:
        """Its forecasts for `CaseRows.stacked`, in mg/dL."""
        return self.estimates[0]

    @property
    def estimates(self) -> Floats:
        """`stacked` and any quantiles of its own, as `Model.estimates` gives them."""
        return self.arrays["stacked"]

    @property
    def curves(self) -> list[list[float]]:
        """Each model's loss by epoch."""
        count = sum(name.startswith("curve.") for name in self.arrays)
        return [self.arrays[f"curve.{number}"].tolist() for number in range(count)]

    @property
    def is_unstable(self) -> bool:
        """Whether any of its models ended at many times the loss of its first epoch."""
        return any(own and own[-1] > UNSTABLE_GROWTH * own[0] > 0 for own in self.curves)

    @property
    def validation_rmse(self) -> list[float]:
        """Its first model's RMSE by epoch, in mg/dL. Empty without epochs or validation rows."""
        return self.arrays["validation_rmse"].tolist()

    @property
    def models(self) -> list[Model]:
        return models_from_arrays(self.arrays)


@dataclass(frozen=True)
class Fitter:
    """Fits nodes for several cases of the same outputs at once, so that learners can pack them."""

    prepared: Prepared
    data_key: str
    row_settings: RowSettings
    cases: Sequence[Case]
    store: FitStore
    device_of: Callable[[Node], str]
    revisions: Revisions = field(default_factory=Revisions)
    checkpoints: Checkpoints = field(default_factory=NoCheckpoints)
    plot: Callable[[Point], None] | None = None
    """Receives the first case's `Fit.validation_rmse`, a point at a time, as a node trains."""
    _keys: dict[str, str] = field(default_factory=dict)
    _fits: dict[tuple[str, bool, float], list[Fit]] = field(default_factory=dict)

    @cached_property
    def rows(self) -> list[CaseRows]:
        return [CaseRows(self.prepared.timeline, case, self.row_settings) for case in self.cases]

    def fit(self, node: Node, refit: bool = False, until: float = 1.0) -> list[Fit]:
        """Return a fit for each case. With `refit`, a member also trains on the validation rows.

        A network pauses at the share `until` of its training, and a later call goes on from there.
        """
        if node.takes_history:
            return self._untrained(node, for_a_combiner=False)
        until = until if _can_pause(node.learner) else 1.0
        if (node.identity, refit, until) not in self._fits:
            below = [
                self._untrained(one, for_a_combiner=True) if one.takes_history else self.fit(one)
                for one in node.inputs
            ]
            whole = [digest(case, self._key(node), refit) for case in self._case_keys]
            keys = whole if until == 1 else [digest(key, until) for key in whole]
            saved = _Checkpointed(self.checkpoints, whole, until)

            def compute(missing: Sequence[str]) -> list[Arrays]:
                return self._compute(node, below, list(map(keys.index, missing)), refit, saved)

            self._fits[node.identity, refit, until] = list(
                map(Fit, self.store.obtain(keys, compute))
            )
            if until == 1:
                saved.drop()
        return self._fits[node.identity, refit, until]

    def curves(
        self, roots: Sequence[Node], case: int = 0, until: float = 1.0
    ) -> dict[str, list[float]]:
        """Return `Fit.validation_rmse` by name, for each node of these graphs that has one."""
        fits = {node.name: self.fit(node, until=until)[case] for node in in_order(roots)}
        return {name: fit.validation_rmse for name, fit in fits.items() if fit.validation_rmse}

    def backend(self, node: Node, state: State | None = None) -> str:
        """Name the device, the kernel and the libraries that fit a node here."""
        device = self.device_of(node)
        return f"{device}: {node.learner.backend(device, state)}"

    def _untrained(self, node: Node, for_a_combiner: bool) -> list[Fit]:
        """The forecasts of a member that takes a history, as a fit for each case.

        It may be slow, so its training rows stay NaN unless a combiner is to learn from them.
        """
        with_training = for_a_combiner and self.row_settings.fit_on != "holdout"
        if (node.identity, with_training, 1) not in self._fits:
            model, fits = untrained_model(node), []
            for rows in self.rows:
                steps = rows.case.outputs.steps
                shape = 1 + len(node.learner.own_quantiles), len(rows.stacked), len(steps)
                stacked = np.full(shape, np.nan, np.float32)
                for origins in (
                    [rows.validation, rows.train] if with_training else [rows.validation]
                ):
                    at = np.searchsorted(rows.stacked, origins)
                    stacked[:, at] = self._from_histories(node, model.state, origins, steps)
                arrays: Arrays = {"stacked": stacked, "validation_rmse": np.zeros(0)}
                fits.append(Fit(arrays | models_to_arrays([model])))
            self._fits[node.identity, with_training, 1] = fits
        return self._fits[node.identity, with_training, 1]

    def _from_histories(
        self, node: Node, state: State, origins: Rows, steps: Sequence[int]
    ) -> Floats:
        """Return the estimates of a member that takes a history, through the store of fits.

        They depend on no seed and no training rows, so their key has neither.
        """

        def compute(_: Sequence[str]) -> list[Arrays]:
            device = self.device_of(node)
            return [{"made": history_estimates(node, state, self.prepared, origins, steps, device)}]

        key = digest(self.data_key, code_version(), self._key(node), origins, steps)
        return self.store.obtain([key], compute)[0]["made"]

    def _key(self, node: Node) -> str:
        """All that can change a node's fit in a given case, that of its inputs included."""
        if node.identity not in self._keys:
            code, below = node.code_key(self.revisions), list(map(self._key, node.inputs))
            start = self.prepared.start_key if node.from_start else None
            self._keys[node.identity] = digest(
                node.identity, code, self.backend(node), below, start
            )
        return self._keys[node.identity]

    @cached_property
    def _case_keys(self) -> list[str]:
        shared = self.data_key, astuple(self.row_settings), code_version()
        keys = []
        for case in self.cases:
            spans = [*case.fold.train.values(), *case.fold.validation.values()]
            bounds = np.array([(span.start, span.stop) for span in spans])
            keys.append(digest(*shared, bounds, case.person, case.seed, astuple(case.outputs)))
        return keys

    def _compute(
        self,
        node: Node,
        below: list[list[Fit]],
        wanted: list[int],
        refit: bool,
        saved: "_Checkpointed",
    ) -> list[Arrays]:
        def view(case: int, origins: Rows, training: bool = False) -> View:
            at = np.searchsorted(self.rows[case].stacked, origins) if below else None
            forecasts = [fits[case].stacked[at] for fits in below]
            steps, people = self.cases[case].outputs.steps, self.rows[case].people(training)
            return View.of(node, self.prepared, origins, steps, forecasts, training, people)

        def pose(case: int, number: int, rows: Assignment) -> tuple[Scalers, Problem]:
            steps = np.array(self.cases[case].outputs.steps)
            targets = partial(self.prepared.under(node.preprocess).targets, steps=steps)

            def examples(origins: Rows, seen: View | None = None) -> Examples:
                seen = seen or view(case, origins, training=True)
                later = targets(origins + steps[-1]) if node.learner.needs_later else None
                return scalers.examples(seen, targets(origins), later)

            is_held = bool(below) or len(rows.train) <= on_disk.MOST_ROWS_IN_MEMORY
            sample = rows.train if is_held else thin(rows.train, on_disk.SAMPLE_ROWS)
            seen = view(case, sample, training=True)
            scalers = Scalers.fit(node, self.prepared, seen, targets(sample))
            validation = None
            if rows.watch is not None:
                watched = thin(rows.watch, _WATCHED_ROWS)
                validation = scalers.examples(view(case, watched), targets(watched))
            # From names, never from readings or from the pack, so that neither can move it.
            entropy = digest(self.cases[case].seed, self.cases[case].person, node.seed_key, number)
            train = (
                examples(sample, seen)
                if is_held
                else on_disk.examples_on_disk(examples, rows.train)
            )
            return scalers, Problem(train, validation, seed=int(entropy[:7], 16))

        device = self.device_of(node)
        assigned = {case: self.rows[case].assignments(node, refit) for case in wanted}
        posed = [pose(c, n, rows) for c in wanted for n, rows in enumerate(assigned[c])]
        monitors = [saved.monitor(c, n) for c in wanted for n in range(len(assigned[c]))]
        if (plot := self.plot) and wanted[0] == 0 and not refit:
            monitors[0] = replace(monitors[0], plot=lambda *at: plot(Point(node.name, *at)))
        fitted = _train(node, [problem for _, problem in posed], monitors, device)
        results = iter(zip(posed, fitted, strict=True))

        stored = []
        for case in wanted:
            stacked = self.rows[case].stacked[: 0 if refit else None]
            sizes = len(stacked), len(self.cases[case].outputs.steps)
            total = np.zeros((1 + len(node.learner.own_quantiles), *sizes), np.float32)
            count = np.zeros((len(stacked), 1), np.float32)
            models: list[Model] = []
            curves: Arrays = {}
            for rows, ((scalers, _), result) in zip(assigned[case], results, strict=False):
                curves[f"curve.{len(models)}"] = np.asarray(result.curve, np.float32)
                curves.setdefault("validation_rmse", np.asarray(result.validation_rmse, float))
                models.append(Model(scalers, result.state))
                # A refit has no rows to forecast, and can diverge all the same.
                origins = rows.predict if len(rows.predict) else thin(rows.train, _CHECKED_ROWS)
                forecasts = models[-1].estimates(node, view(case, origins), device)
                if not np.isfinite(forecasts).all():
                    raise DivergedError(node.name, node.identity)
                if len(rows.predict):
                    at = np.searchsorted(stacked, rows.predict)
                    total[:, at] += forecasts
                    count[at] += 1
            stored.append({"stacked": total / count, **curves, **models_to_arrays(models)})
        return stored


@dataclass
class _Checkpointed:
    """The checkpoints of one node's models, which go by the keys of its whole fits."""

    checkpoints: Checkpoints
    whole: Sequence[str]
    until: float
    _existing: set[str] = field(default_factory=set)

    def monitor(self, case: int, model: int) -> Monitor:
        key = digest(self.whole[case], "checkpoint", model)
        load, save = partial(self._load, key), partial(self._save, key)
        return Monitor(self.until, self.checkpoints.seconds, load, save)

    def drop(self) -> None:
        for key in self._existing:
            self.checkpoints.drop(key)

    def _load(self, key: str) -> State | None:
        if (state := self.checkpoints.load(key)) is not None:
            self._existing.add(key)
        return state

    def _save(self, key: str, state: State) -> None:
        self._existing.add(key)
        self.checkpoints.save(key, state)


def _can_pause(learner: Learner) -> TypeGuard[Trainable]:
    """Tell whether a learner's fit can be paused.

    A user's subclass with its own `fit` cannot be.
    """
    return isinstance(learner, Trainable) and type(learner).fit is Trainable.fit


def _train(
    node: Node, problems: Sequence[Problem], monitors: Sequence[Monitor], device: str
) -> list[Fitted]:
    """Fit problems in groups of one shape, since folds may differ in their people and features."""
    fits: dict[int, Fitted] = {}
    for shape in dict.fromkeys(problem.shape for problem in problems):
        alike = [number for number, problem in enumerate(problems) if problem.shape == shape]
        own = [problems[n] for n in alike], [monitors[n] for n in alike]
        fits.update(zip(alike, _train_alike(node, *own, device), strict=True))
    return [fits[number] for number in range(len(problems))]


def _train_alike(
    node: Node, problems: Sequence[Problem], monitors: Sequence[Monitor], device: str
) -> list[Fitted]:
    try:
        if _can_pause(node.learner):
            return node.learner.fit_monitored(problems, monitors, device)
        return node.learner.fit(problems, device)
    except FloatingPointError:
        raise DivergedError(node.name, node.identity) from None
    except Exception as error:
        # The engine must see a fault of the device or of memory as it is, to retry elsewhere.
        if not node.code.is_own or device != "cpu" or isinstance(error, InputError | MemoryError):
            raise
        raise InputError(f"{node.name} failed in training: {explain(error)}") from None
