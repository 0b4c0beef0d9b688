"""The cohorts that conf/dataset offers."""

import re
from pathlib import Path
from typing import Annotated, ClassVar, Literal

from pydantic import BeforeValidator, Field

from bglp.data import simulator
from bglp.data.cohort import Cohort, Dataset
from bglp.data.fetching.sources import SOURCES, fetched_folder
from bglp.data.formats import ohio, shanghai, t1d_uom
from bglp.data.parsing.options import CheckOptions, ReadOptions
from bglp.data.reading.folder import data_name, read_people
from bglp.data.reading.selection import select
from bglp.data.tables.listing import DataFile, list_files
from bglp.errors import InputError

# Hydra hands over a folder called 2024 as a number.
_Path = Annotated[Path | None, BeforeValidator(lambda x: None if x in (None, "") else str(x))]


class Demo(Dataset):
    """Simulated people with type 1 diabetes."""

    people: int = Field(default=12, ge=1, le=10_000)
    days: int = Field(default=24, ge=1, le=3650)
    interval: Literal[5, 15] = 5
    seed: int = Field(default=0, ge=0)

    def load(self) -> Cohort:
        numbers = {simulator.person_id(number): number for number in range(1, self.people + 1)}
        chosen = [numbers[person] for person in select(numbers, self.patients)]
        people = simulator.simulate(chosen, self.days, self.interval, self.seed)
        return Cohort("demo", people, simulated=True, diabetes_type=1)


class _Stored(Dataset, CheckOptions):
    """A cohort on disk: at `path`, or else where `bglp.fetch` put it."""

    name: ClassVar[str]
    path: _Path = None

    def _location(self) -> Path:
        if self.path is not None:
            return self.path.expanduser()
        if self.name not in SOURCES:
            raise InputError(f"dataset={self.name} needs dataset.path, a file or a folder")
        if not fetched_folder(self.name).is_dir():
            raise InputError(
                f"{self.name} is not downloaded: run `python -m bglp.fetch {self.name}`, "
                "or set dataset.path to your copy"
            )
        return fetched_folder(self.name)

    def _files_named(
        self, name: re.Pattern[str], example: str, always: str | None = None
    ) -> list[DataFile]:
        """Return the files of `patients` by their names, and any with `always` in its name."""
        owners = {}
        for file in list_files(self._location()):
            if match := name.fullmatch(file.path.name):
                owners[file] = match["person"]
            elif file.path == self._location():
                file.read()  # an archive that was refused says why
        if not owners:
            raise self._lacks(f"file named like {example}")
        chosen = select(sorted(set(owners.values())), self.patients)
        return [x for x in owners if owners[x] in chosen or (always and always in x.path.name)]

    def _options(self, **known: str) -> ReadOptions:
        return ReadOptions.model_validate(
            self.model_dump(include=set(CheckOptions.model_fields)) | known
        )

    def _lacks(self, what: str) -> InputError:
        return InputError(f"{self._location()} holds no {what}; for other data use dataset=files")


class Files(_Stored, ReadOptions):
    """A user's own file, folder or archive, in any format that can be detected."""

    name = "files"
    diabetes_type: Literal[1, 2] | None = None

    def load(self) -> Cohort:
        people, notes = read_people(self._location(), self, self.patients)
        name = data_name(people, self._location())
        return Cohort(name, people, diabetes_type=self.diabetes_type, notes=notes)


class Hall2018(_Stored):
    """The cohort of Hall et al. (2018): the paper's one table, or a copy with a file per person."""

    name = "hall2018"

    def load(self) -> Cohort:
        people, notes = read_people(self._location(), self._options(unit="mg/dL"), self.patients)
        if not all(person.id.startswith(("1636-", "2133-")) for person in people):
            raise self._lacks("cohort with only the ids of Hall et al., such as 1636-69-001")
        return Cohort(self.name, people, notes=notes)


class T1dUom(_Stored):
    """The T1D-UOM cohort."""

    name = "t1d_uom"

    def load(self) -> Cohort:
        # Everyone's readings are needed to find those that one file has copied from another.
        files = self._files_named(t1d_uom.FILE_NAME, "UoMGlucose2301.csv", always="Glucose")
        options = self._options(unit="mmol/L", date_order=t1d_uom.DATE_ORDER)
        people, notes = read_people(self._location(), options, self.patients, files)
        return Cohort(self.name, people, diabetes_type=1, notes=notes)


class Azt1d(_Stored):
    """The AZT1D cohort."""

    name = "azt1d"

    def load(self) -> Cohort:
        files = self._files_named(re.compile(r"(?P<person>Subject \d+)\.csv"), "Subject 1.csv")
        people, notes = read_people(self._location(), self._options(unit="mg/dL"), files=files)
        return Cohort(self.name, people, diabetes_type=1, notes=notes)


class Shanghai(_Stored):
    """ShanghaiT2DM. The same download holds a type 1 cohort, whose ids start with 1."""

    name = "shanghai"

    def load(self) -> Cohort:
        type_2 = re.compile(f"(?=2){shanghai.FILE_NAME.pattern}")
        files = self._files_named(type_2, "2000_0_20201230.xlsx")
        people, notes = read_people(self._location(), self._options(unit="mg/dL"), files=files)
        return Cohort(self.name, people, diabetes_type=2, notes=notes)


class Ohio(_Stored):
    """The OhioT1DM cohort, which has its own test period."""

    name = "ohio"

    def load(self) -> Cohort:
        files = [x for x in list_files(self._location()) if x.path.suffix.lower() == ".xml"]
        if not files:
            raise self._lacks(f"{ohio.NAME} file, such as 559-ws-training.xml")
        people, notes = read_people(self._location(), self._options(), self.patients, files)
        return Cohort(self.name, people, diabetes_type=1, notes=notes)
