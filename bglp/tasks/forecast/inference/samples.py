"""A few forecasts of a made-up person, saved with a system to show that it still computes the same.

They are kept for the nodes whose code is not bglp's. Saved systems hold them, so the person must
never change.
"""

from collections.abc import Mapping, Sequence
from contextlib import suppress
from dataclasses import replace

import numpy as np
import pandas as pd

from bglp.data.cohort import Cohort, Person
from bglp.data.grid import DAY_MIN, Timeline
from bglp.stacking.graph import Node
from bglp.stacking.own_models import forecasting
from bglp.tasks.forecast.inference.forecaster import Forecaster
from bglp.utils.terminal import notice

_ROWS = 8
_TOLERANCE = 0.1
"""How far a sample may move, in mg/dL, to allow for another machine's rounding."""


def samples_of(forecaster: Forecaster) -> dict[str, list[float]]:
    """Return by node identity the forecasts for the made-up person, in mg/dL."""
    samples: dict[str, list[float]] = {}
    for training in forecaster.trainings:
        nodes = {n.identity: n for n in training.trained.nodes if n.identity not in samples}
        if foreign := {key: node for key, node in nodes.items() if _is_foreign(node)}:
            samples |= {key: [] for key in foreign}
            # A model that fails here may still forecast real people, or will say why it cannot.
            with forecasting(forecaster.description.name, foreign.values()), suppress(Exception):
                prepared = forecaster.prepare(_timeline(forecaster))
                origins = prepared.timeline.origins(prepared.timeline.person(0))
                latest = origins[len(origins) // 2 :]
                some = latest[:: len(latest) // _ROWS][:_ROWS]
                trained = replace(training.trained, systems=foreign)
                for key, path in trained.paths(prepared, some, "cpu").items():
                    if np.isfinite(path).all():
                        samples[key] = path[:, -1].astype(float).round(3).tolist()
    return samples


def name_changed_forecasts(forecaster: Forecaster, saved: Mapping[str, Sequence[float]]) -> None:
    """Say so if a node no longer gives its `saved` samples."""
    if not any(saved.values()):
        return
    samples = samples_of(forecaster)
    for node in (node for training in forecaster.trainings for node in training.trained.nodes):
        then, now = saved.get(node.identity), samples.get(node.identity)
        if then and now and (gap := np.abs(np.subtract(then, now)).max()) > _TOLERANCE:
            notice(
                f"{node.name} has changed since it was trained: its forecasts for a made-up person "
                f"have moved by up to {gap:.1f} mg/dL"
            )
            return  # the nodes above it have moved with it


def _is_foreign(node: Node) -> bool:
    return node.code.is_own or bool(node.code.libraries)


def _timeline(forecaster: Forecaster) -> Timeline:
    """Return the made-up person: two days of waves, with every input that the system takes."""
    about, needs = forecaster.description, forecaster.needs
    minutes = np.arange(0, 2 * DAY_MIN, about.interval_min)
    times = pd.Timestamp("2000-01-03") + pd.to_timedelta(minutes, unit="min")
    glucose = (150 + 70 * np.sin(minutes / 47) + 20 * np.sin(minutes / 13)).round()
    readings = pd.DataFrame({"time": times, "glucose": glucose, "censored": 0})
    hourly = pd.Series(2 + np.sin(minutes / 101), times)[minutes % 60 == 0]
    events, signals = dict.fromkeys(about.events, hourly), dict.fromkeys(needs.signals, hourly)
    person = Person("", readings, events, signals=signals)
    return needs.to_grid(Cohort("", (person,)), about.interval_min)
