"""Search spaces in a config: where they stand, and the other ways in which Python can write them.

Their names may have dots, as `preprocess.features` has, which Hydra would take for two levels.
"""

import math
from collections.abc import Mapping, Sequence
from typing import Any

from bglp.engine.space import Dimension
from bglp.errors import InputError

_KINDS = ({"choice"}, {"subset", "most"}, {"low", "high", "log", "step"})


def is_in_a_space(key: str) -> bool:
    """Return whether a dotted key leads to a search's parameters, or to trials that name them."""
    match key.split("."):
        case ["search", "space" | "first" | "portfolio", *_] | ["models", _, "search", *_]:
            return True
    return False


def is_space(path: Sequence[str]) -> bool:
    """Return whether the config's keys at this path are the names of parameters."""
    match path:
        case ["search", "space"] | ["models", _, "search"]:
            return True
    return False


def name_length(steps: Sequence[str]) -> int:
    """Return how many steps of a path inside a space make up the parameter's name."""
    return next((n for n in range(1, len(steps)) if steps[n] in Dimension.model_fields), len(steps))


def replaced_by(field: str) -> set[str]:
    """Return the fields of a parameter that setting this one ends: a range replaces a choice."""
    if field not in ("choice", "subset", "low", "high"):
        return set()
    return {name for kind in _KINDS if field not in kind for name in kind}


def plain_space(space: Any, where: str) -> Any:
    """Return a space with each list, and each distribution of Tune or Optuna, as bglp writes it."""
    if not isinstance(space, Mapping):
        return space
    return {name: plain_dimension(value, f"{where}.{name}") for name, value in space.items()}


def plain_dimension(value: Any, where: str) -> Any:
    """Return one parameter of a space as bglp writes it. `where` is its key, for errors."""
    library = type(value).__module__.partition(".")[0]
    if isinstance(value, list | range):
        return {"choice": list(value)}
    if library == "optuna":
        return _from_optuna(value)
    return _from_tune(value, where) if library == "ray" else value


def _from_optuna(distribution: Any) -> dict[str, Any]:
    if hasattr(distribution, "choices"):
        return {"choice": list(distribution.choices)}
    is_whole = isinstance(distribution.low, int)
    step = None if is_whole and distribution.step == 1 else distribution.step
    return _range(distribution.low, distribution.high, distribution.log, step)


def _from_tune(domain: Any, where: str) -> dict[str, Any]:
    if hasattr(domain, "categories"):
        return {"choice": list(domain.categories)}
    sampler = getattr(domain, "sampler", None)
    step, spread = getattr(sampler, "q", None), str(getattr(sampler, "sampler", sampler))
    if spread != "Uniform" and (spread != "LogUniform" or step):
        raise InputError(
            f"{where}: of Tune's distributions, use choice, uniform, loguniform, quniform, "
            "randint, lograndint or qrandint"
        )
    low, high, log = domain.lower, domain.upper, spread == "LogUniform"
    if type(domain).__name__ == "Float":
        return _range(float(low), float(high), log, step)
    if step in (None, 1):  # Tune leaves out the upper end
        return _range(low, high - 1, log, None)
    return _range(math.ceil(low / step) * step, high // step * step, log, step)


def _range(low: float, high: float, log: bool, step: float | None) -> dict[str, Any]:
    return {"low": low, "high": high, "log": log} | ({"step": step} if step else {})
