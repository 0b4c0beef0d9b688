"""The clinical tables that conf/dataset offers."""

from abc import abstractmethod
from dataclasses import dataclass
from typing import Annotated

import pandas as pd
from pydantic import BeforeValidator, NonNegativeInt

from bglp.errors import InputError
from bglp.tasks.risk import simulate
from bglp.tasks.risk.cohorts import form_cohorts
from bglp.tasks.risk.columns import read_outcome
from bglp.tasks.risk.patients import Patients
from bglp.tasks.tabular.source import ColumnNames, TableFile, column_named
from bglp.utils.settings import Settings


@dataclass(frozen=True)
class Clinical:
    """A clinical table as read: its cohorts of patients, and notes for the user."""

    name: str
    outcome: str
    """What counts as a death, such as 'status = died'."""
    cohorts: dict[str, Patients]
    notes: tuple[str, ...]
    simulated: bool

    @property
    def summary(self) -> str:
        cohorts = "; ".join(
            f"{name}: {len(one)} patients, {one.died.sum()} deaths, {len(one.features)} features"
            for name, one in self.cohorts.items()
        )
        return f"death is {self.outcome}; {cohorts}"


class ClinicalDataset(Settings):
    """A source of a clinical table."""

    cohort_by: str | None = None
    categorical: ColumnNames = ()

    @abstractmethod
    def load(self) -> Clinical: ...

    def _clinical(
        self, name: str, target: pd.Series, death: str | None, table: pd.DataFrame, notes: list[str]
    ) -> Clinical:
        died, death = read_outcome(target, death)
        coded = [column_named(table, one, "dataset.categorical") for one in self.categorical]
        by = self.cohort_by and column_named(table, self.cohort_by, "dataset.cohort_by")
        if table.columns.difference([by]).empty:
            raise InputError(f"{table.attrs['source']} has no column left to predict from")
        cohorts = form_cohorts(table, died, by, coded, notes)
        outcome = f"{target.name} = {death}"
        return Clinical(name, outcome, cohorts, tuple(notes), isinstance(self, Demo))


class Demo(ClinicalDataset):
    """A simulated ward of inpatients."""

    seed: NonNegativeInt = 0

    def load(self) -> Clinical:
        table = simulate.simulate(self.seed)
        table.attrs["source"] = name = "simulated inpatients"
        return self._clinical(name, table.pop(simulate.OUTCOME), None, table, [])


class File(ClinicalDataset, TableFile):
    """A user's own clinical table."""

    # Hydra hands over `true` as a boolean.
    death: Annotated[str | None, BeforeValidator(lambda x: None if x is None else str(x))] = None

    def load(self) -> Clinical:
        target, table, notes = self.read()
        return self._clinical(self.name, target, self.death, table, notes)
