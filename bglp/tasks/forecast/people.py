"""The setting `people`: a table's columns as a run's inputs, its subgroups and diabetes types."""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, field, replace
from itertools import pairwise
from pathlib import Path
from typing import Annotated, Any, Self

import numpy as np
import pandas as pd
from pydantic import BeforeValidator, field_validator

from bglp.data.cohort import Person
from bglp.data.people import Cells, PeopleTable, diabetes_type
from bglp.errors import InputError
from bglp.prepare.covariates import Kind, as_arrays
from bglp.tasks.forecast.options import Names
from bglp.tasks.forecast.run_info import PatientInfo, RunInfo
from bglp.utils.settings import Settings
from bglp.utils.terminal import notice
from bglp.utils.wording import named

_MOST_CATEGORIES = 30
_FEWEST_TO_CORRELATE = 5
_TOO_ALIKE = 0.995


class People(Settings):
    """The settings that name a table of people, and say how its columns are used."""

    path: Annotated[Path | None, BeforeValidator(lambda x: x and str(x))] = None
    id_column: str | None = None
    inputs: Names = ()
    groups: Names = ()
    edges: dict[str, tuple[float, ...]] = {}  # noqa: RUF012 (pydantic copies it)
    """Where to cut a group's numbers. Others are cut at their quantiles."""
    diabetes_type: str | None = None
    """The column that says whether someone has type 1 or 2."""

    @field_validator("edges")
    @classmethod
    def _edges_rise(cls, edges: dict[str, Any]) -> dict[str, Any]:
        if not all(own and all(a < b for a, b in pairwise(own)) for own in edges.values()):
            raise ValueError("give each column rising numbers, as in {age: [40, 65]}")
        return edges


@dataclass(frozen=True)
class Characteristics:
    """What a table says of a cohort's people, in the columns that the settings name."""

    cells: Mapping[str, Cells] = field(default_factory=dict)
    inputs: Mapping[str, Kind] = field(default_factory=dict)
    groups: Mapping[str, tuple[float, ...]] = field(default_factory=dict)
    """The columns that divide people into subgroups, each with the edges that were given for it."""
    type_column: str | None = None
    notes: Sequence[str] = ()
    cautions: Sequence[str] = ()

    @classmethod
    def of(cls, settings: People, people: Sequence[Person], frame: pd.DataFrame | None) -> Self:
        """Read the table at `settings.path`, or else `frame`."""
        wanted = [*settings.inputs, *settings.groups, *filter(None, [settings.diabetes_type])]
        if stray := [name for name in settings.edges if name not in settings.groups]:
            raise InputError(f"people.edges.{stray[0]} is not among people.groups")
        if frame is not None and settings.path:
            raise InputError("the table of people is given both as a DataFrame and as people.path")
        if (given := settings.path if frame is None else frame) is None:
            if wanted:
                raise InputError(f"{wanted[0]} is a column of a table of people: set people.path")
            return cls()
        table = PeopleTable.read(given, people, wanted, settings.id_column)
        kinds = {name: _kind(table, column) for name, column in table.columns.items()}
        if texts := [name for name in settings.edges if kinds[name] == "text"]:
            raise InputError(f"people.edges.{texts[0]}: that column is text, and needs no edges")
        inputs = {table.columns[name]: kinds[name] for name in settings.inputs}
        type_column = table.columns.get(settings.diabetes_type or "")
        return cls(
            cells=table.cells,
            inputs=inputs,
            groups={table.columns[name]: settings.edges.get(name, ()) for name in settings.groups},
            type_column=type_column,
            notes=[*table.notes, *_blanks(table, inputs), *_untyped(table, type_column)],
            cautions=list(_summaries_of_the_record(table, inputs, people)),
        )

    def arrays(self, patients: Sequence[str]) -> dict[str, np.ndarray]:
        """Return the inputs as `Timeline.covariates` holds them."""
        return as_arrays([self.cells.get(patient, {}) for patient in patients], self.inputs)

    def describe(self, patients: Sequence[PatientInfo]) -> tuple[PatientInfo, ...]:
        """Return run.json's people with their cells and their diabetes type."""

        def added(cells: Cells) -> dict[str, Any]:
            kind = diabetes_type(cells.get(self.type_column)) if self.type_column else None
            return {"covariates": cells, "diabetes_type": kind}

        return tuple(one.model_copy(update=added(self.cells.get(one.id, {}))) for one in patients)


def with_people(info: RunInfo, settings: People) -> RunInfo:
    """Return a finished run's account with groups from a table, or from the cells that it kept."""
    kept = pd.DataFrame(
        [one.covariates for one in info.patients], [one.id for one in info.patients]
    )
    table = None if settings.path or kept.columns.empty else kept.rename_axis("patient")
    people = [Person(one.id, pd.DataFrame({"glucose": []})) for one in info.patients]
    found = Characteristics.of(settings, people, table)
    for note in found.notes:
        notice(note)
    changed = {"patients": found.describe(info.patients), "groups": dict(found.groups)}
    return info.model_copy(update=changed)


def with_inputs(
    people: Sequence[Person], given: Path | pd.DataFrame | None, inputs: Mapping[str, Kind]
) -> tuple[tuple[Person, ...], Sequence[str]]:
    """Return the people with the cells that a trained system takes, and notes."""
    if given is None:
        return tuple(people), ()
    if not inputs:
        return tuple(people), ["the system takes no input from a table of people"]
    table = PeopleTable.read(given, people, inputs)
    cells = {
        patient: {name: own[column] for name, column in table.columns.items() if column in own}
        for patient, own in table.cells.items()
    }
    for name in (name for name, kind in inputs.items() if kind == "number"):
        if text := next((x for own in cells.values() if isinstance(x := own.get(name), str)), None):
            raise InputError(
                f"{table.source}: {name} was numbers in training, and here has {text!r}"
            )
    return tuple(replace(one, covariates=cells.get(one.id, {})) for one in people), table.notes


def _kind(table: PeopleTable, column: str) -> Kind:
    values = {cells[column] for cells in table.cells.values() if column in cells}
    if not values:
        raise InputError(f"{table.source}: {column} is blank for everyone of the cohort")
    if all(isinstance(value, float) for value in values):
        return "number"
    if len(values) > _MOST_CATEGORIES:
        raise InputError(
            f"{table.source}: {column} has {len(values)} different texts, too many for categories"
        )
    return "text"


def _blanks(table: PeopleTable, inputs: Mapping[str, Kind]) -> Iterator[str]:
    for column in inputs:
        if blank := [patient for patient, cells in table.cells.items() if column not in cells]:
            yield f"{column} is blank for {named(blank)}: taken as the training people's mean"


def _untyped(table: PeopleTable, column: str | None) -> Iterator[str]:
    untyped = [
        who for who, own in table.cells.items() if column and not diabetes_type(own.get(column))
    ]
    if untyped:
        yield f"{column} gives neither type 1 nor type 2 for {named(untyped)}"


def _summaries_of_the_record(
    table: PeopleTable, inputs: Mapping[str, Kind], people: Sequence[Person]
) -> Iterator[str]:
    """Published tables often carry each person's mean glucose, test period included."""
    means = pd.Series({person.id: person.readings["glucose"].mean() for person in people})
    for column in (name for name, kind in inputs.items() if kind == "number"):
        values = pd.Series({who: own.get(column) for who, own in table.cells.items()}, dtype=float)
        if values.nunique() >= _FEWEST_TO_CORRELATE and np.abs(values.corr(means)) > _TOO_ALIKE:
            yield (
                f"The input {column} follows each person's mean glucose over their whole record, "
                "test period included, so it leaks test data into every trained system."
            )
