"""GlucoBench's segments, splits, windows and score (Sergazinov et al., ICLR 2024)."""

import math
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, field, replace
from pathlib import Path

import numpy as np
import pandas as pd

from bglp.errors import InputError

STEP_MIN, HORIZON = 5, 12
HALL_DUPLICATES = pd.to_datetime(["2016-11-21 15:53:45", "2016-11-21 15:54:24"])


@dataclass(frozen=True)
class Cohort:
    name: str
    longest_gap_min: int
    fewest_readings: int
    held: int
    """Points at the end of a person's data that go to validation, and as many to test."""
    context: int
    """Points that precede those in a held part. No model's input may be longer."""
    segments: int
    """How many GlucoBench's logs count, as a check that a file is the benchmark's."""


COHORTS = {
    cohort.name: cohort
    for cohort in (
        Cohort("broll", 45, 240, held=240, context=192, segments=15),
        Cohort("colas", 45, 192, held=72, context=144, segments=205),
        Cohort("dubosson", 30, 240, held=144, context=192, segments=8),
        Cohort("hall", 30, 192, held=192, context=144, segments=152),
        Cohort("weinstock", 45, 240, held=240, context=192, segments=681),
    )
}


@dataclass(frozen=True)
class Segment:
    """A stretch of one person's glucose on a 5-minute grid, with no gaps."""

    person: int
    """The rank of their id in the cohort."""
    minutes: np.ndarray
    """Since 1970."""
    glucose: np.ndarray
    filled: np.ndarray
    """Where no reading has the point's minute, so that its value is interpolated."""

    def __len__(self) -> int:
        return len(self.glucose)

    def __getitem__(self, span: slice) -> "Segment":
        return replace(
            self, minutes=self.minutes[span], glucose=self.glucose[span], filled=self.filled[span]
        )

    def origins(self, first: int, stride: int = 1) -> np.ndarray:
        """Return each window's last input point, when forecasts begin at the point `first`."""
        return np.arange(first - 1, len(self) - HORIZON, stride)

    def truth(self, origins: np.ndarray) -> np.ndarray:
        return self.glucose[origins[:, None] + np.arange(1, HORIZON + 1)]


@dataclass(frozen=True)
class Split:
    train: list[Segment] = field(default_factory=list)
    validation: list[Segment] = field(default_factory=list)
    id_test: list[Segment] = field(default_factory=list)
    od_test: list[Segment] = field(default_factory=list)


Forecaster = Callable[[Segment, np.ndarray], np.ndarray]
"""From a segment and origins in it, to (origins, HORIZON) forecasts in mg/dL."""


def read_segments(folder: Path, cohort: Cohort) -> list[Segment]:
    """Cut a cohort's readings at long gaps, drop the short pieces and fill the others."""
    table = _read_table(folder, cohort.name)
    segments = []
    for person, (_, own) in enumerate(table.sort_values("time").groupby("id")):
        minutes = own["time"].dt.round("min").to_numpy("datetime64[m]").astype(np.int64)
        cuts = np.flatnonzero(np.diff(minutes) > cohort.longest_gap_min) + 1
        pieces = zip(np.split(minutes, cuts), np.split(own["gl"].to_numpy(), cuts), strict=True)
        for times, readings in pieces:
            if len(times) >= cohort.fewest_readings:
                grid = np.arange(times[0], times[-1] + 1, STEP_MIN)
                glucose = np.interp(grid, times, readings)
                segments.append(Segment(person, grid, glucose, ~np.isin(grid, times)))
    if len(segments) != cohort.segments:
        raise InputError(
            f"the {cohort.name} file in {folder} is not GlucoBench's: "
            f"it has {len(segments)} segments, not {cohort.segments}"
        )
    return segments


def _read_table(folder: Path, name: str) -> pd.DataFrame:
    paths = [path for path in (folder / f"{name}.csv", folder / f"{name}.csv.gz") if path.is_file()]
    if not paths:
        raise InputError(f"{folder} has no {name}.csv or {name}.csv.gz, from raw_data.zip")
    try:
        table = pd.read_csv(paths[0], usecols=["id", "time", "gl"], dtype={"gl": float})
        table["time"] = pd.to_datetime(table["time"], format="%Y-%m-%d %H:%M:%S")
    except (ValueError, OSError, EOFError) as error:
        cause = str(error).splitlines()[0]
        raise InputError(f"{paths[0]} is no table of id, time and gl: {cause}") from error
    table = table.dropna()
    if name == "hall":
        return table[~((table["id"] == "2133-010") & table["time"].isin(HALL_DUPLICATES))]
    if name == "dubosson":
        return table[table["id"] != 9]
    return table


def split(segments: Sequence[Segment], cohort: Cohort, seed: int) -> Split:
    """Hold out a tenth of the people whole, and the end of everyone else's data."""
    people = sorted({segment.person for segment in segments})
    held_out = np.random.RandomState(seed).permutation(people)[: math.ceil(len(people) / 10)]
    parts = Split()
    for person in people:
        own = [segment for segment in segments if segment.person == person]
        if person in held_out:
            parts.od_test.extend(own)
        else:
            _split_person(own, cohort, parts)
    return parts


def _split_person(own: list[Segment], cohort: Cohort, parts: Split) -> None:
    *earlier, last = own
    held, part = cohort.held, cohort.context + cohort.held
    if len(last) >= part + 2 * held:
        parts.train.extend([*earlier, last[: -2 * held]])
        parts.validation.append(last[-part - held : -held])
        parts.id_test.append(last[-part:])
    elif len(last) >= part + held:
        parts.train.extend(earlier or [last[:-held]])
        if earlier:
            parts.validation.append(last[:-held])
        parts.id_test.append(last[-part:])
    elif earlier:
        if len(earlier[-1]) >= part + held:
            parts.validation.append(earlier[-1][-part:])
            earlier[-1] = earlier[-1][:-held]
        parts.train.extend(earlier)
        parts.id_test.append(last)
    else:
        parts.train.append(last)


def windows(
    segments: Sequence[Segment], first: int, stride: int
) -> Iterator[tuple[Segment, np.ndarray]]:
    """Yield each segment that is long enough for a window, with its origins."""
    for segment in segments:
        if len(origins := segment.origins(first, stride)):
            yield segment, origins


def errors(
    forecaster: Forecaster, segments: Sequence[Segment], first: int, stride: int
) -> np.ndarray:
    """Return forecast less truth, as (windows, HORIZON)."""
    return np.concatenate(
        [
            forecaster(segment, origins) - segment.truth(origins)
            for segment, origins in windows(segments, first, stride)
        ]
    )


def medians(errors: np.ndarray) -> tuple[float, float]:
    """Return the median over windows of the mean squared, and of the mean absolute error."""
    return float(np.median((errors**2).mean(1))), float(np.median(np.abs(errors).mean(1)))


def persistence(segment: Segment, origins: np.ndarray) -> np.ndarray:
    return segment.glucose[origins, None].repeat(HORIZON, axis=1)
