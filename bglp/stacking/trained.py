"""A graph after training in one case. Test points and users' files both go through here."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field, replace
from functools import partial

import numpy as np

from bglp.data.grid import SENSOR_FAULT_BELOW, Rows
from bglp.learners.base import Floats
from bglp.prepare.prepared import Prepared
from bglp.stacking.baselines import baseline_forecasts
from bglp.stacking.cases import Outputs
from bglp.stacking.graph import Node, in_order
from bglp.stacking.histories import history_estimates
from bglp.stacking.intervals import Band, Conditions
from bglp.stacking.model import Model, View

_ROWS_AT_ONCE = 32_768


@dataclass(frozen=True)
class Trained:
    """Some systems as trained in one case, ready to forecast."""

    outputs: Outputs
    systems: Mapping[str, Node | None]
    """The graph of each system by name, or None for the baseline of that name."""
    models: Mapping[str, Sequence[Model]]
    """The models of each node, by its identity."""
    bands: Mapping[str, Sequence[Band]]
    """Each system's intervals and quantiles: a band for each scored step, or none."""
    people: tuple[str | None, ...]
    """Who was trained on. A personal member's models go through them in turn."""
    backends: Mapping[str, str] = field(default_factory=dict)
    """By node identity: the device, the kernel and the libraries that fitted it."""

    @property
    def nodes(self) -> list[Node]:
        return in_order(node for node in self.systems.values() if node)

    @property
    def quantiles(self) -> tuple[float, ...]:
        """The levels of the quantiles that its systems give, in rising order."""
        return next((tuple(own[0].levels.tolist()) for own in self.bands.values() if own), ())

    def only(self, name: str) -> "Trained":
        """Return one system, with those that cost nothing more because it contains them."""
        root = self.systems[name]
        needed = [node.identity for node in in_order([root] if root else [])]
        kept = {k: node for k, node in self.systems.items() if not node or node.identity in needed}
        models = {identity: self.models[identity] for identity in needed}
        return replace(self, systems=kept, models=models, bands={k: self.bands[k] for k in kept})

    def for_strangers(self) -> "Trained":
        """Return the systems as they treat people whom they do not know, whatever their ids."""
        return replace(self, people=(None,) * len(self.people))

    def forecast(self, prepared: Prepared, origins: Rows, device: str) -> dict[str, Floats]:
        """Return for each system (origins, scored steps, estimates).

        The estimates are the forecast, its interval's low and high end, and its `quantiles`.
        """
        return _in_chunks(partial(self._forecast, prepared, device), origins)

    def paths(self, prepared: Prepared, origins: Rows, device: str) -> dict[str, Floats]:
        """Return for each system (origins, steps): its forecast of every step that it predicts."""
        return _in_chunks(partial(self._paths, prepared, device), origins)

    def _paths(self, prepared: Prepared, device: str, origins: Rows) -> dict[str, Floats]:
        return {name: own[0] for name, own in self._estimates(prepared, device, origins).items()}

    def _estimates(self, prepared: Prepared, device: str, origins: Rows) -> dict[str, Floats]:
        """Return each system's estimates, laid out as `Model.estimates` gives them."""
        made: dict[str, Floats] = {}
        for node in self.nodes:
            # What was trained on a CPU may be there because it fails on a GPU.
            on = "cpu" if self.backends.get(node.identity, "").startswith("cpu") else device
            if node.takes_history:
                state, steps = self.models[node.identity][0].state, self.outputs.steps
                made[node.identity] = history_estimates(node, state, prepared, origins, steps, on)
                continue
            if node.personal:
                made[node.identity] = self._personally(node, prepared, origins, on)
                continue
            below = [made[input_node.identity][0] for input_node in node.inputs]
            view = View.of(node, prepared, origins, self.outputs.steps, below, people=self.people)
            each = [model.estimates(node, view, on) for model in self.models[node.identity]]
            made[node.identity] = np.mean(each, axis=0)
        return {
            name: made[root.identity]
            if root
            else baseline_forecasts(name, prepared, origins, len(self.outputs.steps))[None]
            for name, root in self.systems.items()
        }

    def _forecast(self, prepared: Prepared, device: str, origins: Rows) -> dict[str, Floats]:
        conditions = Conditions.by_step(
            prepared, origins, self.outputs.scored, bool(self.quantiles)
        )
        forecasts = {}
        shape = len(origins), len(self.outputs.scored), 3 + len(self.quantiles)
        for name, estimates in self._estimates(prepared, device, origins).items():
            scored = estimates[..., self.outputs.columns]
            result = np.full(shape, np.nan, np.float32)
            result[..., 0] = scored[0]
            for column, band in enumerate(self.bands[name]):
                point = result[:, column, 0]
                result[:, column, 1:] = band.around(point, conditions[column]).T
            if (own := own_quantiles(self.systems[name], scored, self.quantiles)) is not None:
                result[..., 3:] = own
            # No lower reading is ever scored, so this floor can only help.
            forecasts[name] = result.clip(min=SENSOR_FAULT_BELOW)
        return forecasts

    def _personally(self, node: Node, prepared: Prepared, origins: Rows, device: str) -> Floats:
        """Return a personal member's estimates, from each person's own models.

        Someone who was not trained on gets the mean of everyone's.
        """
        timeline, models = prepared.timeline, self.models[node.identity]
        owners = timeline.owner(origins)
        sizes = len(origins), len(self.outputs.steps)
        forecasts = np.empty((1 + len(node.learner.own_quantiles), *sizes), np.float32)
        for owner in np.unique(owners):
            patient, own = timeline.patients[owner], models
            if patient in self.people:
                own = models[self.people.index(patient) :: len(self.people)]
            rows = origins[owners == owner]
            view = View.of(node, prepared, rows, self.outputs.steps, people=self.people)
            each = [model.estimates(node, view, device) for model in own]
            forecasts[:, owners == owner] = np.mean(each, axis=0)
        return forecasts


def _in_chunks(make: Callable[[Rows], dict[str, Floats]], origins: Rows) -> dict[str, Floats]:
    chunks = [
        make(origins[at : at + _ROWS_AT_ONCE]) for at in range(0, len(origins), _ROWS_AT_ONCE)
    ]
    return {name: np.concatenate([chunk[name] for chunk in chunks]) for name in chunks[0]}


def own_quantiles(
    node: Node | None, estimates: Floats, quantiles: Sequence[float]
) -> Floats | None:
    """Pick a run's levels out of `Model.estimates`, onto a last axis, if the node gives them."""
    if not (node and node.learner.own_quantiles):
        return None
    places = [1 + node.learner.own_quantiles.index(level) for level in quantiles]
    return np.moveaxis(estimates[places], 0, -1)
