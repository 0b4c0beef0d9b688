"""What a user names as RUN: an output folder, a system's folder, an MLflow run or `pretrained`."""

import argparse
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from pathlib import Path
from typing import TYPE_CHECKING, Self

from bglp.data.cohort import Person
from bglp.data.grid import own_interval
from bglp.engine.lookup import run_folder
from bglp.errors import InputError
from bglp.tasks.forecast.inference import pretrained, saved
from bglp.tasks.forecast.inference.forecaster import Forecaster
from bglp.tasks.forecast.inference.horizons import at_horizons

if TYPE_CHECKING:
    from bglp.tasks.forecast.inference.format_1 import Tested


@dataclass(frozen=True)
class SystemSource:
    """Where trained systems come from."""

    folder: Path | None
    """A run's or a system's folder.

    None for the pretrained one, which has one for each interval.
    """
    trusted: bool = False
    horizons: tuple[int, ...] = ()
    """The horizons to keep, in minutes.

    By default all, or the pretrained forecaster's usual ones.
    """

    @classmethod
    def of(cls, run: str | Path, tracking_uri: str | None = None, trusted: bool = False) -> Self:
        """Return the source that `run` names.

        A run or system that the user has called `pretrained` is still theirs.
        """
        is_own = any(Path(run, name).exists() for name in (saved.MANIFEST, "run.json"))
        if run == pretrained.PRETRAINED and not is_own:
            return cls(None)
        return cls(run_folder(run, tracking_uri).resolve(), trusted)

    def at(self, horizons: Iterable[int]) -> Self:
        """Return the source of the same systems at just these horizons, in minutes."""
        return replace(self, horizons=tuple(sorted(set(horizons))))

    @property
    def run(self) -> Path | None:
        """The folder of the run that trained the systems, if it is at hand."""
        folder = self.folder
        if folder and folder.parent.name == saved.SYSTEMS_FOLDER:
            folder = folder.parent.parent
        return folder if folder and (folder / "run.json").is_file() else None

    def finals(self) -> list[str | None]:
        """Return the names of a run's final systems. None stands for a folder's only system."""
        found = (
            self.folder.glob(f"{saved.SYSTEMS_FOLDER}/*/{saved.MANIFEST}") if self.folder else ()
        )
        return [*sorted(path.parent.name for path in found)] or [None]

    def load(self, system: str | None, interval: int) -> Forecaster:
        """Return a system. `interval`, that of the data, chooses among the pretrained ones."""
        if self.folder is None:
            shipped = saved.load(saved.find(pretrained.folder(interval), system), system)
            return at_horizons(shipped, self.horizons or pretrained.USUAL_HORIZONS)
        if self.run and not (self.run / saved.SYSTEMS_FOLDER).is_dir():
            raise InputError(
                f"{self.run} holds no trained forecaster: for a validation, "
                "name the run that it scored"
            )
        forecaster = saved.load(saved.find(self.folder, system), system, self.trusted)
        forecaster = at_horizons(forecaster, self.horizons)
        if forecaster.description.known:
            return forecaster
        known = tuple(person.known for person in self.tested_in_format_1)
        description = forecaster.description.model_copy(update={"known": known})
        return replace(forecaster, description=description)

    def for_people(
        self, system: str | None, people: Sequence[Person]
    ) -> Iterator[tuple[Forecaster, tuple[Person, ...]]]:
        """Yield a system with its people: for `pretrained`, the one that suits their sensor."""
        groups: dict[int, list[Person]] = {}
        for person in people:
            groups.setdefault(0 if self.folder else own_interval(person), []).append(person)
        for interval, own in groups.items():
            yield self.load(system, interval), tuple(own)

    @cached_property
    def tested_in_format_1(self) -> list["Tested"]:
        """The people whom a run of format 1 tested.

        Empty for a later one, or without predictions.
        """
        if self.run is None or not (self.run / "predictions.parquet").is_file():
            return []
        from bglp.tasks.forecast.inference.format_1 import tested_people  # it imports the report

        return list(tested_people(self.run))


def add_horizons_flag(parser: argparse.ArgumentParser) -> None:
    """Add the flag that chooses among a saved system's horizons."""
    parser.add_argument(
        "--horizons",
        nargs="+",
        type=int,
        default=(),
        metavar="MIN",
        help="default: all that RUN has; for pretrained 30 and 60, of 30, 60, 90 and 120",
    )
