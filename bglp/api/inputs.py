"""What a Python caller hands in as data."""

from dataclasses import replace
from os import PathLike, fspath
from pathlib import Path
from typing import TypeAlias

import pandas as pd

from bglp.data.cohort import Cohort
from bglp.data.datasets import Files
from bglp.data.reading.frames import from_frame
from bglp.data.reading.selection import select
from bglp.errors import InputError

Data: TypeAlias = pd.DataFrame | str | PathLike[str]
"""A table of readings, or the path of a file or folder."""


def cohort_of(data: Data, settings: Files | None = None) -> Cohort:
    """Read a DataFrame or a path by the reading `settings`, whose own `path` is not used."""
    settings = settings or Files()
    if not isinstance(data, pd.DataFrame):
        return Files.model_validate(settings.model_dump() | {"path": path_of(data)}).load()
    cohort = from_frame(data, settings)
    chosen = select([person.id for person in cohort.people], settings.patients)
    return replace(
        cohort,
        people=tuple(person for person in cohort.people if person.id in chosen),
        diabetes_type=settings.diabetes_type or cohort.diabetes_type,
    )


def table_of(people: Data | None) -> Path | pd.DataFrame | None:
    """Return a table of people as the DataFrame that it is, or as its path."""
    return people if people is None or isinstance(people, pd.DataFrame) else Path(path_of(people))


def path_of(data: object) -> str:
    if not isinstance(data, str | PathLike):
        raise InputError(f"give the data as a DataFrame or a path, not as {type(data).__name__}")
    return fspath(data)
