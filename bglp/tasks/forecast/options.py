"""Groups of settings in conf/task/forecast.yaml."""

from numbers import Real
from typing import Annotated, Any, Self

from pydantic import BeforeValidator, Field, PositiveFloat, PositiveInt, model_validator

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


class LowSettings(Settings):
    """The settings of the classifiers behind `p_low`, for the horizons and for the night."""

    classify: bool = True
    false_alarms_per_day: PositiveFloat = 1
    trees: PositiveInt = 80
    training_windows: Annotated[int, Field(ge=100)] = 15_000
    bedtime_hour: Annotated[float, Field(ge=0, lt=24, multiple_of=0.25, strict=True)] | None = None
    night_hours: Annotated[float, Field(ge=1, le=12, multiple_of=0.25, strict=True)] = 7

    @model_validator(mode="after")
    def _a_night_has_a_bedtime(self) -> Self:
        if (
            self.bedtime_hour is None
            and self.night_hours != LowSettings.model_fields["night_hours"].default
        ):
            raise ValueError("night_hours needs bedtime_hour, such as lows.bedtime_hour=23")
        return self


class StartFrom(Settings):
    """The system whose forecasts the members with `from_start` correct."""

    path: str | None = None
    """`pretrained`, a run's folder, a system's folder or an MLflow run id."""
    trust: bool = False
    """Whether to import the learners from outside bglp that the system names."""
