"""Insulin and carbs as amounts that can only move a forecast their own way."""

from collections.abc import Iterator

import numpy as np

from bglp.prepare.features import PersonSeries
from bglp.prepare.filters import Series

SIGNS = {"carbs": 1, "bolus": -1, "basal": -1}
"""Which way each kind of dose moves glucose."""


def action(person: PersonSeries) -> Iterator[Series]:
    """Yield each kind of dose as it rises and fades over several time scales, times its sign.

    Saved systems hold weights for just these columns. Each must move one way with every dose, so
    none may be measured against the person's usual amounts.
    """
    for kind, amounts in person.events.items():
        for minutes in (10, 30, 90):
            fading = person.decayed(amounts, minutes)
            yield signed(kind, fading)
            yield signed(kind, person.decayed(fading, minutes))


def signed(kind: str, amounts: Series) -> Series:
    """Return the root of amounts, which tempers the largest doses, with their kind's sign."""
    return SIGNS[kind] * np.sqrt(amounts.clip(0))
