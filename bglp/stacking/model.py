"""One fitted learner with its scalers, and the arrays that it sees."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Any, Self

import numpy as np

from bglp.data.grid import Rows, Timeline
from bglp.learners.base import MEDIAN, Examples, Floats, Inputs, State, Units
from bglp.learners.pretrained import Pretrained
from bglp.prepare.covariates import CovariateEncoder, Covariates
from bglp.prepare.prepared import Prepared
from bglp.prepare.preprocess import Preprocess
from bglp.prepare.scaling import Scaler
from bglp.stacking.graph import Node
from bglp.stacking.signs import DoseEffect

# A sensor's jump after a gap is tens of SDs; networks would carry it into the forecast.
_MOST_DEVIATIONS = 8


@dataclass(frozen=True)
class View:
    """What a node sees at some origins, unscaled."""

    inputs: Inputs
    baseline: Floats
    """What its targets are measured from: the last value, 0, or the starting system's forecasts."""
    along_horizon: bool = False
    incomplete: bool = False
    """Whether NaN in the inputs is a level that was not measured."""
    covariates: Covariates | None = None
    """What a table of people adds to the static features, once it is encoded."""
    doses: Floats | None = None
    """`Prepared.doses`, which move the baseline and are not among the inputs."""

    @classmethod
    def of(
        cls,
        node: Node,
        prepared: Prepared,
        origins: Rows,
        steps: Sequence[int],
        below: Sequence[Floats] = (),
        training: bool = False,
        people: Sequence[str | None] = (),
    ) -> Self:
        """Return what a node sees at these origins.

        `below` holds the forecasts of the node's inputs at the same origins, in mg/dL. `people`
        are those whom it is trained on, with None for anyone whom it is not to be told of.
        """
        prepared = prepared.under(node.preprocess)
        settings, latest = prepared.settings, prepared.latest(origins)[:, None]
        windows = prepared.windows(origins, node.lag_min, training) if node.lag_min else None
        baseline = latest if settings.differencing else np.zeros_like(latest)
        whose = _whose(prepared.timeline, origins, people) if node.learner.needs_person else {}
        if windows is not None and not node.inputs:
            static, future = prepared.features(origins), None
            if node.from_start:
                baseline = prepared.starting_forecasts(origins, steps)
            if node.from_start and not settings.hold_signs:  # the start has seen the doses
                static = np.hstack([static, baseline - latest])
            if settings.announced:
                future = prepared.announced(origins, max(steps))
                if not node.learner.needs_future:
                    static, future = np.hstack([static, _as_features(future, settings)]), None
            inputs = Inputs(windows, static, future=future, **whose)
            columns = list(prepared.timeline.covariates.values())
            covariates = Covariates(columns, prepared.timeline.owner(origins)) if columns else None
            incomplete, doses = bool(settings.levels), prepared.doses(origins, max(steps))
            return cls(inputs, baseline, incomplete=incomplete, covariates=covariates, doses=doses)
        static = latest[:, :0] if windows is None else windows[..., 0]
        if node.last_reading:
            baseline, static = latest, np.hstack([latest, static])
        forecasts = np.stack(below, axis=1) - baseline[:, None]
        return cls(Inputs(forecasts, static, **whose), baseline, node.along_horizon)


def _whose(timeline: Timeline, origins: Rows, people: Sequence[str | None]) -> dict[str, Any]:
    """Return `person` and `people` of `Inputs`."""
    places = {patient: place for place, patient in enumerate(people, start=1)}
    by_owner = np.array([places.get(patient, 0) for patient in timeline.patients], np.int64)
    return {"person": by_owner[timeline.owner(origins)], "people": len(people) + 1}


def _as_features(future: Floats, settings: Preprocess) -> Floats:
    """Return announced inputs as static features.

    An amount is given as its sum up to each step, since a tree can split on that.
    """
    is_level = [name in settings.levels for name in settings.announced]
    return np.where(is_level, future, future.cumsum(axis=1)).reshape(len(future), -1)


@dataclass(frozen=True)
class Scalers:
    """The scalers between a node's view and its learner, fitted on training rows."""

    sequence: Scaler
    static: Scaler
    targets: Scaler
    limit: np.ndarray
    """The bound on scaled inputs."""
    future: Scaler | None = None
    covariates: CovariateEncoder | None = None
    doses: DoseEffect | None = None

    @classmethod
    def fit(cls, node: Node, prepared: Prepared, view: View, targets: Floats) -> Self:
        scaling = "standard" if node.inputs else prepared.under(node.preprocess).settings.scaling
        changes, effect = targets - view.baseline, None
        if view.doses is not None and not isinstance(node.learner, Pretrained):
            effect = DoseEffect.fit(view.doses, view.inputs, changes)
            changes -= effect.of(view.doses)
        outputs = Scaler.fit(changes, scaling)
        if node.from_start:  # so that a model that learns nothing leaves the forecast as it was
            outputs = replace(outputs, offset=np.zeros_like(outputs.offset))
        # Forecasts to combine are on the targets' scale, so that their mean is a forecast.
        sequence = outputs if node.inputs else Scaler.fit(view.inputs.sequence[:, -1], scaling)
        bounded = scaling == "standard" and not node.inputs
        limit = np.array([_MOST_DEVIATIONS if bounded else np.inf], np.float32)
        coming = view.inputs.future
        future = (
            None if coming is None else Scaler.fit(coming.reshape(-1, coming.shape[2]), scaling)
        )
        encoder = CovariateEncoder.fit(view.covariates) if view.covariates else None
        static = Scaler.fit(view.inputs.static, scaling)
        return cls(sequence, static, outputs, limit, future, encoder, effect)

    def baseline(self, view: View) -> Floats:
        """Return what the learner's forecast is added to, in mg/dL."""
        if self.doses is None or view.doses is None:
            return view.baseline
        return view.baseline + self.doses.of(view.doses)

    def inputs(self, view: View) -> Inputs:
        sequence = self.sequence.scale(view.inputs.sequence)
        static = self.static.scale(view.inputs.static)
        for scaled in (sequence, static):
            scaled.clip(-self.limit[0], self.limit[0], out=scaled)
            if view.incomplete:
                np.nan_to_num(scaled, copy=False)
        if self.covariates and view.covariates:
            static = np.hstack([static, self.covariates.encode(view.covariates)])
        if view.along_horizon:
            sequence = np.ascontiguousarray(sequence.swapaxes(1, 2))
        if self.future and (future := view.inputs.future) is not None:
            # Not bounded: a meal is many deviations from the empty slots around it.
            future = np.nan_to_num(self.future.scale(future), copy=False)
            return replace(view.inputs, sequence=sequence, static=static, future=future)
        return replace(view.inputs, sequence=sequence, static=static)

    def examples(self, view: View, targets: Floats, later: Floats | None = None) -> Examples:
        baseline = self.baseline(view)
        return Examples(
            self.inputs(view),
            self.targets.scale(targets - baseline),
            None if later is None else self.targets.scale(later - baseline),
            Units(baseline + self.targets.offset, self.targets.spread),
        )


_PARTS = {
    "sequence": Scaler,
    "static": Scaler,
    "targets": Scaler,
    "future": Scaler,
    "covariates": CovariateEncoder,
    "doses": DoseEffect,
}


@dataclass(frozen=True)
class Model:
    scalers: Scalers
    state: State

    def predict(self, node: Node, view: View, device: str) -> Floats:
        """Return (rows, outputs), in mg/dL."""
        return self.estimates(node, view, device)[0]

    def estimates(self, node: Node, view: View, device: str) -> Floats:
        """Return the forecast and then any of its learner's own quantiles, each as `predict` does.

        The quantiles are sorted, so that they never cross, and the forecast is their median.
        """
        learner, inputs = node.learner, self.scalers.inputs(view)
        if levels := learner.own_quantiles:
            own = np.sort(learner.predict_quantiles(self.state, inputs, device))
            scaled = np.moveaxis(own, -1, 0)[[levels.index(MEDIAN), *range(len(levels))]]
        else:
            scaled = np.asarray(learner.predict(self.state, inputs, device))[None]
        baseline = self.scalers.baseline(view)
        return (self.scalers.targets.restore(scaled) + baseline).astype(np.float32)

    def to_arrays(self) -> State:
        arrays = {"limit": self.scalers.limit, **with_prefix("state", self.state)}
        for part in _PARTS:
            if scaler := getattr(self.scalers, part):
                arrays |= with_prefix(part, vars(scaler))
        return arrays

    @classmethod
    def from_arrays(cls, arrays: State) -> Self:
        parts = by_prefix(arrays)
        scalers = {part: kind(**parts[part]) for part, kind in _PARTS.items() if part in parts}
        return cls(Scalers(**scalers, limit=arrays["limit"]), parts.get("state", {}))


def models_to_arrays(models: Sequence[Model]) -> State:
    return {
        name: array
        for number, model in enumerate(models)
        for name, array in with_prefix(number, model.to_arrays()).items()
    }


def models_from_arrays(arrays: State) -> list[Model]:
    groups = by_prefix(arrays)
    return [Model.from_arrays(groups[str(number)]) for number in range(len(groups))]


def with_prefix(prefix: object, arrays: Mapping[str, np.ndarray]) -> State:
    return {f"{prefix}/{name}": array for name, array in arrays.items()}


def by_prefix(arrays: State) -> dict[str, State]:
    """Undo `with_prefix`. Arrays that have no prefix are left out."""
    groups: dict[str, State] = {}
    for name, array in arrays.items():
        prefix, slash, rest = name.partition("/")
        if slash:
            groups.setdefault(prefix, {})[rest] = array
    return groups
