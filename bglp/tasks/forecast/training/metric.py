"""From the setting `search.metric` to a criterion, and to the user's code behind it."""

from collections.abc import Mapping
from functools import partial
from typing import Any

from bglp.errors import InputError
from bglp.evaluate.criterion import RMSE, Criterion
from bglp.evaluate.options import Scoring
from bglp.learners.own.code import Code, identify
from bglp.learners.targets.names import locate, objects_in
from bglp.utils.settings import TARGET

METRIC = "search.metric"


def criterion_of(metric: str | Mapping[str, Any] | None, scoring: Scoring) -> Criterion:
    """Return bglp's metric of that name, or the user's function with its further arguments."""
    if not isinstance(metric, Mapping):
        return Criterion.named(metric or RMSE, scoring)
    if TARGET not in metric:
        raise InputError(f"search.metric: give a metric's name, or {{{TARGET}: module.function}}")
    try:
        function = locate(metric[TARGET])
    except InputError as error:
        raise InputError(f"search.metric: {error}") from None
    if not callable(function):
        raise InputError(f"search.metric: {metric[TARGET]} is not a function")
    name = getattr(function, "__name__", "")
    arguments = {key: value for key, value in metric.items() if key != TARGET}
    return Criterion.of_function(
        name if name.isidentifier() else "metric", partial(function, **arguments)
    )


def code_of_metric(metric: str | Mapping[str, Any] | None) -> Code:
    return identify(objects_in(metric))
