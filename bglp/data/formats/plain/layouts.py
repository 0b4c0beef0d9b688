"""Plain tables whose headers do not say their units or meanings, but whose layout does."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field

import pandas as pd

from bglp.data.formats.columns import matching


@dataclass(frozen=True)
class TableLayout:
    """A known set of headers, and what its columns mean."""

    name: str
    marks: tuple[str, ...]
    """Headers that identify the layout, together with those in `columns`."""
    columns: Mapping[str, str] = field(default_factory=dict)
    """What each column holds, written as in the `columns` setting."""
    fields: Mapping[str, tuple[str, ...]] = field(default_factory=dict)
    """For each plain header, the columns whose first filled cell it takes. No other is read."""

    def plain(self, table: pd.DataFrame) -> pd.DataFrame:
        found = {
            plain: [x for name in names for x in matching(table.columns, name) if table[x].count()]
            for plain, names in self.fields.items()
        }
        headers = {names[0]: plain for plain, names in found.items() if names}
        return table[list(headers)].rename(columns=headers) if headers else table


LAYOUTS = (
    TableLayout("AZT1D", ("EventDateTime", "TotalBolusInsulinDelivered"), {"Basal": "basal U/h"}),
    TableLayout("simglucose", ("LBGI", "HBGI"), {"CHO": "carbs g/min", "insulin": "insulin U/min"}),
    TableLayout("Jaeb", ("PtID", "BolusType"), {"Normal": "bolus U", "Extended": "bolus U"}),
    TableLayout("Jaeb", ("PtID", "BasalType"), {"Rate": "basal U/h"}),
    TableLayout("Open mHealth", ("blood_glucose.value", "blood_glucose.unit")),
    # The bolus of a meal is also in the file of boluses.
    TableLayout("YourLoops", ("timezoneOffSet", "carbsValue"), {"bolus.delivered": "ignore"}),
    TableLayout(
        "CDISC LB",
        ("USUBJID", "LBTESTCD", "LBDTC"),
        fields={
            "USUBJID": ("USUBJID",),
            "time": ("LBDTC",),
            "variable": ("LBTESTCD",),
            "value": ("LBSTRESC", "LBSTRESN", "LBORRES"),
            "unit": ("LBSTRESU", "LBORRESU"),
            "record type": ("LBCAT",),
            "specimen": ("LBSPEC",),
            "method": ("LBMETHOD",),
            "device": ("SPDEVID",),
        },
    ),
)


def layout_of(header: Sequence[str]) -> TableLayout | None:
    fits = (x for x in LAYOUTS if all(matching(header, name) for name in (*x.marks, *x.columns)))
    return next(fits, None)
