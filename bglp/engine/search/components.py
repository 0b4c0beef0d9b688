"""The sampler, scheduler and callbacks that the config names by `_target_`."""

import inspect
from collections.abc import Mapping
from typing import Any

from hydra.errors import HydraException
from hydra.utils import get_object, instantiate
from optuna import samplers
from ray.tune import Callback, schedulers
from ray.tune.schedulers import TrialScheduler

from bglp.engine.space import Search
from bglp.errors import InputError, causes
from bglp.utils.settings import TARGET

METRIC = "score"
_RANDOM_TRIALS = 5
_CLOCKS = ("training_iteration", "time_total_s", "percent_done")
_CHANGES = "changes a trial as it runs, and here a fit belongs to one set of parameters"
_OWN_VALUES = "takes parameter values of its own, but here Optuna draws a choice by its position"
_REFUSED: dict[type, str] = {
    schedulers.HyperBandForBOHB: "needs its own searcher, and here Optuna draws the trials",
    schedulers.PopulationBasedTraining: _CHANGES,
    schedulers.PopulationBasedTrainingReplay: _CHANGES,
    schedulers.ResourceChangingScheduler: "changes a trial's resources, which `cluster` sets here",
    samplers.GridSampler: f"{_OWN_VALUES}; list the points in search.first",
    samplers.PartialFixedSampler: f"{_OWN_VALUES}; give that dimension a single choice",
    samplers.BruteForceSampler: "works only inside Study.optimize, and here Tune runs the trials",
}


def make_sampler(search: Search, seed: int) -> samplers.BaseSampler:
    """Build the study's sampler.

    The sampler gets `seed` if it takes one, unless the config gives its own.
    """
    if search.sampler is None:
        # Given trials take the place of random ones, if there are two to compare.
        known = len(search.given) if len(search.given) > 1 else _RANDOM_TRIALS
        return samplers.TPESampler(seed=seed, n_startup_trials=min(known, _RANDOM_TRIALS))
    return _make(search.sampler, samplers.BaseSampler, "search.sampler", seed)


def make_scheduler(search: Search, maximise: bool = False) -> TrialScheduler:
    if search.scheduler is None:
        return schedulers.FIFOScheduler()
    settings, mode = dict(search.scheduler), "max" if maximise else "min"
    if not search.prune:
        raise InputError("search.scheduler stops trials, and search.prune=false forbids that")
    if (settings.pop("metric", METRIC), settings.pop("mode", mode)) != (METRIC, mode):
        raise InputError(f"search.scheduler: trials report metric={METRIC}, with mode={mode}")
    if settings.get("time_attr", _CLOCKS[0]) not in _CLOCKS:
        raise InputError(f"search.scheduler.time_attr: trials report {', '.join(_CLOCKS)}")
    scheduler = _make(settings, TrialScheduler, "search.scheduler")
    scheduler.set_search_properties(METRIC, mode)
    return scheduler


def has_brackets(search: Search) -> bool:
    return isinstance(make_scheduler(search), schedulers.HyperBandScheduler)


def make_callbacks(search: Search) -> list[Callback]:
    given = search.callbacks
    named = given.items() if isinstance(given, Mapping) else enumerate(given)
    return [_make(config, Callback, f"search.callbacks.{name}") for name, config in named]


def _make(config: Mapping[str, Any], kind: type, where: str, seed: int | None = None) -> Any:
    if TARGET not in config:
        raise InputError(f"{where}.{TARGET} must be set")
    target = str(config[TARGET])
    try:
        found = get_object(target)
    except (ImportError, ValueError) as error:
        raise InputError(f"{where}: cannot import {target} ({_root_cause(error)})") from None
    if not (isinstance(found, type) and issubclass(found, kind)):
        raise InputError(f"{where}: {target} is not a {kind.__name__}")
    for refused, reason in _REFUSED.items():
        if issubclass(found, refused):
            raise InputError(f"{where}: {found.__name__} {reason}")
    if seed is not None and "seed" in inspect.signature(found).parameters:
        config = {"seed": seed, **config}
    try:
        return instantiate(dict(config), _convert_="all")
    except HydraException as error:
        raise InputError(f"{where}: {_root_cause(error)}") from None


def _root_cause(error: BaseException) -> str:
    return " ".join(str(list(causes(error))[-1]).split())
