"""Spectra with their reference values, and the ways their bands can be used."""

from dataclasses import dataclass, replace
from itertools import pairwise
from typing import Literal, Self, get_args

import numpy as np

Span = tuple[int, int]
"""A range of columns: the first, and the one after the last."""


@dataclass(frozen=True)
class Samples:
    """Spectra, each with its reference value of glucose."""

    spectra: np.ndarray
    """(samples, wavelengths), one band after another."""
    glucose: np.ndarray
    rows: np.ndarray
    """Each sample's row in the file."""

    def __len__(self) -> int:
        return len(self.glucose)

    def __getitem__(self, rows: np.ndarray) -> Self:
        return replace(
            self, spectra=self.spectra[rows], glucose=self.glucose[rows], rows=self.rows[rows]
        )

    def split(self, folds: int, fold: int, seed: int) -> tuple[Self, Self]:
        """Return the samples outside one of some random folds, and those in it."""
        held = held_out(len(self), folds, seed)[fold]
        return self[~held], self[held]


def held_out(rows: int, folds: int, seed: int) -> list[np.ndarray]:
    """Return a mask for each of some random folds. With fewer rows than folds, one row a fold."""
    fold = np.random.default_rng(seed).permutation(rows) % folds
    return [fold == held for held in range(min(folds, rows))]


def cut(span: Span, count: int) -> list[Span]:
    """Cut a span into fragments of at least one column, whose widths differ by at most one."""
    start, stop = span
    edges = np.linspace(start, stop, min(count, stop - start) + 1).round().astype(int)
    return list(pairwise(edges.tolist()))


@dataclass(frozen=True)
class Strategy:
    """How bands are used: one alone, or several that are joined at some stage."""

    name: str
    prepared: tuple[Span, ...]
    """Stretches that are each prepared on their own."""
    modelled: tuple[Span, ...]
    """Stretches that are each cut into fragments on their own."""
    by_decision: bool = False
    """Whether each modelled stretch makes its own estimate, for a regression to combine."""


Fusion = Literal["raw_fusion", "prepared_fusion", "feature_fusion", "decision_fusion"]
RAW, PREPARED, FEATURE, DECISION = FUSIONS = get_args(Fusion)


def strategies(bands: dict[str, Span]) -> dict[str, Strategy]:
    """Return every strategy for these bands. The first uses all the columns."""
    found = [Strategy(name, (span,), (span,)) for name, span in bands.items()]
    if len(bands) > 1:
        apart = tuple(bands.values())
        joined = ((apart[0][0], apart[-1][1]),)
        found = [
            Strategy(RAW, joined, joined),
            *found,
            Strategy(PREPARED, apart, joined),
            Strategy(FEATURE, apart, apart),
            Strategy(DECISION, apart, apart, by_decision=True),
        ]
    return {strategy.name: strategy for strategy in found}
