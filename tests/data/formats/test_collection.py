"""Large files that are read in pieces, and data sets that are partitioned by person."""

import csv

import numpy as np
import pandas as pd
import pytest

from bglp.data.formats import collection
from bglp.data.parsing.options import ReadOptions
from bglp.data.reading.folder import read_people
from bglp.data.tables import limits
from bglp.data.tables.listing import DataFile
from bglp.errors import InputError
from tests.cohorts import simulated_table

IDS = ["007", "a b", "c", "d", "e"]


@pytest.fixture(scope="module")
def table():
    return simulated_table(IDS, days=1).reset_index(drop=True)


@pytest.fixture(autouse=True)
def small_pieces(monkeypatch):
    monkeypatch.setattr(collection, "_MOST_ROWS_AT_ONCE", 1000)
    monkeypatch.setattr(collection, "_ROWS_IN_A_PIECE", 500)
    monkeypatch.setattr(limits, "MEGABYTE", 4096)


def assert_reads_as(path, table):
    people, _ = read_people(path, ReadOptions())
    assert [person.id for person in people] == IDS
    for person in people:
        own = table[table["patient"] == person.id].sort_values("time")
        np.testing.assert_array_equal(person.readings["glucose"], own["glucose"].dropna())
        assert person.events["carbs"].sum() == own["carbs"].sum()


def people_by_piece(path):
    pieces = collection.parquet_tables(DataFile(path), ReadOptions())
    return [list(piece["patient"].unique()) for piece in pieces]


def test_a_large_file_is_cut_between_people(table, tmp_path):
    table.to_parquet(path := tmp_path / "all.parquet", index=False, row_group_size=200)
    assert people_by_piece(path) == [IDS[:2], IDS[2:4], IDS[4:]]  # each has 288 rows
    assert_reads_as(path, table)


@pytest.mark.parametrize("order", ["by time", "one comes back"])
def test_a_file_that_mixes_its_people_is_read_whole(table, tmp_path, order):
    mixed = table.sort_values("time") if order == "by time" else pd.concat([table[99:], table[:99]])
    mixed.to_parquet(path := tmp_path / "all.parquet", index=False)
    assert len(people_by_piece(path)) == 1
    assert_reads_as(path, table)


def test_a_fault_in_a_later_piece_names_its_row_in_the_file(table, tmp_path):
    faulty = table.astype({"glucose": "str"})
    faulty.loc[1299, "glucose"] = "12x"
    faulty.to_parquet(path := tmp_path / "all.parquet", index=False)
    with pytest.raises(InputError, match="row 1300"):
        read_people(path, ReadOptions())


def test_a_partitioned_data_set_takes_its_ids_from_the_folders(table, tmp_path):
    halves = table.assign(half=table["time"].dt.hour // 12)
    halves.to_parquet(tmp_path / "set", partition_cols=["patient", "half"], index=False)
    assert_reads_as(tmp_path / "set", table)


def text_pieces(path):
    file = DataFile(path)
    return collection.text_pieces(file, next(file.blocks()), lambda row: True, ReadOptions())


@pytest.mark.parametrize(
    ("name", "style"),
    [
        ("all.csv", {}),
        ("all.csv.gz", {"lineterminator": "\r\n", "encoding": "utf-8-sig"}),
        ("all.txt", {"sep": ";", "decimal": ",", "quoting": csv.QUOTE_ALL}),
    ],
)
def test_a_large_text_is_cut_between_people(table, tmp_path, monkeypatch, name, style):
    table.to_csv(path := tmp_path / name, index=False, **style)
    assert [list(x["patient"].unique()) for x in text_pieces(path)] == [IDS[:2], IDS[2:4], IDS[4:]]
    monkeypatch.setattr(DataFile, "read", None)  # so that reading it whole would fail
    assert_reads_as(path, table)


@pytest.mark.parametrize("fault", ["by time", "a title", "a short row", "two lines", "latin-1"])
def test_an_irregular_text_is_read_whole(table, tmp_path, fault):
    noted = table.assign(note="")
    noted.loc[1200, "note"] = {"two lines": "a\nb", "latin-1": "café"}.get(fault, "last")
    text = (noted.sort_values("time") if fault == "by time" else noted).to_csv(index=False)
    text = text.replace(",last", "") if fault == "a short row" else text
    title = "Our study\n" if fault == "a title" else ""
    (path := tmp_path / "all.csv").write_text(title + text, "latin-1")
    assert text_pieces(path) is None
    assert_reads_as(path, table)


def test_a_fault_in_a_later_piece_of_text_names_its_line(table, tmp_path):
    faulty = table.astype({"glucose": "str"})
    faulty.loc[1299, "glucose"] = "12x"
    faulty.to_csv(path := tmp_path / "all.csv", index=False)
    with pytest.raises(InputError, match="row 1301"):
        read_people(path, ReadOptions())
