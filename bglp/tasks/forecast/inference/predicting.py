"""Forecasts for a user's readings, with all that the user should know about them."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace

import numpy as np
import pandas as pd

from bglp.data.cohort import Cohort, Person
from bglp.data.grid import nearest_slot, own_interval, sound_readings
from bglp.data.recognition import Match, Recogniser
from bglp.errors import InputError
from bglp.evaluate.quantiles import estimate_columns
from bglp.prepare.features import EVENTS_USED
from bglp.prepare.nights import clock
from bglp.tasks.forecast.inference.forecaster import Forecaster
from bglp.tasks.forecast.inference.history import history_needed, short_history
from bglp.tasks.forecast.nights_file import NIGHT_COLUMNS
from bglp.utils.wording import listed, named

_HISTORY_FOR_A_NIGHT = pd.Timedelta(days=3)


@dataclass(frozen=True)
class Request:
    """The user's choices about which forecasts to make, and with whose models."""

    person: str | None = None
    """The person of the run whose models everyone gets."""
    new: bool = False
    """Treat everyone as new, even if their id is one of the run's."""
    every_step: bool = False
    nights: bool = False
    """Also give the chance of a low at each bedtime, if the system has one."""
    latest_only: bool = False
    """Forecast from the last reading alone, which spares a slow system the others."""

    def __post_init__(self) -> None:
        if self.new and self.person is not None:
            raise InputError("give either --person or --new")


@dataclass(frozen=True)
class NightPrediction:
    """One person's chances of a low in the night, with notes for the user."""

    table: pd.DataFrame
    """A row for each bedtime, with the columns of nights.csv and `low_alert`."""
    tonight: pd.DataFrame
    """The row of the night that the last reading is in, if there is one."""
    notes: Sequence[str]


@dataclass(frozen=True)
class Prediction:
    """One person's forecasts, with notes for the user."""

    person: Person
    table: pd.DataFrame
    """A forecast from every reading, laid out like predictions.parquet."""
    short_history: pd.Series
    """For each row, what is wrong with its history, or else ''."""
    withheld: int
    """How many rows lost their interval and quantiles because their history is short."""
    notes: Sequence[str]
    announced: Sequence[str]
    """The inputs whose coming values the system read."""
    nights: NightPrediction | None = None
    """The chances of a low in the night, if they were asked for and the system gives them."""

    @property
    def is_latest(self) -> pd.Series:
        return self.table["origin"] == self.table["origin"].max()

    @property
    def latest(self) -> pd.DataFrame:
        """The forecasts from the last reading, with the seeds averaged."""
        rows = self.table[self.is_latest].drop(columns=["patient", "system", "seed"])
        return rows.groupby(["origin", "horizon_min"], as_index=False).mean()


def predict(forecaster: Forecaster, cohort: Cohort, request: Request) -> list[Prediction]:
    """Forecast for each person, without an interval or quantiles where their history is short."""
    about = forecaster.description
    recogniser, needed = Recogniser(forecaster.known), history_needed(forecaster)
    owners = {person.id: _owner(forecaster, person.id, request) for person in cohort.people}
    if request.latest_only:
        forecaster = replace(forecaster, wanted=lambda times: slice(-1, None))
    else:
        count = sum(len(person.readings) for person in cohort.people)
        forecaster.name_long_wait(count, "`bglp predict` without --out makes only the latest")
    predictions = []
    for person in cohort.people:
        table = forecaster.forecast(Cohort("", (person,)), owners, request.every_step)
        matches = recogniser.matches(person)
        short = _short_history(table["origin"], person, needed, about.interval_min)
        # The run's own record keeps the intervals that it was scored with.
        is_own = any(match.is_whole and match.known.id == owners[person.id] for match in matches)
        spread = estimate_columns(forecaster.quantiles)[1:]
        withheld = (short != "") & table[spread].notna().any(axis="columns") & (not is_own)
        if not about.known:  # any point with an outcome may then be one of those
            withheld &= table["y_true"].isna()
        table.loc[withheld, spread] = np.nan
        notes = list(_identity_notes(forecaster, person.id, owners[person.id], matches, request))
        if fault := short[table["origin"].idxmax()]:
            result = (
                "is less certain than usual" if is_own else "is less certain, and has no interval"
            )
            notes.append(f"{person.id}: {fault}, so the latest forecast {result}")
        count = int(withheld.sum())
        nights = _nights(forecaster, person, owners[person.id]) if request.nights else None
        predictions.append(Prediction(person, table, short, count, notes, about.announced, nights))
    return predictions


def _nights(forecaster: Forecaster, person: Person, owner: str | None) -> NightPrediction | None:
    night, table = forecaster.night, forecaster.nights(person, owner)
    if night is None or table is None:
        return None
    table = table[NIGHT_COLUMNS].assign(low_alert=table["p_low_alert"])
    first, last = person.readings["time"].agg(["min", "max"])
    notes = []
    if table.empty:
        notes.append(
            f"no chance of a low in the night for {person.id}: that needs a reading of "
            f"{night.low_below:g} mg/dL or more at {clock(night.bedtime_hour)}"
        )
    elif table["night"].max() - first < _HISTORY_FOR_A_NIGHT:
        notes.append(f"a night's chance of a low rests on earlier nights, and {person.id} has few")
    is_under_way = table["night"] + pd.Timedelta(minutes=night.minutes) > last
    return NightPrediction(table, table[is_under_way], notes)


def _short_history(origins: pd.Series, person: Person, needed: int, interval: int) -> pd.Series:
    """Return what is wrong with the history of each origin, or else ''.

    The history is all the person's earlier readings, whether or not they were origins too.
    """
    minutes = interval * nearest_slot(sound_readings(person)["time"], interval)
    times = pd.Series(np.append(origins.to_numpy(), minutes.astype("datetime64[m]")))
    return short_history(times, needed, interval).iloc[: len(origins)]


def _owner(forecaster: Forecaster, patient: str, request: Request) -> str | None:
    about, people = forecaster.description, forecaster.people
    wanted = patient if request.person is None else request.person
    if request.new:
        return None
    if wanted in people:
        return wanted
    if request.person is None and not (about.per_person and len(people) > 1):
        return None
    if not people:
        raise InputError(f"{about.name} has one model for everyone: leave out --person")
    raise InputError(
        f"{about.name} has no model for {wanted}: say whose to use with --person (in a served "
        f"model, as the patient), one of {', '.join(people)}; --new takes the mean of them all"
    )


def _identity_notes(
    forecaster: Forecaster,
    patient: str,
    owner: str | None,
    matches: Sequence[Match],
    request: Request,
) -> Iterator[str]:
    if any(match.known.learned_until is None for match in matches):
        yield f"a pretrained model learned from {patient}, so its errors here flatter it"
    if request.person is not None:
        return
    people = forecaster.people
    matched = [m.known.id for m in matches if m.known.learned_until and m.known.id in people]
    if len(people) == 1 and not matched:
        yield f"{patient} gets the model of the run's only person, {people[0]}; no readings match"
    if len(people) == 1 or not forecaster.is_personal:
        return
    if owner is None:
        folds = len({training.tested for training in forecaster.trainings})
        averaged = f"the {folds} folds' models"
        if folds == 1 or forecaster.description.per_person:
            averaged = "everyone's models, where there is one for each person"
        who = "is taken as new" if request.new else "was not in the run"
        yield f"{patient} {who}, and gets the mean of {averaged}"
    if matched and owner not in matched:
        yield f"{patient} has the readings of the run's {matched[0]}: --person gives their models"
    elif owner is not None and not matched:
        yield (
            f"{patient} gets the models of the run's {patient} by id alone, as no readings are "
            "known to match: if this is someone else, pass --new"
        )


def input_notes(forecaster: Forecaster, people: Sequence[Person]) -> Iterator[str]:
    """Yield how the people's data differs from what the system was trained on."""
    about, needs = forecaster.description, forecaster.needs
    if about.announced:
        yield (
            f"{about.name} reads the {listed(about.announced)} logged after each origin, up to the "
            "horizon: its forecasts hold only if those were known in advance"
        )
    for column in about.covariates:
        if blank := [person.id for person in people if column not in person.covariates]:
            yield f"no {column} for {named(blank)}, which --people gives: taken as its mean"
    wanted = needs.wanted_events
    if forecaster.trainings[0].low_risk or forecaster.night:
        wanted += EVENTS_USED["on_board"]
    events = [kind for kind in about.events if kind in wanted]
    used = [*events, *needs.signals]
    logged = {
        person.id: [name for name, own in {**person.events, **person.signals}.items() if len(own)]
        for person in people
    }
    for name in used:
        if lacking := [patient for patient, names in logged.items() if name not in names]:
            stand_in = "its mean in training" if name in needs.levels else "0"
            yield f"no {name} logged for {named(lacking)}: taken as {stand_in}"
    if any(kind in names for kind in needs.doses_among(about.events) for names in logged.values()):
        yield (
            f"{about.name} answers insulin and carbs only in their own directions, but not by "
            "their true amounts: never use it to choose a dose"
        )
    if unused := {name for names in logged.values() for name in names}.difference(used):
        yield f"not among the system's inputs: {', '.join(sorted(unused))}"
    if others := [person for person in people if own_interval(person) != about.interval_min]:
        yield (
            f"the sensor of {named([person.id for person in others])} has a reading every "
            f"{own_interval(others[0])} minutes; the system was trained on {about.interval_min}"
        )
