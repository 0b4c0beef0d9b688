"""What a column of events can hold, and how the `columns` setting says so."""

import re
from dataclasses import dataclass

# Beside the kinds of a Person's events: units an hour, scheduled and overriding the schedule.
RATE, TEMPORARY_RATE = "rate", "temporary rate"
RATE_HOLDS_MIN = 24 * 60
# A temporary rate as a percentage of the schedule, and a stop of the pump, which overrides all.
# Like a temporary rate, each is ended early by one that lasts no time.
PERCENT, SUSPENSION = "percent of basal", "suspended basal"
# Units that a closed loop gave in place of the schedule.
AUTOMATIC = "automatic basal"
# Boluses, or all insulin together: the values tell which.
INSULIN = "insulin"
PER_MINUTE = "/min"
SIGNAL, IGNORE = "signal", "ignore"

_INSULIN_UNITS = {"u": 1.0, "iu": 1.0, "mu": 0.001}
_UNITS = {
    "carbs": {"g": 1.0},
    "bolus": _INSULIN_UNITS,
    "basal": _INSULIN_UNITS,
    INSULIN: _INSULIN_UNITS,
    "activity": {"steps": 1.0},
    SIGNAL: {},
    IGNORE: {},
}
_USE = re.compile(
    r"(?P<kind>[a-z]+)(?: (?P<count>\d+(?:\.\d+)?)? ?(?P<unit>[a-z]+)"
    r"(?:/(?P<span>[1-9]\d*)? ?(?P<per>h|min))?)?"
)


@dataclass(frozen=True)
class Use:
    """What a column holds: its values, times `scale`, are events of this `kind`."""

    kind: str
    scale: float = 1.0

    @property
    def family(self) -> str:
        return family(self.kind)


def family(kind: str) -> str:
    """Return the kind of a Person's events that a column of this kind becomes."""
    kind = kind.removesuffix(PER_MINUTE)
    return {RATE: "basal", TEMPORARY_RATE: "basal", INSULIN: "bolus"}.get(kind, kind.split()[-1])


def rate_of(kind: str, minutes: float, scale: float = 1.0) -> Use:
    """Return the use of a column that gives `kind` for every so many minutes."""
    if kind == "basal" and minutes == 60:
        return Use(RATE, scale)
    return Use(kind + PER_MINUTE, scale / minutes)


def parse_use(text: str) -> Use:
    """Read 'carbs', 'carbs 10g', 'basal U/h' or 'bolus U/5min'. Raises `ValueError` otherwise."""
    match = _USE.fullmatch(" ".join(text.lower().split()))
    if not match or match["kind"] not in _UNITS:
        raise ValueError(
            f"{text!r} should be one of {', '.join(_UNITS)}, then any unit, as in 'basal U/h'"
        )
    kind, unit = match["kind"], match["unit"]
    if unit and unit not in _UNITS[kind]:
        known = ", ".join(_UNITS[kind]).replace("u", "U") or "no unit"
        raise ValueError(f"{text!r}: {kind} takes {known}")
    scale = float(match["count"] or 1) * _UNITS[kind].get(unit, 1.0)
    if not match["per"]:
        return Use(kind, scale)
    return rate_of(kind, int(match["span"] or 1) * (60 if match["per"] == "h" else 1), scale)
