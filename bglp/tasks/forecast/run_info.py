"""run.json: what a forecasting run says about itself, for the report and for later comparison."""

from typing import Any, Literal

from pydantic import Field

from bglp.stacking.outline import TUNED, NodeInfo
from bglp.utils.settings import Settings

FORMAT_VERSION = 3


class PatientInfo(Settings):
    """What run.json says of one person."""

    id: str
    fingerprint: str
    """A digest of the person's readings on the grid, before any cleaning."""
    readings: int
    days: float
    filled: int
    """How many slots have no reading. They are filled as inputs, and never scored."""
    dropped: dict[str, int]
    censored_scored: int = 0
    """How many scored readings the sensor gave only as Low or High."""
    fold: str | None = None
    skipped: str | None = None
    """Why the person was left out, if they were."""
    covariates: dict[str, float | str] = Field(default_factory=dict)
    """Their cells in the table of people, in the columns that the run uses, without the blanks."""
    diabetes_type: int | None = None
    """Their type of diabetes in the table of people, which overrules the cohort's."""


class SystemInfo(Settings):
    """What run.json says of one system."""

    name: str
    role: Literal["baseline", "member", "ensemble", "tuned", "outside"]
    validation_rmse: dict[int, float]
    """Its RMSE on validation data, by horizon."""
    backends: tuple[str, ...] = ()
    """The devices, kernels and libraries that fitted its models."""
    validation_score: dict[int, float] = Field(default_factory=dict)
    """The run's metric on validation data, by horizon, where it is defined.

    Before format 3 the metric was RMSE, and this is empty, as are the fields below.
    """
    is_model: bool = False
    """Whether it is an entry of `models`."""
    made_of: str = ""
    """Its learners in a phrase, such as 'mean of gru at 60 min and mlp at 120 min'."""
    refitted: bool = False
    """Whether it was trained again on training plus validation data, in any fold."""
    inputs: tuple[str, ...] = ()
    """What it sees besides glucose, in any fold: signals, features, and 'person'."""
    announced: tuple[str, ...] = ()
    """The inputs whose coming values it sees."""
    smoothed: bool = False
    """Whether it learned from a smoothed series."""
    foundation_models: tuple[str, ...] = ()
    """The foundation models in it, by name or folder. What they were trained on cannot be known."""
    own_quantiles: bool = False
    """Whether its learner forecasts its quantiles, in any fold, in place of calibrated ones."""
    parameters: int | None = None
    """How many numbers its members learn, as a mean over folds. None if any has no such count."""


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
    """The size of the added dose, in units or grams."""
    mean_change: float
    """The mean change of the forecasts, in mg/dL."""
    share_expected: float
    """The share of forecasts that fall with the bolus, or rise with the meal."""


class LowWarning(Settings):
    """How `p_low` becomes `low_alert` in one fold, at one horizon."""

    fold: str
    horizon_min: int
    threshold: float
    false_alarms_per_day: float
    """The rate that the threshold was set for, on validation data."""


class NightFold(Settings):
    """What one fold's classifier of the night learned from."""

    fold: str
    training_nights: int
    training_lows: int
    validation_nights: int
    validation_lows: int
    threshold: float | None = None
    """The chance from which it alerts. None if there were too few nights for a classifier."""


class NightInfo(Settings):
    """The nights of nights.csv, and how well their lows were foretold."""

    bedtime_hour: float
    hours: float
    low_below: float
    low_minutes: float
    folds: tuple[NightFold, ...]
    patients: int
    nights: int
    lows: int
    scores: dict[str, dict[str, float]]
    """For `p_low` and each simple rule, the metrics that are defined, and their intervals."""


class Choice(Settings):
    """What a search chose in one fold, in a form from which it can be built again.

    It is a fixed system, or else a selection among members, or else a trial.
    """

    params: dict[str, Any] = Field(default_factory=dict)
    """The parameters of the chosen trial."""
    member: str | None = None
    """One member of that trial, in place of its whole graph."""
    fixed: str | None = None
    ensemble: tuple["Choice", ...] = ()


class Winner(Choice):
    """The graph that a search chose for one system in one fold."""

    system: str = TUNED
    fold: str
    graph: tuple[NodeInfo, ...]


class MetricInfo(Settings):
    """The metric that the search and the choice of the final system follow."""

    name: str = "rmse"
    """As in metrics.csv."""
    maximise: bool = False


class RunInfo(Settings):
    """The content of run.json."""

    format_version: int = FORMAT_VERSION
    bglp_version: str
    experiment: str
    dataset: str
    simulated: bool
    diabetes_type: int | None
    interval_min: int
    split: str
    """The split in words, such as 'the last 10 days of each person'."""
    per_person: bool
    budget: str
    thinned: tuple[tuple[str, str, str], ...]
    """What the budget held back: each setting, the value used, and the paper's value."""
    departures: tuple[str, ...] = ()
    """Where the experiment differs from its paper whatever the settings, as sentences."""
    coverage: float | None
    """The share of readings that the intervals aim to hold, such as 0.9."""
    quantiles: tuple[float, ...] = ()
    """The levels of the columns q0.1, ... of predictions.parquet."""
    patients: tuple[PatientInfo, ...]
    systems: tuple[SystemInfo, ...]
    graph: tuple[NodeInfo, ...]
    """The experiment's fixed systems."""
    metric: MetricInfo = MetricInfo()
    winners: tuple[Winner, ...] = ()
    groups: dict[str, tuple[float, ...]] = Field(default_factory=dict)
    """The columns of the table of people that make subgroups, with any edges given for each."""
    cautions: tuple[str, ...] = ()
    """Sentences that a reader must see before the answer."""
    notes: tuple[str, ...] = ()
    warnings: tuple[str, ...] = ()
    """The warnings that workers gave."""
    reliance: tuple[Reliance, ...] = ()
    responses: tuple[Response, ...] = ()
    low_warning: tuple[LowWarning, ...] = ()
    night: NightInfo | None = None
    stationarity: tuple[dict[str, Any], ...] = Field(default=())
    """With differencing, rows of patient, series, adf_p and kpss_p."""
