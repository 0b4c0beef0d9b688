"""Between a space as users write it and the numbers that Optuna draws."""

import json
from collections.abc import Mapping
from typing import Any

import optuna
from optuna.distributions import (
    BaseDistribution,
    CategoricalDistribution,
    FloatDistribution,
    IntDistribution,
)

from bglp.engine.contract import Params
from bglp.engine.space import Dimension


def sample(space: Mapping[str, Dimension], trial: optuna.Trial) -> Params:
    """Draw a value for each parameter of the space whose `when` holds."""
    params: Params = {}
    for name, dimension in space.items():
        if all(key in params and params[key] in dimension.when[key] for key in dimension.when):
            params[name] = suggest(name, dimension, trial)
    return params


def suggest(name: str, dimension: Dimension, trial: optuna.Trial) -> Any:
    """Draw one parameter's value."""
    if dimension.choice:  # by position, since Optuna takes no list as a choice
        return dimension.choice[trial.suggest_categorical(name, range(len(dimension.choice)))]
    if dimension.subset:
        # A size and a weight for each value, so that every draw is a subset of a legal size.
        size = trial.suggest_int(name, 1, dimension.largest_subset)
        weights = [trial.suggest_float(f"{name}[{i}]", 0, 1) for i in range(len(dimension.subset))]
        heaviest = sorted(range(len(weights)), key=weights.__getitem__)[-size:]
        return [dimension.subset[position] for position in sorted(heaviest)]
    low, high = dimension.values
    if dimension.is_whole:
        return trial.suggest_int(name, low, high, step=int(dimension.step or 1), log=dimension.log)
    return trial.suggest_float(name, low, high, step=dimension.step, log=dimension.log)


def as_drawn(name: str, dimension: Dimension, value: Any) -> dict[str, Any]:
    """Return what Optuna must draw for `suggest` to give `value`: nothing, if it never would."""
    if not dimension.offers(value):
        return {}
    if dimension.choice:
        return {name: dimension.choice.index(value)}
    if dimension.subset:
        values = value if isinstance(value, list | tuple) else [value]
        chosen = [option in values for option in dimension.subset]
        weights = {f"{name}[{i}]": 0.75 if is_in else 0.25 for i, is_in in enumerate(chosen)}
        return {name: len(values), **weights}
    return {name: value}


def readable(
    space: Mapping[str, Dimension], params: Params
) -> tuple[Params, dict[str, BaseDistribution]]:
    """Return the parameters that lie in the space, and their distributions, for Optuna's plots.

    A choice is its value, and a subset is a yes or no for each of its values.
    """
    values: Params = {}
    kinds: dict[str, BaseDistribution] = {}
    for name, dimension in space.items():
        if name not in params or not dimension.offers(value := params[name]):
            continue
        if dimension.choice:
            values[name] = _label(value)
            kinds[name] = CategoricalDistribution([_label(one) for one in dimension.choice])
        elif dimension.subset:
            for option in dimension.subset:
                key = f"{name}: {_label(option)}"
                values[key] = option in (value if isinstance(value, list | tuple) else [value])
                kinds[key] = CategoricalDistribution([False, True])
        else:
            values[name], kinds[name] = value, _range(dimension)
    return values, kinds


def _range(dimension: Dimension) -> BaseDistribution:
    low, high = dimension.values
    if dimension.is_whole:
        return IntDistribution(low, high, log=dimension.log, step=int(dimension.step or 1))
    return FloatDistribution(low, high, log=dimension.log, step=dimension.step)


def _label(value: Any) -> Any:
    return json.dumps(value) if isinstance(value, list | tuple | dict) else value
