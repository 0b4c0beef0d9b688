"""The forecasts that an external validation scores."""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import replace
from functools import partial

import numpy as np
import pandas as pd

from bglp.data.cohort import Cohort, Person
from bglp.data.grid import common_interval, own_interval
from bglp.engine.progress import progress
from bglp.errors import InputError
from bglp.prepare.splits import FEWEST_TO_SCORE
from bglp.stacking.baselines import baselines_for
from bglp.stacking.outline import PERSISTENCE
from bglp.stacking.trained import Trained
from bglp.tasks.forecast.external.eligibility import Eligibility
from bglp.tasks.forecast.inference.forecaster import Forecaster
from bglp.tasks.forecast.inference.source import SystemSource


def load_systems(source: SystemSource, cohort: Cohort, names: Sequence[str]) -> list[Forecaster]:
    """Return the systems called `names`, or else the final ones, and then the baselines."""
    interval = common_interval([own_interval(person) for person in cohort.people])
    wanted = [name for name in dict.fromkeys(names or source.finals()) if name != PERSISTENCE]
    first, *others = (source.load(name, interval) for name in wanted or source.finals())
    if not first.description.known:
        raise InputError(
            f"{source.folder} does not say whom it learned from, so they could be scored: "
            "name the folder of its whole run"
        )
    longest = max(step for one in first.trainings for step in one.trained.outputs.scored)
    taken = [one.description.name for one in (first, *others)]
    for name in baselines_for(longest * first.description.interval_min, taken):
        try:
            others.append(replace(source.load(name, interval), start=None))
        except InputError:  # the folder of `tuned` alone lacks it, and so has no intervals for it
            others.append(_baseline_beside(first, name))
    # A run has one classifier of lows, so only the first system needs to apply it.
    return [first] + [
        replace(other, trainings=[replace(one, low_risk=None) for one in other.trainings])
        for other in others
    ]


def _baseline_beside(forecaster: Forecaster, name: str) -> Forecaster:
    trainings = [
        replace(one, trained=Trained(one.trained.outputs, {name: None}, {}, {name: ()}, ()))
        for one in forecaster.trainings
    ]
    return Forecaster(forecaster.description.model_copy(update={"name": name}), trainings)


def scored_nights(
    forecaster: Forecaster, people: Sequence[Person], scored: Mapping[str, Eligibility]
) -> Iterator[pd.DataFrame]:
    """Yield the nights of each person who is scored, as `write_nights` takes them."""
    for person in (person for person in people if person.id in scored):
        own = scored[person.id]
        if (nights := forecaster.nights(person, own.owner)) is not None:
            yield nights[nights["had_low"].notna() & (nights["night"] > own.after)]


def _wanted(times: np.ndarray, after: pd.Timestamp, every_min: int | None) -> np.ndarray | slice:
    """Pick the origins to score: the first of each period, later than `after`.

    If there are none, one is picked anyway, to give the table its shape.
    """
    period = times.astype("datetime64[m]").astype(np.int64) // (every_min or 1)
    is_wanted = (np.diff(period, prepend=period[0] - 1) > 0) & (pd.DatetimeIndex(times) > after)
    return is_wanted if is_wanted.any() else slice(1)


def scored_forecasts(
    forecasters: Sequence[Forecaster],
    cohort: Cohort,
    eligible: Mapping[str, Eligibility],
    skipped: dict[str, str],
    every_min: int | None = None,
) -> Iterator[pd.DataFrame]:
    """Yield each person's rows of predictions.parquet, or add to `skipped` why they have none."""
    owners = {patient: own.owner for patient, own in eligible.items()}
    skipped |= {patient: own.refusal for patient, own in eligible.items() if own.refusal}

    def scored(forecaster: Forecaster, person: Person) -> pd.DataFrame:
        wanted = partial(_wanted, after=eligible[person.id].after, every_min=every_min)
        rows = replace(forecaster, wanted=wanted).forecast(Cohort("", (person,)), owners)
        return rows[rows["y_true"].notna() & (rows["origin"] > eligible[person.id].after)]

    horizons = {step for one in forecasters[0].trainings for step in one.trained.outputs.scored}
    people = [person for person in cohort.people if person.id not in skipped]
    count = sum(len(person.readings) for person in people)
    count //= every_min // forecasters[0].description.interval_min if every_min else 1
    for forecaster in forecasters:
        forecaster.name_long_wait(count, "a run's scoring.every_min thins its validation too")
    types = {
        "patient": pd.CategoricalDtype([person.id for person in people]),
        "system": pd.CategoricalDtype([one.description.name for one in forecasters]),
        "seed": "int32",
        "horizon_min": "int32",
    }
    with progress("Forecasting", len(people)) as advance:
        for person in people:
            own = [scored(one, person) for one in forecasters]
            points = own[0].groupby("horizon_min")["origin"].nunique()
            if (points >= FEWEST_TO_SCORE).sum() == len(horizons):
                tables = [rows.assign(**own[0].filter(["p_low", "low_alert"])) for rows in own]
                table = pd.concat(tables, ignore_index=True).astype(types)
                yield table.dropna(axis="columns", how="all")
            elif eligible[person.id].after > pd.Timestamp.min:
                skipped[person.id] = "too few points after the periods that the run learned from"
            else:
                skipped[person.id] = f"too few points to score ({FEWEST_TO_SCORE} are needed)"
            advance()
    if len(skipped) == len(cohort.people):
        patient, reason = next(iter(skipped.items()))
        raise InputError(f"nobody can be scored: for {patient}, {reason}")
