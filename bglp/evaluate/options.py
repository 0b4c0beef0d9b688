"""The settings of conf/scoring."""

from pathlib import Path
from typing import Annotated, Self

from pydantic import Field, PositiveFloat, PositiveInt, model_validator

from bglp.evaluate.surveillance import RiskTable, read_risks
from bglp.files import cache_dir
from bglp.utils.settings import Settings

NO_SEG_TABLE = (
    "seg_risk and seg_no_risk are left out: they need the surveillance grid, "
    "which `python -m bglp.fetch seg` downloads"
)


class Scoring(Settings):
    """The settings that say which points are scored, and the limits that metrics use."""

    adverse_below: PositiveFloat = 70
    adverse_above: PositiveFloat = 180
    adverse_above_inclusive: bool = False
    low_below: PositiveFloat = 70
    low_minutes: PositiveInt = 15
    every_min: Annotated[int, Field(ge=10)] | None = None
    """Score only the first origin in each so many minutes."""
    seg_table: Path | None = None

    @model_validator(mode="after")
    def _limits_are_in_order(self) -> Self:
        if self.adverse_below >= self.adverse_above:
            raise ValueError("adverse_below must be less than adverse_above")
        return self

    def risks(self) -> RiskTable | None:
        """Return the surveillance grid, unless none is named and none has been fetched."""
        if self.seg_table is not None:
            return read_risks(self.seg_table.expanduser())
        fetched = cache_dir() / "seg" / "RiskPairData.rda"
        return read_risks(fetched) if fetched.exists() else None

    def check(self) -> None:
        """Refuse a missing or wrong surveillance grid now, rather than after the training."""
        self.risks()
