"""Columns of a table of people as static inputs, encoded from the training people alone."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Literal, Self

import numpy as np

from bglp.data.grid import Rows
from bglp.data.people import category
from bglp.prepare.scaling import Floats, Scaler
from bglp.utils.digest import digest

Kind = Literal["number", "text"]
_MOST_DEVIATIONS = 4


def as_arrays(
    people: Sequence[Mapping[str, str | float]], kinds: Mapping[str, Kind]
) -> dict[str, np.ndarray]:
    """Return each column by person: floats with NaN for a blank, or codes of text with 0.

    A code depends on its text alone, so it means the same in any cohort.
    """

    def code(cell: str | float | None) -> int:
        text = f"{cell:g}" if isinstance(cell, float) else cell
        return 0 if text is None else int(digest(category(text))[:12], 16)

    return {
        name: np.array([code(own.get(name)) for own in people], np.int64)
        if kind == "text"
        else np.array([own.get(name, np.nan) for own in people], np.float64)
        for name, kind in kinds.items()
    }


def kinds_of(arrays: Mapping[str, np.ndarray]) -> dict[str, Kind]:
    """Return the kinds that `as_arrays` was given."""
    return {name: "text" if own.dtype.kind == "i" else "number" for name, own in arrays.items()}


@dataclass(frozen=True)
class Covariates:
    """The columns of `as_arrays`, and whose each row of a view is."""

    columns: Sequence[np.ndarray]
    owners: Rows


@dataclass(frozen=True)
class CovariateEncoder:
    """Turns the columns of a table of people into static features.

    A number is standardised, and text gets a column for each category seen in training. A blank, or
    a category that was not seen, gets the training people's mean.
    """

    categories: np.ndarray
    """Pairs of a column's position and a code."""
    offset: Floats
    spread: Floats

    @classmethod
    def fit(cls, covariates: Covariates) -> Self:
        people = np.unique(covariates.owners)
        pairs = [
            (position, code)
            for position, column in enumerate(covariates.columns)
            if column.dtype.kind == "i"
            for code in np.unique(column[people])
            if code
        ]
        categories = np.array(pairs, np.int64).reshape(-1, 2)
        scaler = Scaler.fit(_spread_out(covariates.columns, categories)[people], "standard")
        return cls(categories, scaler.offset, scaler.spread)

    def encode(self, covariates: Covariates) -> Floats:
        values = _spread_out(covariates.columns, self.categories)
        scaled = np.nan_to_num(Scaler(self.offset, self.spread).scale(values))
        return scaled.clip(-_MOST_DEVIATIONS, _MOST_DEVIATIONS)[covariates.owners]


def _spread_out(columns: Sequence[np.ndarray], categories: np.ndarray) -> Floats:
    blocks = []
    for position, column in enumerate(columns):
        if column.dtype.kind == "i":
            is_category = column[:, None] == categories[categories[:, 0] == position, 1]
            blocks.append(np.where(is_category.any(axis=1, keepdims=True), is_category, np.nan))
        else:
            blocks.append(column[:, None])
    return np.hstack(blocks, dtype=np.float32)
