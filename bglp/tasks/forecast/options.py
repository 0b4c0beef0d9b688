"""Groups of settings in conf/task/forecast.yaml."""

from numbers import Real
from typing import Annotated, Any

from pydantic import BeforeValidator, Field, PositiveFloat, PositiveInt

from bglp.utils.settings import Settings


def _as_names(value: Any) -> Any:
    return () if value is None else (value,) if isinstance(value, str) else value


Names = Annotated[tuple[str, ...], BeforeValidator(_as_names)]
"""A list of names, of which one may be written alone and none as null."""


def _as_levels(value: Any) -> tuple[float, ...]:
    levels = [] if value is None else value if isinstance(value, list | tuple) else [value]
    if not all(isinstance(level, Real) and 0 < float(level) < 1 for level in levels):
        raise ValueError("give levels above 0 and below 1, such as [0.1,0.5,0.9]")
    if len(set(levels)) < len(levels):
        raise ValueError("give each level once")
    return tuple(sorted(map(float, levels)))


Quantiles = Annotated[tuple[float, ...], BeforeValidator(_as_levels)]
"""Rising levels, which may be written in any order, one alone, and none as null."""


class Lows(Settings):
    """The classifier behind `p_low`."""

    classify: bool = True
    false_alarms_per_day: PositiveFloat = 1
    trees: PositiveInt = 80
    training_windows: Annotated[int, Field(ge=100)] = 15_000


class StartFrom(Settings):
    """The system whose forecasts the members with `from_start` correct."""

    path: str | None = None
    """`pretrained`, a run's folder, a system's folder or an MLflow run id."""
    trust: bool = False
    """Import the learners from outside bglp that it names."""
