"""People and their readings as the files gave them, before any grid or filling."""

from abc import abstractmethod
from collections.abc import Mapping
from dataclasses import dataclass, field

import pandas as pd

from bglp.utils.settings import Settings

MG_DL_PER_MMOL_L = 18.016

# Grams, units of rapid insulin, units of background insulin delivered, and steps or the like.
EVENT_KINDS = ("carbs", "bolus", "basal", "activity")


@dataclass(frozen=True)
class Person:
    """One person's readings, events and signals, at the times that their files give."""

    id: str
    readings: pd.DataFrame
    """Sorted by `time` (naive local time). `glucose` is mg/dL. `censored` is -1 where the sensor
    said Low (given as 40), 1 where it said High (given as 400), else 0."""
    events: Mapping[str, pd.Series] = field(default_factory=dict)
    """For each of `EVENT_KINDS` that was logged: amounts indexed by the time they became known.
    Rates and spans are cut into amounts, each dated at the end of its stretch."""
    dropped: Mapping[str, int] = field(default_factory=dict)
    """How many rows were left out, by reason."""
    test_start: pd.Timestamp | None = None
    """Where the cohort's own test period begins, if it has one."""
    signals: Mapping[str, pd.Series] = field(default_factory=dict)
    """Further numeric columns by snake_case name, such as `heart_rate`: values indexed by time,
    in order, each time once and none missing."""
    former_ids: tuple[str, ...] = ()
    """Longer ids that name the same person, such as the whole path of their file."""
    covariates: Mapping[str, str | float] = field(default_factory=dict)
    """The person's cells in a table of people, without the blanks."""


@dataclass(frozen=True)
class Cohort:
    """The people of one data set, with notes on how they were read."""

    name: str
    people: tuple[Person, ...]
    simulated: bool = False
    diabetes_type: int | None = None
    notes: tuple[str, ...] = ()


class Dataset(Settings):
    """A source of a cohort: one subclass for each file of conf/dataset."""

    patients: tuple[str, ...] | None = None

    @abstractmethod
    def load(self) -> Cohort:
        """Read the cohort, or only `patients`. Raises `InputError` for anything unusable."""
