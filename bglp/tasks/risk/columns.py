"""What a clinical table's column holds: numbers, categories, the outcome, or nothing to learn."""

import re
import unicodedata

import numpy as np
import pandas as pd

from bglp.data.tables import bad_cell, numbers
from bglp.data.tables.cells import BLANKS
from bglp.errors import InputError
from bglp.tasks.risk.patients import Feature
from bglp.tasks.tabular.source import folded, some

MOST_LEVELS = 20
_NUMBER = re.compile(r"""['="]*[-+\N{MINUS SIGN}]?\d*(?:[.,' ]\d{3})*[.,]?\d+\.?(?:e[-+]?\d+)?"?""")
_YES_NO = dict.fromkeys(("1", "yes", "y", "true", "t"), "yes") | dict.fromkeys(
    ("0", "no", "n", "false", "f"), "no"
)
_DEAD = {"died", "dead", "death", "deceased", "expired"}
_ALIVE = {"alive", "survived", "survivor", "survival", "living", "discharged", "censored"}
_IDENTIFIER = re.compile(
    r"(.* )?(id|identifier|mrn|ssn|dob|surname|phone|email|postcode|zip)|(patient|subject)(id)?"
    r"|((first|last|full|patient) ?)?name|date of birth|birth ?date"
    r"|(patient|subject|case|record|serial|hospital|nhs) (no\.?|number)|unnamed: \d+"
)


def read_feature(column: pd.Series, categorical: bool = False) -> tuple[Feature, np.ndarray]:
    """Read a column as a feature.

    Numbers with more than two values stay numbers. All else becomes codes of categories.
    """
    name, words = str(column.name), _words(column)
    if not categorical and _is_numeric(words):
        try:
            values = numbers(column)
        except InputError as error:
            raise InputError(
                f"{error}; correct it, or list the column in dataset.categorical or dataset.drop"
            ) from None
        if values.nunique() > 2:
            return Feature(name), values.to_numpy()
    codes, levels = categories(column).factorize(sort=True)
    return Feature(name, tuple(levels)), np.where(codes < 0, np.nan, codes)


def categories(column: pd.Series) -> pd.Series:
    """Return one spelling for each value, so that 1 and 1.0, or Yes and y, are one category."""
    words = _words(column)
    known = words.dropna()
    if all(map(_NUMBER.fullmatch, known)):
        spelled = numbers(column).map("{:z.15g}".format, na_action="ignore")
        return spelled.astype("str")
    return words.map(_YES_NO).astype("str") if known.isin(list(_YES_NO)).all() else words


def is_identifier(column: pd.Series) -> bool:
    """Tell by its header, or by its counting the rows, whether a column is an id."""
    if _IDENTIFIER.fullmatch(folded(str(column.name))):
        return True
    steps = pd.to_numeric(column, errors="coerce").diff().iloc[1:]
    return len(steps) > 1 and bool((steps == 1).all())


def read_outcome(column: pd.Series, death: str | None) -> tuple[pd.Series, str]:
    """Return 1 for a death, 0 for a survivor or NaN; and the value that means death."""
    values = categories(column)
    counts = values.value_counts()
    where = f"{column.attrs['source']}, column {column.name!r}"
    if death is None and set(counts.index) <= _DEAD | _ALIVE and len(counts):
        deaths = sorted(_DEAD.intersection(counts.index))
        return values.isin(deaths).where(values.notna()).astype(float), " or ".join(deaths)
    if len(counts) == 3:
        problem = f"is a third outcome, beside {counts.index[0]!r} and {counts.index[1]!r}"
        raise bad_cell(column, values == counts.index[2], problem)
    if len(counts) != 2:
        raise InputError(f"{where}: an outcome has two values, and this has {len(counts)}")
    levels = sorted(counts.index)
    if death is None:
        # In a column called survived, 1 is the opposite of a death.
        if levels not in (["0", "1"], ["no", "yes"]) or re.search("(?i)surviv|alive", column.name):
            raise InputError(f"{where}: set dataset.death to which of {some(levels)} means death")
        death = levels[1]
    wanted = death.casefold()
    meant = [x for x in levels if _YES_NO.get(x, x) == _YES_NO.get(wanted, wanted)]
    if not meant:
        raise InputError(f"dataset.death={death!r}: {where} holds only {some(levels)}")
    return (values == meant[0]).where(values.notna()).astype(float), meant[0]


def _words(column: pd.Series) -> pd.Series:
    words = column.astype("str").map(_plain, na_action="ignore").astype("str")
    # Among categories, these are findings: smoking none, or a test that is + or -.
    findings = {"none", "nil"} | ({"-"} if words.str.fullmatch(r"\++").any() else set())
    words = words.mask(words.isin(list(BLANKS - findings)))
    among_numbers = _is_numeric(words[~words.isin(list(findings))])
    return words.mask(words.isin(list(findings))) if among_numbers else words


def _plain(cell: str) -> str:
    words = unicodedata.normalize("NFKC", cell).casefold().split()
    return "".join(filter(str.isprintable, " ".join(words)))


def _is_numeric(words: pd.Series) -> bool:
    """Tell whether most cells are numbers.

    Most is enough, so that a stray <0.5 is refused and not turned into categories.
    """
    known = words.dropna()
    return 2 * sum(bool(_NUMBER.fullmatch(word)) for word in known) > len(known)
