"""The sampler, scheduler and callbacks that the config names by `_target_`."""

import inspect
from collections.abc import Mapping
from typing import Any

from hydra.errors import HydraException
from hydra.utils import instantiate
from optuna import samplers
from ray.tune import Callback, schedulers
from ray.tune.schedulers import TrialScheduler

from bglp.engine.space import Search
from bglp.errors import InputError, causes
from bglp.utils.settings import TARGET, named_class

_SCORE = "score"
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
    """Build one study's scheduler: the config's, or else one that stops nothing."""
    if search.scheduler is None:
        return schedulers.FIFOScheduler()
    settings, mode = dict(search.scheduler), "max" if maximise else "min"
    if not search.prune:
        raise InputError("search.scheduler stops trials, and search.prune=false forbids that")
    if (settings.pop("metric", _SCORE), settings.pop("mode", mode)) != (_SCORE, mode):
        raise InputError(f"search.scheduler: trials report metric={_SCORE}, with mode={mode}")
    if settings.get("time_attr", _CLOCKS[0]) not in _CLOCKS:
        raise InputError(f"search.scheduler.time_attr: trials report {', '.join(_CLOCKS)}")
    scheduler = _make(settings, TrialScheduler, "search.scheduler")
    scheduler.set_search_properties(_SCORE, mode)
    return scheduler


def has_brackets(search: Search) -> bool:
    """Return whether the scheduler is HyperBand, which needs all its trials at once."""
    return isinstance(make_scheduler(search), schedulers.HyperBandScheduler)


def make_callbacks(search: Search) -> list[Callback]:
    given = search.callbacks
    named = given.items() if isinstance(given, Mapping) else enumerate(given)
    return [_make(config, Callback, f"search.callbacks.{name}") for name, config in named]


def _make(config: Mapping[str, Any], kind: type, where: str, seed: int | None = None) -> Any:
    if TARGET not in config:
        raise InputError(f"{where}.{TARGET} must be set")
    found: type = named_class(config[TARGET], kind, where)
    for refused, reason in _REFUSED.items():
        if issubclass(found, refused):
            raise InputError(f"{where}: {found.__name__} {reason}")
    if seed is not None and "seed" in inspect.signature(found).parameters:
        config = {"seed": seed, **config}
    try:
        return instantiate(dict(config), _convert_="all")
    except HydraException as error:
        *_, cause = causes(error)
        raise InputError(f"{where}: {' '.join(str(cause).split())}") from None
