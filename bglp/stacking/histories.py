"""Members that take a history: the cut at the origin, and forecasts that are made only once."""

import time
from collections.abc import Iterable, Iterator, Sequence
from itertools import islice
from weakref import WeakKeyDictionary

import numpy as np
import pandas as pd
from cachetools import LRUCache

from bglp.data.grid import DAY_MIN, Rows, Timeline
from bglp.errors import InputError
from bglp.learners.base import MEDIAN, Floats, State
from bglp.learners.chronos import Chronos
from bglp.learners.history import FromHistory
from bglp.learners.targets.faults import explain
from bglp.prepare.prepared import Prepared
from bglp.prepare.scaling import Scaler
from bglp.prepare.slot_values import Groups
from bglp.stacking.graph import Node, members_of
from bglp.stacking.model import Model, Scalers
from bglp.utils.terminal import notice

_HISTORIES_AT_ONCE = {"cpu": 8, "gpu": 256}
_KEPT_FORECASTS = 200_000
_LONG_WAIT_SECONDS = 60

_kept: WeakKeyDictionary[Groups, LRUCache] = WeakKeyDictionary()
"""The forecasts made so far, kept for as long as their prepared timeline lives.

Every seed, fold and system asks for the same ones.
"""


def history_at(timeline: Timeline, origin: int, days: float) -> pd.Series:
    """Return a copy of one person's readings in the `days` up to an origin, from the first."""
    slots = round(days * timeline.day)
    first = max(origin + 1 - slots, int(timeline.bounds[timeline.owner(np.array(origin))]))
    rows = np.arange(first, origin + 1)
    # The timeline leaves whole days out of a long gap, so rows are placed by their times.
    ago = (timeline.minute[origin] - timeline.minute[rows]) // timeline.interval
    is_read = (ago < slots) & ~np.isnan(timeline.glucose[rows])
    values = np.full(ago[is_read].max(initial=-1) + 1, np.nan)
    values[-1 - ago[is_read]] = timeline.glucose[rows[is_read]]
    end, step = timeline.times(np.array(origin))[()], f"{timeline.interval}min"
    times = pd.date_range(end=end, periods=len(values), freq=step, name="time")
    return pd.Series(values, times, name="glucose")


def untrained_model(node: Node) -> Model:
    """Return what a saved system keeps of such a member: nothing but which weights it has."""
    state = node.learner.weights().to_state() if isinstance(node.learner, Chronos) else {}
    none = Scaler(np.zeros(0, np.float32), np.zeros(0, np.float32))
    return Model(Scalers(none, none, none, limit=np.array([np.inf], np.float32)), state)


def history_estimates(
    node: Node, state: State, prepared: Prepared, origins: Rows, steps: Sequence[int], device: str
) -> Floats:
    """Return the estimates of a member that takes a history, laid out as `Model.estimates` does."""
    learner, timeline, columns = _learner(node), prepared.timeline, np.array(steps) - 1
    levels = learner.own_quantiles or (MEDIAN,)
    made = np.empty((len(origins), len(steps), len(levels)), np.float32)
    made[:] = timeline.glucose[prepared.last_real[origins], None, None]
    kept = _kept.setdefault(prepared.groups, LRUCache(_KEPT_FORECASTS))
    asked = node.identity, tuple(steps), device

    def wanting() -> Iterator[tuple[int, pd.Series]]:
        for row, origin in enumerate(origins.tolist()):
            if (known := kept.get((asked, origin))) is not None:
                made[row] = known
                continue
            history = history_at(timeline, origin, learner.history_days)
            if history.count() >= learner.fewest_readings:
                yield row, history

    waiting, size = wanting(), _HISTORIES_AT_ONCE["cpu" if device == "cpu" else "gpu"]
    while batch := dict(islice(waiting, size)):
        paths = _paths(node, state, list(batch.values()), steps[-1], device)
        for row, path in zip(batch, paths, strict=True):
            made[row] = kept[asked, int(origins[row])] = np.sort(path[columns])
    own = range(len(learner.own_quantiles))
    return np.moveaxis(made, -1, 0)[[levels.index(MEDIAN), *own]]


def made_up_path(node: Node, steps: int = 12, interval: int = 5, device: str = "cpu") -> Floats:
    """Forecast a made-up history with a gap, always the same. A fault is an `InputError`."""
    learner = _learner(node)
    slots = max(round(learner.history_days * DAY_MIN / interval), learner.fewest_readings)
    minutes = interval * np.arange(slots)
    noise = np.random.default_rng(0).normal(0, 3, slots)
    glucose = (150 + 50 * np.sin(minutes / 47) + 20 * np.sin(minutes / 229) + noise).round()
    if slots > learner.fewest_readings + 2:
        glucose[slots // 2] = np.nan
    times = pd.date_range("2000-01-03", periods=slots, freq=f"{interval}min", name="time")
    return _paths(node, {}, [pd.Series(glucose, times, name="glucose")], steps, device)[0]


def name_long_waits(
    roots: Iterable[Node], forecasts: int, steps: int, interval: int, remedy: str
) -> None:
    """Time each member that takes a history, and say so if so many forecasts will take long."""
    for node in {one.kind: one for one in members_of(roots) if one.takes_history}.values():
        made_up_path(node, steps, interval)  # the first may load a model
        start = time.perf_counter()
        made_up_path(node, steps, interval)
        each = time.perf_counter() - start
        if (seconds := each * forecasts) > _LONG_WAIT_SECONDS:
            wait = f"{seconds / 3600:.1f} hours" if seconds > 7200 else f"{seconds / 60:.0f} min"
            notice(
                f"{node.name} takes {1000 * each:,.0f} ms a forecast here, and has up to "
                f"{forecasts:,} to make, which is about {wait} for one process: {remedy}"
            )


def foundation_models(roots: Iterable[Node]) -> tuple[str, ...]:
    """Name the models in these graphs that were trained elsewhere, on data that cannot be known."""
    learners = (node.learner for node in members_of(roots))
    return tuple(dict.fromkeys(one.model for one in learners if isinstance(one, Chronos)))


def _learner(node: Node) -> FromHistory:
    assert isinstance(node.learner, FromHistory)
    return node.learner


def _paths(
    node: Node, state: State, histories: Sequence[pd.Series], steps: int, device: str
) -> Floats:
    """Return a member's forecasts as (histories, steps, levels).

    A user's code never gets several histories at once, since the later ones hold the future of the
    earlier.
    """
    learner = _learner(node)
    if isinstance(learner, Chronos):
        weights = learner.weights(state)
        if type(learner) is Chronos:
            return weights.forecast(histories, steps, learner.own_quantiles or [MEDIAN], device)
    return np.stack([_path(node, history, steps) for history in histories])


def _path(node: Node, history: pd.Series, steps: int) -> Floats:
    learner, levels = _learner(node).model_copy(deep=True), node.learner.own_quantiles
    failed = f"{node.name} failed on {history.count():,} readings up to {history.index[-1]}"
    try:
        made = (
            learner.forecast_quantiles(history, steps, levels)
            if levels
            else learner.forecast(history, steps)
        )
        path = np.asarray(made, np.float32)
    except MemoryError:
        raise
    except (Exception, SystemExit) as error:
        raise InputError(f"{failed}: {explain(error)}") from None
    if path.shape != (shape := (steps, len(levels)) if levels else (steps,)):
        raise InputError(f"{failed}: its forecast has the shape {path.shape}, and not {shape}")
    if not np.isfinite(path).all():
        raise InputError(
            f"{failed}: its forecast is not all numbers. A history has NaN in its gaps"
        )
    return path.reshape(steps, -1)
