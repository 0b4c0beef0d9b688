"""Plain tables whose headers do not say their units or meanings, but whose layout does."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass

from bglp.data.formats.columns import matching


@dataclass(frozen=True)
class Layout:
    name: str
    marks: tuple[str, ...]
    """Headers that identify the layout, together with those in `columns`."""
    columns: Mapping[str, str]
    """As in the `columns` setting."""


LAYOUTS = (
    Layout("AZT1D", ("EventDateTime", "TotalBolusInsulinDelivered"), {"Basal": "basal U/h"}),
    Layout("simglucose", ("LBGI", "HBGI"), {"CHO": "carbs g/min", "insulin": "insulin U/min"}),
    Layout("Jaeb", ("PtID", "BolusType"), {"Normal": "bolus U", "Extended": "bolus U"}),
    Layout("Jaeb", ("PtID", "BasalType"), {"Rate": "basal U/h"}),
)


def layout_of(header: Sequence[str]) -> Layout | None:
    fits = (x for x in LAYOUTS if all(matching(header, name) for name in (*x.marks, *x.columns)))
    return next(fits, None)
