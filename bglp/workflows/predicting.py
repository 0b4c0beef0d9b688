"""Forecasting a cohort with saved systems, for `bglp predict` and `Run.predict`."""

from collections.abc import Sequence
from pathlib import Path

import pandas as pd

from bglp.data.checks.smoothness import smoothness_cautions
from bglp.data.cohort import Cohort
from bglp.errors import InputError
from bglp.tasks.forecast.inference.predicting import Prediction, Request, input_notes, predict
from bglp.tasks.forecast.inference.source import SystemSource
from bglp.tasks.forecast.people import with_inputs
from bglp.utils.terminal import notice, say
from bglp.utils.wording import counted, named


def forecast(
    source: SystemSource,
    system: str | None,
    cohort: Cohort,
    request: Request,
    table: Path | pd.DataFrame | None = None,
    introduce: bool = False,
) -> list[Prediction]:
    """Forecast for each person of `cohort`, and print any notes.

    `table` is a table of people, for a system that takes its columns as inputs. `introduce` first
    prints the system's name and what it was trained on.
    """
    predictions: list[Prediction] = []
    notes = list(cohort.notes)
    for forecaster, people in source.for_people(system, cohort.people):
        if introduce:
            about = forecaster.description
            of = "" if about.name == about.experiment else f" of {about.experiment}"
            say(f"{about.name}{of}, trained on {about.dataset}", style="bold")
        if request.every_step and not forecaster.has_path:
            notice("it forecasts only its horizons; outputs=path trains the steps between")
        people, table_notes = with_inputs(people, table, forecaster.description.covariates)
        notes += table_notes
        predictions += predict(forecaster, Cohort(cohort.name, people), request)
        notes += input_notes(forecaster, people)
    for note in [*notes, *(note for own in predictions for note in own.notes)]:
        notice(note)
    for caution in smoothness_cautions(cohort.people):
        say(f"warning: {caution}", style="bold yellow")
    return predictions


def all_nights(predictions: Sequence[Prediction]) -> pd.DataFrame:
    """Return everyone's chance of a low at each bedtime in one table, and print any notes."""
    nights = [prediction.nights for prediction in predictions if prediction.nights]
    if not nights:
        raise InputError(
            "this system gives no chance of a low in the night: "
            "train one with lows.bedtime_hour=23, on enough nights"
        )
    if lacking := [prediction.person.id for prediction in predictions if not prediction.nights]:
        notice(f"the models of {named(lacking)} had too few nights to give a night's chance")
    for note in (note for own in nights for note in own.notes):
        notice(note)
    return pd.concat([own.table for own in nights], ignore_index=True)


def all_forecasts(predictions: Sequence[Prediction]) -> pd.DataFrame:
    """Return everyone's forecasts in one table, and say how many were left without an interval."""
    if withheld := sum(prediction.withheld for prediction in predictions):
        notice(f"no interval where history is short: {counted(withheld, 'forecast')}")
    return pd.concat([prediction.table for prediction in predictions], ignore_index=True)
