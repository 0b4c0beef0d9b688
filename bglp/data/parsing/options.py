"""The settings that decide how a file is read, where detection cannot or should not."""

import zoneinfo
from collections.abc import Sequence
from typing import Literal, Self

from pydantic import Field, field_validator

from bglp.data.parsing.kinds import parse_use
from bglp.utils.settings import Settings

Unit = Literal["mg/dL", "mmol/L"]
DateOrder = Literal["dmy", "mdy", "ymd"]


class CheckOptions(Settings):
    """What to do about faults in the data. Every cohort on disk takes these."""

    interpolated: Literal["drop", "keep"] = Field(
        default="drop", description="'drop' (default) or 'keep' rows filled in between readings"
    )
    unusable: Literal["skip", "error"] = Field(
        default="skip", description="'skip' (default) an unusable file or person, or 'error'"
    )


class ReadOptions(CheckOptions):
    """The settings of how a file is read. Whatever is left unset is detected."""

    time_column: str | None = Field(default=None, description="header of a plain table's times")
    glucose_column: str | None = Field(
        default=None, description="header of a plain table's readings"
    )
    person_column: str | None = Field(
        default=None, description="header of a plain table's person ids"
    )
    person_from: Literal["file", "folder"] | None = Field(
        default=None, description="'file' or 'folder': each one is a person"
    )
    unit: Unit | None = Field(default=None, description="mg/dL or mmol/L")
    date_order: DateOrder | None = Field(default=None, description="dmy, mdy or ymd")
    timezone: str | None = Field(
        default=None, description="where the sensor was worn, as Europe/London"
    )
    encoding: str | None = Field(default=None, description="code page of text that is not Unicode")
    columns: dict[str, str] | None = Field(
        default=None,
        description="what a column holds, as 'Rate=basal U/h', or for some people alone, as "
        "'BE=carbs 12g for P2,P7'; repeat for more",
    )

    def singled_out(self) -> list[str]:
        """Return the people who have `columns` of their own."""
        uses = map(_uses_by_person, (self.columns or {}).values())
        return list(dict.fromkeys(name for own in uses for name in own if name))

    def for_person(self, name: str = "") -> Self:
        """Return the settings with the `columns` of one person, or by default of the others."""
        uses = {header: _uses_by_person(text) for header, text in (self.columns or {}).items()}
        columns = {header: use for header, x in uses.items() if (use := x.get(name, x.get("")))}
        return self.model_copy(update={"columns": columns or None})

    @field_validator("columns", mode="before")
    @classmethod
    def _from_pairs(cls, columns: object) -> object:
        pairs = [columns] if isinstance(columns, str) else columns
        if not isinstance(pairs, Sequence):
            return columns
        if not all("=" in str(pair) for pair in pairs):
            raise ValueError("should be HEADER=KIND, as in 'Rate=basal U/h'")
        uses: dict[str, list[str]] = {}
        for header, use in (str(pair).rsplit("=", 1) for pair in pairs):
            uses.setdefault(header.strip(), []).append(use.strip())
        return {header: "; ".join(own) for header, own in uses.items()}

    @field_validator("columns")
    @classmethod
    def _known_uses(cls, columns: dict[str, str] | None) -> dict[str, str] | None:
        for text in (columns or {}).values():
            for use in _uses_by_person(text).values():
                parse_use(use)
        return columns

    @field_validator("unit", mode="before")
    @classmethod
    def _any_case(cls, unit: object) -> object:
        return {"mg/dl": "mg/dL", "mmol/l": "mmol/L"}.get(str(unit).lower(), unit)

    @field_validator("timezone")
    @classmethod
    def _known_zone(cls, name: str | None) -> str | None:
        try:
            return None if name is None else zoneinfo.ZoneInfo(name).key
        except (KeyError, ValueError, OSError):
            raise ValueError("should be a time zone such as Europe/London") from None

    @field_validator("encoding")
    @classmethod
    def _known_encoding(cls, name: str | None) -> str | None:
        try:
            "a".encode("utf-8" if name is None else name)
        except (LookupError, ValueError):
            raise ValueError("should be an encoding such as cp1250") from None
        return name


def _uses_by_person(text: str) -> dict[str, str]:
    """Return each person's use of a column, from text such as 'carbs; carbs 10g for P2, P7'.

    The key '' stands for everyone who is not named.
    """
    parts = (part.partition(" for ") for part in text.split(";"))
    return {name.strip(): use.strip() for use, _, names in parts for name in names.split(",")}


def flag(name: str) -> str:
    return "--" + name.replace("_", "-")


def setting(name: str) -> str:
    """Return a setting as messages name it: for bglp.tune, and for the commands that take flags."""
    return f"dataset.{name} ({flag(name)})"
