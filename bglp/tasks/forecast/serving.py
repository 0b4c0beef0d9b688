"""A saved system as an MLflow pyfunc model. Logged models name this module, so it must not move."""

from collections.abc import Mapping
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from bglp.data.cohort import EVENT_KINDS
from bglp.data.parsing.options import ReadOptions
from bglp.data.people import Cells
from bglp.data.reading.frames import from_frame
from bglp.errors import InputError
from bglp.evaluate.quantiles import estimate_columns
from bglp.prepare.covariates import Kind
from bglp.tasks.forecast.inference.forecaster import Forecaster
from bglp.tasks.forecast.inference.predicting import Request, input_notes, predict
from bglp.tasks.forecast.inference.saved import load
from bglp.utils.settings import build

PARAMS: dict[str, Any] = {"every_step": False, "interpolated": "drop"}
"""What a request may set, with the defaults."""
_HIGHEST_MMOL_L = 35
_LONE_ID = "patient"


@dataclass(frozen=True)
class Served:
    """The object that MLflow calls to forecast with a saved system."""

    forecaster: Forecaster

    def predict(self, table: pd.DataFrame, params: Mapping[str, Any] | None = None) -> pd.DataFrame:
        """Forecast from time (ISO, local) and glucose (mg/dL), and patient and inputs if given."""
        settings = PARAMS | dict(params or {})
        request = Request(every_step=settings.pop("every_step"))
        options = build(ReadOptions, {"unit": "mg/dL", **settings}, "params")
        # One at a time, so that nobody's answer depends on who else is in the request.
        answers = [
            self._answer(str(patient), rows, options, request)
            for patient, rows in _checked(table).groupby("patient")
        ]
        return _for_json(pd.concat(answers, ignore_index=True))

    def _answer(
        self, patient: str, rows: pd.DataFrame, options: ReadOptions, request: Request
    ) -> pd.DataFrame:
        signals = self.forecaster.needs.signals
        columns = ["patient", "time", "glucose", *EVENT_KINDS, *signals]
        read = from_frame(rows.filter(columns).dropna(axis="columns", how="all"), options)
        cells = _cells(patient, rows, self.forecaster.description.covariates)
        people = (replace(read.people[0], id=patient, covariates=cells),)
        [prediction] = predict(self.forecaster, replace(read, people=people), request)
        # The latest forecast carries all that the command would print.
        notes = [*read.notes, *input_notes(self.forecaster, people), *prediction.notes]
        note = prediction.short_history.mask(prediction.is_latest, "; ".join(notes))
        return prediction.table.assign(note=note)


def _load_pyfunc(folder: str) -> Served:
    # Whoever loads an MLflow model has already agreed to run the code that it names.
    return Served(load(Path(folder), trusted=True))


def examples(forecaster: Forecaster) -> tuple[pd.DataFrame, pd.DataFrame]:
    """Return a made-up request and the layout of its answer, for the model's signature.

    MLflow takes a column for optional if its example has a missing value.
    """
    description, patient = forecaster.description, forecaster.people[0]
    times = pd.Series(pd.date_range("2024-01-01", periods=2, freq=f"{description.interval_min}min"))
    optional = [120.0, np.nan]
    request = pd.DataFrame(
        {"patient": [patient, None], "time": _iso(times), "glucose": [110.0, 114.0]}
        | dict.fromkeys([*description.events, *forecaster.needs.signals], optional)
        | {
            k: ["text", None] if v == "text" else optional
            for k, v in description.covariates.items()
        }
    )
    answer = pd.DataFrame(
        {"patient": patient, "system": description.name, "seed": 0, "horizon_min": 30}
        | {"origin": _iso(times), "y_pred": 120.0}
        | dict.fromkeys(estimate_columns(forecaster.quantiles)[1:], optional)
    )
    if forecaster.trainings[0].low_risk:
        answer = answer.assign(p_low=0.5, low_alert=False)
    return request, answer.assign(note="")


def _cells(patient: str, rows: pd.DataFrame, columns: Mapping[str, Kind]) -> Cells:
    """Return what a person's rows give for the columns of a table of people."""
    cells: Cells = {}
    for name in filter(rows.columns.__contains__, columns):
        values = rows[name].dropna().unique()
        if len(values) > 1:
            raise InputError(f"{name} must be the same in all rows of {patient} that give it")
        if not len(values):
            continue
        try:
            cells[name] = float(values[0]) if columns[name] == "number" else str(values[0]).strip()
        except ValueError:
            raise InputError(f"{name} must be a number") from None
    return cells


def _checked(table: pd.DataFrame) -> pd.DataFrame:
    if absent := [name for name in ("time", "glucose") if name not in table]:
        raise InputError(f"the request has no column {absent[0]}")
    if "patient" not in table or table["patient"].isna().all():
        table = table.assign(patient=_LONE_ID)
    if table.empty or table[["patient", "time"]].isna().any(axis=None):
        raise InputError("every row needs a time, and a patient if any row has one")
    if table["glucose"].median() < _HIGHEST_MMOL_L:
        raise InputError("glucose looks like mmol/L: give it in mg/dL")
    try:
        time = pd.to_datetime(table["time"], format="ISO8601")
    except ValueError:
        raise InputError("give every time in ISO form and local, as 2024-01-31T08:00:00") from None
    return table.assign(time=time.dt.tz_localize(None))


def _for_json(forecasts: pd.DataFrame) -> pd.DataFrame:
    table = forecasts.drop(columns="y_true").assign(origin=_iso(forecasts["origin"]))
    numbers = table.select_dtypes("floating")
    # JSON has no NaN, and MLflow writes null only for pandas' own missing value.
    types = {name: "Float64" if table[name].hasnans else "float64" for name in numbers}
    return table.astype(types)


def _iso(times: pd.Series) -> pd.Series:
    return times.dt.strftime("%Y-%m-%dT%H:%M:%S")
