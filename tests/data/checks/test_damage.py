import pytest

from bglp.errors import InputError
from tests.data.writers import read, read_one, save, series

TIMES, _ = series(count=8)


def unended(tmp_path, header, cells):
    rows = [f"{time},{cell}" for time, cell in zip(TIMES, cells, strict=True)]
    (tmp_path / "a.csv").write_text("\n".join([header, *rows]))
    return tmp_path / "a.csv"


@pytest.mark.parametrize(
    ("before", "last", "count"),
    [("143", "14", 7), ("98", "9", 7), ("7.5", "7", 7), ("12.5", "12.", 7), ("101", "99", 8)],
)
def test_a_last_reading_that_lost_digits_is_dropped(tmp_path, before, last, count):
    path = unended(tmp_path, "time,glucose", [before] * 7 + [last])
    assert len(read_one(path).readings) == count
    path.write_text(path.read_text() + "\n")
    assert len(read_one(path).readings) == 8


def test_a_last_amount_that_may_have_lost_digits_is_named(tmp_path):
    path = unended(tmp_path, "time,glucose,carbs", ["100,45"] * 7 + ["100,4"])
    assert "its 'carbs' may be cut off" in read(path).notes[0]


@pytest.mark.parametrize(
    ("header", "cells"),
    [
        ("time,glucose,carbs", "6,2"),
        ("time,glucose,comment", "112,5"),
        ("time,glucose,", "112,5"),
        ("time,glucose,bolus,notes", "112,4,25"),
    ],
)
def test_decimals_in_the_next_column_are_refused(tmp_path, header, cells):
    with pytest.raises(InputError, match=r"row 2.*unquoted decimal comma"):
        read(save(tmp_path / "a.csv", [header, *(f"{time},{cells}" for time in TIMES)]))


def test_a_column_of_small_numbers_after_the_readings_is_no_spill(tmp_path):
    path = save(tmp_path / "a.csv", ["time,glucose,trend", *(f"{time},112,4" for time in TIMES)])
    assert set(read_one(path).readings["glucose"]) == {112}
