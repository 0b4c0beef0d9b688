"""Small files in the layouts of real exports and cohorts, kept beside the real data."""

import pandas as pd
import pytest

from bglp.errors import InputError
from tests.data.writers import read

SETTINGS = {
    "cgmacros.csv": {"glucose_column": "Dexcom GL"},
    "carbs_in_two_units": {"columns": {"carb_input": "carbs 10g for P2"}},
}
# The clock was set back by a second less than an hour, and only whole quarters are undone.
A_SECOND_LATE = {"2024-03-14T11:55:01": "2024-03-14T11:55:00"}
REFUSED = {"spilled_decimal_comma.csv": "row 2, column 'glucose'.*decimals in column 'note'"}


@pytest.fixture(scope="module")
def cases(real_data):
    """Every file of both folders of cases, by its name."""
    folders = [real_data.parent / name for name in ("cases", "more_cases")]
    if not all(folder.is_dir() for folder in folders):
        pytest.skip("no folders of cases beside the real cohorts")
    return {path.name: path for folder in folders for path in folder.iterdir()}


def summary(people):
    readings = pd.concat([person.readings for person in people])
    totals = [sum(sum(x.events.get(kind, ())) for x in people) for kind in ("carbs", "bolus")]
    times = [time.isoformat() for time in (readings["time"].min(), readings["time"].max())]
    times = [A_SECOND_LATE.get(time, time) for time in times]
    mean = round(readings["glucose"].mean(), 2)
    return [len(people), len(readings), mean, *times, *(round(total, 6) for total in totals)]


@pytest.mark.parametrize("one_of_them", ["azt1d.csv", "camaps.txt"], ids=["cases", "more_cases"])
def test_every_case_gives_its_expected_row(cases, one_of_them):
    expected = pd.read_csv(cases[one_of_them].with_name("expected.csv"), index_col="file")
    expected = expected.drop(columns="what").drop(REFUSED, errors="ignore")
    found = {}
    for name in expected.index:
        try:
            found[name] = summary(read(cases[name], **SETTINGS.get(name, {})).people)
        except InputError as error:
            found[name] = str(error)
    assert found == {name: row.tolist() for name, row in expected.iterrows()}


@pytest.mark.parametrize(
    ("name", "message"),
    [*REFUSED.items(), ("cgmacros.csv", "'Libre GL' or 'Dexcom GL'.*glucose-column")],
)
def test_doubt_is_refused_with_its_cause(cases, name, message):
    with pytest.raises(InputError, match=message):
        read(cases[name])


@pytest.mark.parametrize(
    ("name", "note"),
    [
        ("uom_borrowed", "9002: 16 readings are a copy of those of 9001"),
        ("cut_off.csv", "ends within its last number"),
        ("glooko.zip", "passed over bg_data_1.csv: finger sticks"),
        ("tidepool.xlsx", "sheet smbg: finger sticks"),
        ("diasend.xlsx", "sheet Name and glucose: column 'mmol/L' is as sparse as finger sticks"),
        ("tandem_source", "columns not used: 'BG (mg/dL)', 'Food Delivered'"),
        ("jaeb_replace_bg.txt", "the dates are not real"),
        ("hupa_ucm.csv", "'basal_rate' is taken to be the units given at each row"),
        ("overlapping_sensors.json", "two sensors ran at once"),
        ("lingo_out_of_range.csv", "out of the sensor's range are taken as gaps"),
        ("clarity_travel_west.csv", "the clock changes"),
        ("calendar_columns.parquet", "'reading_timestamp' is taken to be the time"),
        ("dexcom_studio.xml", "MeterReadings.Meter: finger sticks"),
    ],
)
def test_what_is_left_out_or_assumed_is_named(cases, name, note):
    assert note in " ".join(read(cases[name]).notes)


@pytest.mark.parametrize(
    ("name", "units"),
    [
        ("hupa_ucm.csv", 0.9),
        ("simglucose.csv", 5.22 - 4.5),
        ("glupredkit_insulin_and_bolus.csv", 12 * 0.1),
        ("uchtt1dm", 12 * 0.06),
        ("azt1d.csv", 0.8 * 55 / 60),
        ("carelink_auto_mode.csv", 1.1),
        ("nightscout_temp_cancelled", 0.6),
        ("apple_health_export.xml", 0.4),
        ("camaps.txt", 0.8 * 30 / 60 + 1.1 * 25 / 60),
    ],
)
def test_basal_insulin(cases, name, units):
    assert read(cases[name]).people[0].events["basal"].sum() == pytest.approx(units, abs=1e-4)
