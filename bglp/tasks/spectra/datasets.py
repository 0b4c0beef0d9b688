"""The sources of spectra that conf/dataset offers."""

import math
from abc import abstractmethod
from dataclasses import dataclass
from itertools import pairwise

import numpy as np
from pydantic import NonNegativeInt, field_validator

from bglp.data.cohort import MG_DL_PER_MMOL_L
from bglp.errors import InputError
from bglp.tasks.spectra import simulate
from bglp.tasks.spectra.preparation import SMOOTHING_POINTS
from bglp.tasks.spectra.reading import read_samples, settle_unit
from bglp.tasks.spectra.samples import FUSIONS, Samples, Span
from bglp.tasks.tabular.source import TableFile
from bglp.utils.settings import Settings

MG_DL_PER_BLOOD_UNIT = {"mg/dL": 1.0, "mmol/L": MG_DL_PER_MMOL_L}
_GLYCAEMIC_EDGES_MG_DL = (70, 180)


@dataclass(frozen=True)
class Spectra:
    """A data set of spectra as read: its samples, wavelengths, bands and unit."""

    name: str
    samples: Samples
    wavelengths: np.ndarray
    bands: dict[str, Span]
    unit: str | None
    class_edges: tuple[float, ...] | None
    """The glucose values between classes. With None, classes are thirds of each training set."""
    notes: tuple[str, ...]
    simulated: bool

    @property
    def mg_dl_per_unit(self) -> float | None:
        """The factor from the unit to mg/dL, or None if it is no unit of blood glucose."""
        return MG_DL_PER_BLOOD_UNIT.get(self.unit or "")

    @property
    def summary(self) -> str:
        glucose = self.samples.glucose
        bands = ", ".join(
            f"{name} {self.wavelengths[start]:g} to {self.wavelengths[stop - 1]:g}"
            for name, (start, stop) in self.bands.items()
        )
        return (
            f"{len(glucose)} samples; {len(self.wavelengths)} wavelengths ({bands}); "
            f"reference {glucose.min():{self.style}} to {self.amount(glucose.max())}"
        )

    @property
    def style(self) -> str:
        """The format in which errors are printed: to four figures of the largest reference."""
        return f".{max(0, 3 - math.floor(math.log10(self.samples.glucose.max())))}f"

    def amount(self, value: float) -> str:
        return f"{value:{self.style}} {self.unit or ''}".strip()

    def label(self, quantity: str) -> str:
        return f"{quantity} ({self.unit})" if self.unit else quantity


class SpectraDataset(Settings):
    """A source of spectra."""

    bands: dict[str, tuple[float, float]] | None = None
    class_edges: tuple[float, ...] | None = None

    @field_validator("class_edges")
    @classmethod
    def _rise(cls, edges: tuple[float, ...] | None) -> tuple[float, ...] | None:
        if edges is not None and (not edges or any(a >= b for a, b in pairwise(edges))):
            raise ValueError("should be one or more rising values, such as [70,180]")
        return edges

    @abstractmethod
    def load(self) -> Spectra: ...

    def _spectra(
        self, name: str, samples: Samples, axis: np.ndarray, unit: str | None, notes: list[str]
    ) -> Spectra:
        columns, bands = _cut_bands(axis, self.bands or {"spectrum": (axis[0], axis[-1])})
        edges = self.class_edges
        if edges is None and unit in MG_DL_PER_BLOOD_UNIT:
            edges = tuple(edge / MG_DL_PER_BLOOD_UNIT[unit] for edge in _GLYCAEMIC_EDGES_MG_DL)
        kept = Samples(samples.spectra[:, columns], samples.glucose, samples.rows)
        simulated = isinstance(self, Demo)
        return Spectra(name, kept, axis[columns], bands, unit, edges, tuple(notes), simulated)


class Demo(SpectraDataset):
    """Simulated spectra of glucose in albumin solution."""

    seed: NonNegativeInt = 0

    def load(self) -> Spectra:
        wavelengths, spectra, glucose = simulate.simulate(self.seed)
        samples = Samples(spectra, glucose, np.arange(1, len(glucose) + 1))
        return self._spectra("simulated spectra", samples, wavelengths, simulate.UNIT, [])


class File(SpectraDataset, TableFile):
    """A user's own table of spectra."""

    unit: str | None = None

    def load(self) -> Spectra:
        reference, table, notes = self.read()
        samples, wavelengths = read_samples(reference, table, notes)
        unit = settle_unit(str(reference.name), self.unit, samples.glucose, notes)
        return self._spectra(self.name, samples, wavelengths, unit, notes)


def _cut_bands(
    axis: np.ndarray, bands: dict[str, tuple[float, float]]
) -> tuple[np.ndarray, dict[str, Span]]:
    """Return the columns that lie in any band, and each band's span among them.

    A wavelength at which two bands meet goes to the lower one.
    """
    columns: list[int] = []
    spans, reached = {}, -np.inf
    for name, ends in sorted(bands.items(), key=lambda band: min(band[1])):
        low, high = sorted(ends)
        inside = np.flatnonzero((axis >= low) & (axis <= high) & (axis > reached))
        if name in FUSIONS:
            raise InputError(f"dataset.bands: {name} is the name of a fusion strategy")
        if low < reached:
            raise InputError(f"dataset.bands: {name} overlaps the band below it")
        if len(inside) < SMOOTHING_POINTS:
            raise InputError(
                f"dataset.bands: {name} holds {len(inside)} wavelengths and needs "
                f"{SMOOTHING_POINTS}; the data runs from {axis[0]:g} to {axis[-1]:g}"
            )
        spans[name], reached = (len(columns), len(columns) + len(inside)), high
        columns.extend(inside)
    return np.array(columns), spans
