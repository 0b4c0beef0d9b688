"""Glu-Ensemble's cleaning steps. They choose who and what is scored, so each is off by default."""

from collections import Counter
from dataclasses import replace
from typing import Annotated

import numpy as np
from pydantic import Field, PositiveFloat, PositiveInt

from bglp.data.cohort import Person
from bglp.data.grid import SENSOR_FAULT_BELOW, nearest_slot, sound_readings
from bglp.utils.settings import Settings


class Cleaning(Settings):
    """The settings that recode or drop readings, and leave people out."""

    high_as: PositiveFloat | None = None
    low_as: PositiveFloat | None = None
    most_high_share: Annotated[float, Field(ge=0, le=1)] | None = None
    longest_run: bool = False
    fewest_readings: PositiveInt = 1

    def recode(self, person: Person) -> Person:
        """Give the sensor's High and Low their values."""
        readings = person.readings
        for side, value in ((1, self.high_as), (-1, self.low_as)):
            if value is not None:
                recoded = readings["glucose"].mask(readings["censored"] == side, value)
                readings = readings.assign(glucose=recoded)
        return replace(person, readings=readings)

    def clean(self, person: Person, interval: int) -> tuple[Person, str | None]:
        """Return the person's remaining readings, and any reason to leave them out."""
        readings = sound_readings(self.recode(person))
        dropped = Counter(person.dropped)
        dropped[f"under {SENSOR_FAULT_BELOW} mg/dL"] += len(person.readings) - len(readings)
        high_share = (readings["censored"] == 1).mean()
        if self.longest_run and len(readings):
            slots = nearest_slot(readings["time"], interval)
            run = np.cumsum(np.diff(slots, prepend=slots[0]) > 1)
            longest = run == np.bincount(run).argmax()
            dropped["outside the longest unbroken run"] += int((~longest).sum())
            readings = readings[longest]

        reason = None
        if len(readings) < self.fewest_readings:
            reason = f"only {len(readings)} readings"
        elif self.most_high_share is not None and high_share > self.most_high_share:
            reason = f"{high_share:.0%} of readings are High"
        return replace(person, readings=readings, dropped=dict(+dropped)), reason
