"""run.json: what a forecasting run says about itself, for the report and for later comparison."""

from typing import Any, Literal

from pydantic import Field

from bglp.stacking.outline import NodeInfo
from bglp.utils.settings import Settings

FORMAT_VERSION = 2


class PatientInfo(Settings):
    id: str
    fingerprint: str
    """A digest of the person's readings on the grid, before any cleaning."""
    readings: int
    days: float
    filled: int
    """Slots without a reading, which are filled as inputs and never scored."""
    dropped: dict[str, int]
    censored_scored: int = 0
    """Scored readings that the sensor gave only as Low or High."""
    fold: str | None = None
    skipped: str | None = None
    """Why the person was left out, if they were."""


class SystemInfo(Settings):
    name: str
    role: Literal["baseline", "member", "ensemble", "tuned", "outside"]
    validation_rmse: dict[int, float]
    """By horizon."""
    backends: tuple[str, ...] = ()
    """The devices, kernels and libraries that fitted its models."""


class Reliance(Settings):
    """How much worse a system's test forecasts are when one input comes from other moments."""

    system: str
    horizon_min: int
    input: str
    rmse_increase: float
    """In mg/dL, as a mean over people."""


class Response(Settings):
    """What a system's test forecasts do when a bolus or a meal is added just before the origin."""

    system: str
    horizon_min: int
    input: Literal["bolus", "carbs"]
    amount: float
    """Units or grams."""
    mean_change: float
    """In mg/dL."""
    share_expected: float
    """The share of forecasts that fall with the bolus, or rise with the meal."""


class LowWarning(Settings):
    """How `p_low` becomes `low_alert` in one fold, at one horizon."""

    fold: str
    horizon_min: int
    threshold: float
    false_alarms_per_day: float
    """The rate that the threshold was set for, on validation data."""


class Winner(Settings):
    """What `tuned` is in one fold."""

    fold: str
    params: dict[str, Any]
    graph: tuple[NodeInfo, ...]


class RunInfo(Settings):
    format_version: int = FORMAT_VERSION
    bglp_version: str
    experiment: str
    dataset: str
    simulated: bool
    diabetes_type: int | None
    interval_min: int
    split: str
    """In words, such as 'the last 10 days of each person'."""
    per_person: bool
    budget: str
    thinned: tuple[tuple[str, str, str], ...]
    """Setting, the value used, the paper's value."""
    departures: tuple[str, ...] = ()
    """Where the experiment differs from its paper whatever the settings, as sentences."""
    coverage: float | None
    """What the intervals aim at, such as 0.9."""
    patients: tuple[PatientInfo, ...]
    systems: tuple[SystemInfo, ...]
    graph: tuple[NodeInfo, ...]
    """The experiment's fixed systems."""
    winners: tuple[Winner, ...] = ()
    notes: tuple[str, ...] = ()
    warnings: tuple[str, ...] = ()
    """From the workers."""
    reliance: tuple[Reliance, ...] = ()
    responses: tuple[Response, ...] = ()
    low_warning: tuple[LowWarning, ...] = ()
    stationarity: tuple[dict[str, Any], ...] = Field(default=())
    """With differencing, rows of patient, series, adf_p and kpss_p."""
