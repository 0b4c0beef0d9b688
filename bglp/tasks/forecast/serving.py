"""A saved system as an MLflow pyfunc model. Logged models name this module, so it stays put."""

from dataclasses import dataclass
from pathlib import Path

import numpy as np
import pandas as pd

from bglp.data.cohort import EVENT_KINDS, Cohort, Person
from bglp.errors import InputError
from bglp.tasks.forecast.forecaster import Forecaster
from bglp.tasks.forecast.saved import load

_HIGHEST_MMOL_L = 35


@dataclass(frozen=True)
class Served:
    forecaster: Forecaster

    def predict(self, table: pd.DataFrame, params: object = None) -> pd.DataFrame:
        """From patient, time (ISO, local), glucose (mg/dL) and amounts of events, if any."""
        if table.empty or table[["patient", "time"]].isna().any(axis=None):
            raise InputError("every row needs a patient and a time")
        if table["glucose"].median() < _HIGHEST_MMOL_L:
            raise InputError("glucose looks like mmol/L: give it in mg/dL")
        time = pd.to_datetime(table["time"], format="ISO8601").dt.tz_localize(None)
        rows = table.assign(time=time).drop_duplicates().sort_values("time")
        people = [_person(str(patient), own) for patient, own in rows.groupby("patient")]
        forecasts = self.forecaster.forecast(Cohort("request", tuple(people)))
        return _for_json(forecasts)


def _load_pyfunc(folder: str) -> Served:
    # Whoever loads an MLflow model has already agreed to run the code that it names.
    return Served(load(Path(folder), trusted=True))


def examples(forecaster: Forecaster) -> tuple[pd.DataFrame, pd.DataFrame]:
    """A made-up request and the layout of its answer, for the model's signature."""
    description, patient = forecaster.description, forecaster.people[0]
    times = pd.date_range("2024-01-01 08:00", periods=3, freq=f"{description.interval_min}min")
    request = pd.DataFrame(
        {"patient": patient, "time": _iso(times.to_series()), "glucose": [110.0, 114.0, 119.0]}
        | dict.fromkeys(description.events, 0.0)
    )
    answer = pd.DataFrame(
        {"patient": patient, "system": description.name, "seed": 0, "horizon_min": 30}
        | {"origin": times[-1:]}
        | dict.fromkeys(["y_true", "y_pred", "y_low", "y_high"], 120.0)
    )
    return request.reset_index(drop=True), _for_json(answer).reset_index(drop=True)


def _person(patient: str, rows: pd.DataFrame) -> Person:
    readings = rows[["time", "glucose"]].dropna().assign(censored=0)
    logged = rows.set_index("time").filter(EVENT_KINDS)
    events = {str(kind): amounts.dropna() for kind, amounts in logged.items()}
    return Person(patient, readings, events)


def _for_json(forecasts: pd.DataFrame) -> pd.DataFrame:
    table = forecasts.drop(columns="y_true").assign(origin=_iso(forecasts["origin"]))
    return table.astype(dict.fromkeys(["y_pred", "y_low", "y_high"], np.float64))


def _iso(times: pd.Series) -> pd.Series:
    return times.dt.strftime("%Y-%m-%dT%H:%M:%S")
