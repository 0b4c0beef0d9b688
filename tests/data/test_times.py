import numpy as np
import pandas as pd
import pytest

from bglp.data.interval import usual_interval
from bglp.data.parsing.times import read_times
from bglp.errors import InputError

MARCH_4_TO_6 = pd.date_range("2024-03-04 00:05", "2024-03-06 23:50", freq="15min", unit="s")


def clock(cells, order=None):
    times = read_times(pd.Series(list(cells), dtype="str", name="time"), order)
    return list(pd.to_datetime(times.clock, unit="s"))


@pytest.mark.parametrize(
    "spelling",
    [
        "%Y-%m-%dT%H:%M:%S", "%Y-%m-%d %H:%M:%S.000", "%Y/%m/%d %H:%M", "%Y-%m-%dT%H:%M:%S+05:30",
        "%m/%d/%Y %H:%M", "%d/%m/%Y %H:%M", "%m-%d-%Y %I:%M %p", "%m/%d/%y %I:%M:%S%p",
        "%d.%m.%y, %H:%M Uhr", "%y-%m-%d %H:%M", "%d-%b-%Y %H:%M", "%B %d, %Y at %I:%M %p",
        "%a %b %d %Y %H:%M:%S GMT+0100 (CET)", "%d. März %Y %H:%M", "%Y%m%d%H%M%S",
        "%Y%m%dT%H%M%SZ", "%d.%m.%Y %H.%M", "%Y年%m月%d日 %H:%M", "%H:%M %d/%m/%Y",
        "%a %b %d %H:%M:%S %Y", "%Y-%m-%d-%H:%M",
    ],
)  # fmt: skip
def test_three_days_in_march_however_they_are_spelled(spelling):
    assert clock(MARCH_4_TO_6.strftime(spelling)) == list(MARCH_4_TO_6)


@pytest.mark.parametrize("per_second", [1, 10**3, 10**6, 10**9])
def test_epoch_times(per_second):
    assert clock([str(1709546700 * per_second)]) == [pd.Timestamp("2024-03-04 10:05")]


def test_spreadsheet_serials():
    assert clock(["45355.4201389"]) == [pd.Timestamp("2024-03-04 10:05")]


def test_a_date_alone_among_times_is_midnight():
    assert clock(["13/03/2024 23:55", "14/03/2024"])[1] == pd.Timestamp("2024-03-14")


def test_one_ambiguous_day_needs_the_setting():
    cells = ["03/04/2024 10:00", "03/04/2024 10:05"]
    with pytest.raises(InputError, match=r"dataset.date_order \(--date-order\) to dmy or mdy"):
        clock(cells)
    assert clock(cells, "dmy")[0] == pd.Timestamp("2024-04-03 10:00")
    assert clock(cells, "mdy")[0] == pd.Timestamp("2024-03-04 10:00")


def test_daytime_readings_on_three_days_running_are_enough():
    assert clock([f"03/0{day}/2024 10:00" for day in (4, 5, 6)])[2].day == 6


@pytest.mark.parametrize("step", [1, -1])
def test_a_clock_without_dates_runs_on_past_midnight(step):
    read = clock(MARCH_4_TO_6.strftime("%H:%M")[::step])[::step]
    assert read == list(pd.date_range("2000-01-01 00:05", periods=len(read), freq="15min"))


def test_a_shuffled_clock_without_dates_is_refused():
    with pytest.raises(InputError, match="days cannot be told apart"):
        clock(np.random.default_rng(0).permutation(MARCH_4_TO_6.strftime("%H:%M")))


def test_dates_that_a_spreadsheet_swapped_are_refused():
    days = pd.date_range("2024-03-10", "2024-03-15", freq="h")
    cells = [t.strftime("%Y-%d-%m %H:%M" if t.day <= 12 else "%d/%m/%Y %H:%M") for t in days]
    with pytest.raises(InputError, match="swapped"):
        clock(cells)


@pytest.mark.parametrize(
    ("cells", "message"),
    [
        (["13/03/2024 10:00", "14/03/2024 10:00", "03/15/2024 10:00"], "row 2.*order dmy"),
        (["2024-02-28 10:00", "2024-02-30 10:00"], "row 1.*not a date"),
        (["2024-03-04 10:00", "2024-03-04 25:00"], "row 1.*not a date and time"),
        (["2024-03-04 10:00", "10:05"], "row 1"),
        (["2024-03-04 10:00Z", "2024-03-04 10:05Z", "2024-03-04 10:10"], "row 2.*UTC offset"),
        (["1.70955E+12", "1.70955E+12"], "lost digits"),
        (["12:50", "12:55", "1:00"], "row 2.*without AM and PM"),
        (["2024-03-04 10:00", "End"], "row 1.*'End' is not a date and time"),
        (["0", "5", "10"], "time-column"),
    ],
)
def test_refusals(cells, message):
    with pytest.raises(InputError, match=message):
        clock(cells)


@pytest.mark.parametrize(
    ("steps", "expected"),
    [
        ([5, 5, 4, 6, 600, 0, 0, 0, 0], 5),
        ([15, 16, 14, 5, 10, 5, 10, 5, 10], 15),
        ([1] * 9, 1),
        ([], 5),
    ],
)
def test_usual_interval(steps, expected):
    assert usual_interval(np.cumsum([0, *steps]).astype("datetime64[m]")) == expected
