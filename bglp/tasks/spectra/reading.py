"""Samples from a table with wavelengths as headers. What is left out is added to `notes`."""

import re
import unicodedata
from collections import defaultdict

import numpy as np
import pandas as pd

from bglp.data.parsing.glucose import unit_in
from bglp.data.tables import bad_cell, numbers
from bglp.errors import InputError
from bglp.tasks.spectra.preparation import SMOOTHING_POINTS
from bglp.tasks.spectra.samples import Samples
from bglp.tasks.tabular.source import some

FEWEST_SAMPLES = 20
# As in 1115, 1115.0 nm, X1115.0 and 4000 cm-1. The table reader marks a repeated name with (2).
_WAVELENGTH = re.compile(r"(\D*?)(\d+(?:[.,' ]\d+)*(?:[eE][-+]?\d+)?)(.*?)( \(\d+\))?")
_BRACKETED_UNIT = re.compile(r"[(\[]([^()\[\]]*[/%][^()\[\]]*)[)\]]$")
_USUAL_MEDIAN = {"mg/dL": (25, 1000), "mmol/L": (1, 40)}


def read_samples(
    reference: pd.Series, table: pd.DataFrame, notes: list[str]
) -> tuple[Samples, np.ndarray]:
    """Return the complete samples, and their wavelengths in rising order."""
    source = table.attrs["source"]
    glucose = numbers(reference)
    if (glucose < 0).any():
        raise bad_cell(reference, glucose < 0, "is negative; leave an unknown reference blank")
    if glucose.isna().any():
        notes.append(f"Left out rows without a reference: {some(table.index[glucose.isna()])}.")
    table, glucose = table[glucose.notna()], glucose.dropna()

    wavelengths = _wavelengths(table)
    absorbance = pd.DataFrame({name: numbers(table[name]) for name in wavelengths.index})
    absorbance = absorbance.dropna(axis=1, how="all")
    if unused := [name for name in table if name not in absorbance]:
        notes.append(f"Left out columns that are no wavelength or are empty: {some(unused)}.")
    if (holed := absorbance.isna().any(axis=1)).any():
        notes.append(f"Left out rows with a gap in the spectrum: {some(table.index[holed])}.")
    absorbance, glucose = absorbance[~holed], glucose[~holed]

    if len(glucose) < FEWEST_SAMPLES or absorbance.shape[1] < SMOOTHING_POINTS:
        raise InputError(
            f"{source} has {len(glucose)} complete samples of {absorbance.shape[1]} wavelengths, "
            f"and needs {FEWEST_SAMPLES} of {SMOOTHING_POINTS}. {' '.join(notes)}".strip()
        )
    if glucose.nunique() == 1:
        raise InputError(f"{source}: {reference.name!r} is the same in every row")
    if (repeated := absorbance.duplicated()).any():
        notes.append(
            f"Rows that repeat an earlier spectrum: {some(absorbance.index[repeated])}. "
            "A sample that is both trained on and tested flatters every score."
        )
    samples = Samples(absorbance.to_numpy(), glucose.to_numpy(), glucose.index.to_numpy())
    return samples, wavelengths[absorbance.columns].to_numpy()


def settle_unit(
    header: str, chosen: str | None, glucose: np.ndarray, notes: list[str]
) -> str | None:
    """Return the unit of the references.

    It comes from the setting or the header, and never from the values: a sample need not be blood.
    """
    bracketed = _BRACKETED_UNIT.search(header)
    stated = unit_in(header) or (bracketed[1] if bracketed else None)
    chosen = chosen and (unit_in(chosen) or chosen)
    if stated and chosen and stated.casefold() != chosen.casefold():
        raise InputError(f"dataset.unit is {chosen}, but the column {header!r} says {stated}")
    unit = chosen or stated
    low, high = _USUAL_MEDIAN.get(unit or "", (0, np.inf))
    if unit is None:
        notes.append("The reference has no unit; dataset.unit sets one.")
    elif not low <= (median := np.median(glucose)) <= high:
        notes.append(f"The median reference, {median:g}, is unlikely in {unit}: check the unit.")
    return unit


def _wavelengths(table: pd.DataFrame) -> pd.Series:
    """Return the wavelength of each header that names one, in rising order.

    Such headers form a family whose members differ only in a number.
    """
    source = table.attrs["source"]
    families: dict[tuple[str, str], dict[str, str]] = defaultdict(dict)
    for name in table:
        match = _WAVELENGTH.fullmatch(unicodedata.normalize("NFKC", name))
        if match and not name.startswith("Unnamed: "):
            families[match[1].strip().lower(), match[3].strip().lower()][name] = match[2]
    large = [family for family in families.values() if len(family) >= SMOOTHING_POINTS]
    if not large:
        raise InputError(
            f"{source} needs one sample per row and at least {SMOOTHING_POINTS} wavelengths as "
            f"headers, such as 1115 or 1115 nm; it has {some(map(repr, table.columns))}"
        )
    # Bands may be written apart, as nir_2100 and mir_2500, but not in two units.
    if len({unit for (_, unit), family in families.items() if family in large}) > 1:
        examples = some(repr(next(iter(family))) for family in large)
        raise InputError(f"{source}: write all wavelengths in one unit, unlike {examples}")
    headers = {name: number for family in large for name, number in family.items()}
    written = pd.Series(list(headers.values()), ["of headers"] * len(headers), name="wavelength")
    written.attrs = table.attrs
    wavelengths = numbers(written).set_axis(list(headers)).sort_values(kind="stable")
    if (twice := wavelengths[wavelengths.duplicated()]).size:
        raise InputError(f"{source} has two columns for the wavelength {twice.iloc[0]:g}")
    return wavelengths
