"""The cohorts that conf/dataset offers."""

from typing import Literal

from pydantic import Field

from bglp.data import simulator
from bglp.data.cohort import Cohort, Dataset
from bglp.data.selection import select


class Demo(Dataset):
    people: int = Field(default=12, ge=1, le=10_000)
    days: int = Field(default=24, ge=1, le=3650)
    interval: Literal[5, 15] = 5
    seed: int = Field(default=0, ge=0)

    def load(self) -> Cohort:
        numbers = {simulator.person_id(number): number for number in range(1, self.people + 1)}
        chosen = [numbers[person] for person in select(numbers, self.patients)]
        people = simulator.simulate(chosen, self.days, self.interval, self.seed)
        return Cohort("demo", people, simulated=True, diabetes_type=1)
