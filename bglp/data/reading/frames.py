"""A cohort as one DataFrame, and any DataFrame as a cohort."""

from collections.abc import Iterator
from pathlib import Path

import numpy as np
import pandas as pd

from bglp.data.cohort import EVENT_KINDS, Cohort, Person
from bglp.data.formats.detect import read_frame
from bglp.data.parsing.options import ReadOptions
from bglp.data.reading.folder import data_name, people_of
from bglp.data.recording import Recording
from bglp.errors import InputError

_SOURCE = "the DataFrame"
_LONE_ID = "patient"
_FACTS = ("name", "simulated", "diabetes_type")


def to_frame(cohort: Cohort) -> pd.DataFrame:
    """Return `patient`, `time`, `glucose` (mg/dL) and a column for each event kind and signal.

    `censored` is added if a sensor said Low or High, and `is_test` if the cohort has its own test
    period. `from_frame` turns the result back into the same people.
    """
    frame = pd.concat(map(_rows, cohort.people), ignore_index=True)
    first = ["patient", "time", "glucose", *(kind for kind in EVENT_KINDS if kind in frame)]
    marks = {"censored": frame.pop("censored").fillna(0).astype(np.int8)}
    marks["is_test"] = frame.pop("is_test")
    frame = frame[first + sorted(set(frame.columns) - set(first))]
    frame = frame.assign(**{name: marked for name, marked in marks.items() if marked.any()})
    frame.attrs["bglp"] = {fact: getattr(cohort, fact) for fact in _FACTS}
    return frame


def from_frame(frame: pd.DataFrame, options: ReadOptions | None = None) -> Cohort:
    """Read a DataFrame with the detection and the checks that a file gets.

    The frame is not changed. Messages count its rows from 0, as `iloc` does. Without a column of
    ids it holds one person, called "patient".
    """
    if not isinstance(frame, pd.DataFrame):
        raise InputError(f"expected a pandas DataFrame, not {type(frame).__name__}")
    options = options or ReadOptions()

    def read(own: ReadOptions) -> Iterator[tuple[Path, Recording]]:
        own = own.model_copy(update={"person_from": options.person_from})
        for recording in read_frame(frame, _SOURCE, own):
            recording.person = _LONE_ID if recording.person is None else recording.person
            yield Path(_SOURCE), recording

    people, notes = people_of(Path(_SOURCE), read, options.model_copy(update={"person_from": None}))
    facts = {"name": data_name(people), **frame.attrs.get("bglp", {})}
    return Cohort(people=people, notes=notes, **facts)


def _rows(person: Person) -> pd.DataFrame:
    rows = person.readings[["time", "glucose", "censored"]].astype({"time": "datetime64[s]"})
    if streams := {**person.events, **person.signals}:
        others = pd.DataFrame({name: x.groupby(level=0).sum() for name, x in streams.items()})
        others.index = pd.DatetimeIndex(others.index, name="time").as_unit("s")
        rows = rows.merge(others.reset_index(), on="time", how="outer")
        # Readings may share a time, and its meal must still count once.
        rows[list(streams)] = rows[list(streams)].mask(rows["time"].duplicated(), axis=0)
    is_test = person.test_start is not None and rows["time"] >= person.test_start
    return rows.assign(patient=person.id, is_test=is_test)
