"""A timeline as a trained system takes it, with the forecasts of its starting system."""

from collections.abc import Callable, Sequence
from dataclasses import replace
from itertools import groupby
from typing import TYPE_CHECKING

import numpy as np

from bglp.data.grid import Rows, Timeline
from bglp.learners.base import Floats
from bglp.prepare.prepared import Prepared
from bglp.stacking.own_models import forecasting

if TYPE_CHECKING:
    from bglp.tasks.forecast.inference.forecaster import Forecaster


Alteration = Callable[[Prepared], Prepared]
"""Changes what models see, to measure how much they rely on it."""


def unaltered(prepared: Prepared) -> Prepared:
    return prepared


def prepare(
    forecaster: "Forecaster",
    timeline: Timeline,
    origins: Rows | None = None,
    alter: Alteration = unaltered,
) -> Prepared:
    """Prepare a timeline for forecasts from `origins`, by default from every reading."""
    about = forecaster.description
    own = timeline.with_signals(about.events, forecaster.needs.levels)
    prepared = alter(Prepared.of(own, about.preprocess))
    if forecaster.start is None:
        return prepared
    if origins is None:
        origins = timeline.origins(slice(0, len(timeline.glucose)))
    start = starting_forecasts(forecaster.start, own, origins, steps_of(forecaster), alter)
    return replace(prepared, start=start)


def steps_of(forecaster: "Forecaster") -> list[int]:
    """Return every step ahead that a system's models predict."""
    return sorted({n for training in forecaster.trainings for n in training.trained.outputs.steps})


def starting_forecasts(
    start: "Forecaster",
    timeline: Timeline,
    origins: Rows,
    steps: Sequence[int],
    alter: Alteration = unaltered,
) -> dict[int, Floats]:
    """Return by step a forecast for each slot, which is NaN except at `origins`.

    Everyone is a stranger to `start`, and gets the mean of its folds and seeds.
    """
    forecasts = {step: np.full(len(timeline.glucose), np.nan, np.float32) for step in steps}
    strangers = [training.trained.for_strangers() for training in start.trainings]
    # The models of a shorter horizon come last, and so have the last word on its steps.
    strangers.sort(key=lambda trained: -max(trained.outputs.steps))
    name, owners = start.description.name, timeline.owner(origins)
    for person in np.unique(owners):
        rows = origins[owners == person]
        own_rows = rows - timeline.bounds[person]
        prepared = prepare(start, timeline.alone(person), own_rows, alter)
        for outputs, same in groupby(strangers, lambda trained: trained.outputs):
            with forecasting(name, (node for each in strangers for node in each.nodes)):
                paths = [each.paths(prepared, own_rows, "cpu")[name] for each in same]
            for step, values in zip(outputs.steps, np.mean(paths, axis=0).T, strict=True):
                if step in forecasts:
                    forecasts[step][rows] = values
    return forecasts
