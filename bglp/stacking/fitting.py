"""Fitting nodes, each once: what was fitted before comes from the store of fits."""

from collections.abc import Callable, Sequence
from dataclasses import astuple, dataclass, field
from functools import cached_property, partial

import numpy as np

from bglp.data.grid import Rows
from bglp.engine.contract import Arrays, FitStore
from bglp.engine.revisions import Revisions
from bglp.errors import InputError
from bglp.learners.base import Floats, Problem, State
from bglp.learners.own.faults import explain
from bglp.prepare.prepared import Prepared
from bglp.stacking.cases import Assignment, Case, CaseRows, RowSettings, thin
from bglp.stacking.graph import Node
from bglp.stacking.model import Model, Scalers, View, models_from_arrays, models_to_arrays
from bglp.utils.digest import code_version, digest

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
    """A node in one case. New origins get the mean of its models' forecasts."""

    arrays: Arrays

    @property
    def stacked(self) -> Floats:
        """Its forecasts for `CaseRows.stacked`, in mg/dL."""
        return self.arrays["stacked"]

    @property
    def curve(self) -> list[float]:
        return self.arrays["curve"].tolist()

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
    run_token: str = ""
    """Stands in for code that cannot be identified, so that no other run is served its fits."""
    revisions: Revisions = field(default_factory=Revisions)
    _keys: dict[str, str] = field(default_factory=dict)
    _fits: dict[tuple[str, bool], list[Fit]] = field(default_factory=dict)

    @cached_property
    def rows(self) -> list[CaseRows]:
        return [CaseRows(self.prepared.timeline, case, self.row_settings) for case in self.cases]

    def fit(self, node: Node, refit: bool = False) -> list[Fit]:
        """Return a fit for each case. With `refit`, a member also trains on the validation rows."""
        if (node.identity, refit) not in self._fits:
            below = [self.fit(input_node) for input_node in node.inputs]
            keys = [digest(case, self._key(node), refit) for case in self._case_keys]

            def compute(missing: Sequence[str]) -> list[Arrays]:
                return self._compute(node, below, [keys.index(key) for key in missing], refit)

            self._fits[node.identity, refit] = list(map(Fit, self.store.obtain(keys, compute)))
        return self._fits[node.identity, refit]

    def backend(self, node: Node, state: State | None = None) -> str:
        """Name the device, the kernel and the libraries that fit a node here."""
        device = self.device_of(node)
        return f"{device}: {node.learner.backend(device, state)}"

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
        shared = (
            self.data_key,
            astuple(self.row_settings),
            code_version("prepare", "learners", "stacking"),
        )
        keys = []
        for case in self.cases:
            spans = [*case.fold.train.values(), *case.fold.validation.values()]
            bounds = np.array([(span.start, span.stop) for span in spans])
            keys.append(digest(*shared, bounds, case.person, case.seed, astuple(case.outputs)))
        return keys

    def _compute(
        self, node: Node, below: list[list[Fit]], wanted: list[int], refit: bool
    ) -> list[Arrays]:
        def view(case: int, origins: Rows, training: bool = False) -> View:
            at = np.searchsorted(self.rows[case].stacked, origins) if below else None
            forecasts = [fits[case].stacked[at] for fits in below]
            steps, people = self.cases[case].outputs.steps, self.rows[case].people(training)
            return View.of(node, self.prepared, origins, steps, forecasts, training, people)

        def pose(case: int, number: int, rows: Assignment) -> tuple[Scalers, Problem]:
            steps = np.array(self.cases[case].outputs.steps)
            targets = partial(self.prepared.under(node.preprocess).targets, steps=steps)
            seen, ahead = view(case, rows.train, training=True), targets(rows.train)
            scalers = Scalers.fit(node, self.prepared, seen, ahead)
            later = targets(rows.train + steps[-1]) if node.learner.needs_later else None
            validation = None
            if rows.watch is not None:
                watched = thin(rows.watch, _WATCHED_ROWS)
                validation = scalers.examples(view(case, watched), targets(watched))
            # From names, never from readings or from the pack, so that neither can move it.
            entropy = digest(self.cases[case].seed, self.cases[case].person, node.seed_key, number)
            train = scalers.examples(seen, ahead, later)
            return scalers, Problem(train, validation, seed=int(entropy[:7], 16))

        device = self.device_of(node)
        assigned = {case: self.rows[case].assignments(node, refit) for case in wanted}
        posed = [pose(c, n, rows) for c in wanted for n, rows in enumerate(assigned[c])]
        try:
            fitted = node.learner.fit([problem for _, problem in posed], device)
        except FloatingPointError:
            raise DivergedError(node.name, node.identity) from None
        except Exception as error:
            # The engine must see a fault of the device or of memory as it is, to retry elsewhere.
            if (
                not node.code.is_own
                or device != "cpu"
                or isinstance(error, InputError | MemoryError)
            ):
                raise
            raise InputError(f"{node.name} failed in training: {explain(error)}") from None
        results = iter(zip(posed, fitted, strict=True))

        stored = []
        for case in wanted:
            stacked = self.rows[case].stacked[: 0 if refit else None]
            total = np.zeros((len(stacked), len(self.cases[case].outputs.steps)), np.float32)
            count = np.zeros((len(stacked), 1), np.float32)
            models = []
            for rows, ((scalers, _), result) in zip(assigned[case], results, strict=False):
                models.append(Model(scalers, result.state))
                if len(rows.predict):
                    at = np.searchsorted(stacked, rows.predict)
                    total[at] += models[-1].predict(node, view(case, rows.predict), device)
                    count[at] += 1
            if not np.isfinite(total).all():
                raise DivergedError(node.name, node.identity)
            curve = np.asarray(result.curve, np.float32)
            stored.append({"stacked": total / count, "curve": curve, **models_to_arrays(models)})
        return stored
