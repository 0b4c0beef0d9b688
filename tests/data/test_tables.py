import datetime
import gzip
import zipfile

import numpy as np
import openpyxl
import pandas as pd
import pytest

from bglp.data.tables import limits, numbers, read_table
from bglp.errors import InputError

CLEAN = "id,age,score\nJosé,41,1.5\nNA,,2.25\n007,63,3\n"
SAVED = {
    "clean": CLEAN.encode(),
    "byte-order mark": CLEAN.encode("utf-8-sig"),
    "mangled mark": ("ï»¿" + CLEAN).encode("utf-8-sig"),
    "utf-16": CLEAN.replace(",", "\t").encode("utf-16"),
    "utf-16 unmarked": CLEAN.encode("utf-16-be"),
    "utf-32": CLEAN.encode("utf-32"),
    "windows": CLEAN.replace("\n", "\r\n").encode("cp1252") + b"\x1a",
    "old mac": CLEAN.replace("\n", "\r").encode(),
    "doubled returns": CLEAN.replace("\n", "\r\r\n").encode(),
    "decimal commas": CLEAN.replace(",", ";").replace(".", ",").encode(),
    "sep line": ("sep=;\n" + CLEAN.replace(",", ";")).encode(),
    "titles": ('Study "A, 2024\nExported,2024-03-04\nSite 3,,\n\n' + CLEAN).encode(),
    "empty rows": CLEAN.replace("\n", "\n\n,,\n").encode(),
    "padding": CLEAN.replace(",", " , ").encode(),
    "padded quotes": CLEAN.replace(",41,", ', "41" ,').encode(),
    "trailing delimiter": CLEAN.replace("\n", ",\n").encode(),
    "repeated header": CLEAN.replace("007", "\ufeffid,age,score\n007").encode(),
    "full-width digits": CLEAN.replace("41", "\uff14\uff11").encode(),
    "spreadsheet error": CLEAN.replace(",,", ",#DIV/0!,").encode(),
    "gzip": gzip.compress(CLEAN.encode()),
}


def table_of(tmp_path, content):
    path = tmp_path / "table.csv"
    path.write_bytes(content if isinstance(content, bytes) else content.encode())
    return read_table(path)


def assert_clean(table):
    assert list(table) == ["id", "age", "score"]
    assert table["id"].tolist() == ["José", "NA", "007"]
    np.testing.assert_array_equal(numbers(table["age"]), [41, np.nan, 63])
    assert numbers(table["score"]).tolist() == [1.5, 2.25, 3]


@pytest.mark.parametrize("way", SAVED)
def test_every_way_of_saving_gives_the_same_table(tmp_path, way):
    assert_clean(table_of(tmp_path, SAVED[way]))


def test_workbook_with_a_cover_sheet_and_a_title(tmp_path):
    book = openpyxl.Workbook()
    book.active.append(["Read me"])
    sheet = book.create_sheet()
    for row in (["Title"], [], ["id", "age", "score"], ["José", 41, 1.5], ["NA", None, 2.25]):
        sheet.append(row)
    sheet.append(["007", 63, 3])
    book.save(tmp_path / "table.xlsx")
    table = read_table(tmp_path / "table.xlsx")
    assert_clean(table)
    assert table.index.tolist() == [4, 5, 6]


def test_parquet_with_the_ids_as_its_index(tmp_path):
    columns = {"age": [41, None, 63], "score": [1.5, 2.25, 3]}
    pd.DataFrame(columns, pd.Index(["José", "NA", "007"], name="id")).to_parquet(tmp_path / "t")
    assert_clean(read_table(tmp_path / "t")[["id", "age", "score"]])


def test_a_header_of_wavelengths_is_a_header(tmp_path):
    assert list(table_of(tmp_path, "Run; 1\nglucose,1115,1120\n5,6,7\n8,9,1\n2,3,4\n")) == [
        "glucose", "1115", "1120",
    ]  # fmt: skip


@pytest.mark.parametrize(("word", "encoding"), [("Глюкоза крови", "cp1251"), ("Größe", "cp1252")])
def test_code_pages(tmp_path, word, encoding):
    assert list(table_of(tmp_path, f"{word},b\n1,2\n".encode(encoding))) == [word, "b"]


@pytest.mark.parametrize("stray", [b"\xeb", b"\0"])
def test_a_stray_byte_in_utf_8_is_read_as_western(tmp_path, stray):
    table = table_of(tmp_path, "id,note\nZoë Ünal-Biçrâgâ,a".encode() + stray + b"b\n")
    assert table.iloc[0].tolist() == ["Zoë Ünal-Biçrâgâ", f"a{stray.decode('cp1252')}b"]


@pytest.mark.parametrize(
    ("cells", "expected"),
    [
        (["1,234", "5,5"], [1.234, 5.5]),
        (["1,234", "5.5"], [1234, 5.5]),
        (["1.234", "5,5"], [1234, 5.5]),
        (["1.234", "5"], [1.234, 5]),
        (["0,125", "1.234,5", "1 234,5", "1.234.567"], [0.125, 1234.5, 1234.5, 1234567]),
        (["1,234.5", "1,234,567", "1'234"], [1234.5, 1234567, 1234]),
        (["\N{MINUS SIGN}2", "+3", "1E2", "'4", "n/a"], [-2, 3, 100, 4, np.nan]),
    ],
)
def test_numbers(cells, expected):
    np.testing.assert_array_equal(numbers(pd.Series(cells)), expected)


@pytest.mark.parametrize("cell", ["abc", "inf", "1e999", "1_0", "1.2.3", "1,234"])
def test_a_bad_number_is_named_by_file_row_and_column(tmp_path, cell):
    table = table_of(tmp_path, f'Title\n\na,b\n1,2\n\n3,"{cell}"\n')
    with pytest.raises(InputError, match=rf"table.csv, row 6, column 'b': '{cell}'"):
        numbers(table["b"])


@pytest.mark.parametrize(
    ("content", "message"),
    [
        (b"", "empty"),
        (b"a,b\n1,2\n3,4,5\n6,7\n", "row 3: 3 cells under a header of 2"),
        (b'a,b\n1,2\n3,"4\n5,6\n', "row 3: a quote is not closed"),
        (b"\x89PNG\r\n\x1a\n\0\0\0\rIHDR", "neither text"),
        (gzip.compress(CLEAN.encode())[:-9], "damaged or incomplete gzip"),
        (b"PK\x03\x04 and no more", "damaged or password-protected workbook"),
        (b"PAR1 and no more", "damaged"),
        (gzip.compress(b"0" * 2**20) * 100, "unpacks to more than 64 MB"),
    ],
    ids=lambda value: value if isinstance(value, str) else "",
)
def test_refusals(tmp_path, content, message):
    with pytest.raises(InputError, match=message):
        table_of(tmp_path, content)


def test_a_file_over_the_limit_is_refused_unread(tmp_path):
    with (tmp_path / "big.csv").open("wb") as sparse:
        sparse.truncate(limits.FILE_BYTES + 1)
    with pytest.raises(InputError, match="over the limit of 2,048 MB"):
        read_table(tmp_path / "big.csv")


def test_a_workbook_with_a_cell_in_the_far_corner_is_refused(tmp_path):
    book = openpyxl.Workbook()
    book.active["A1"], book.active["CCC30000"] = datetime.date(2024, 3, 4), 1
    book.save(tmp_path / "far.xlsx")
    with pytest.raises(InputError, match=r"spans 63,270,000 cells"):
        read_table(tmp_path / "far.xlsx")


def test_an_xls_with_a_cell_outside_its_sheet_is_refused(tmp_path, real_data):
    book = bytearray(min((real_data / "shanghai_t2dm").glob("*.xls")).read_bytes())
    number_record = book.index(b"\x03\x02\x0e\x00")
    book[number_record + 7] = 1  # the high byte of its column
    with pytest.raises(InputError, match="damaged"):
        table_of(tmp_path, bytes(book))


def test_a_workbook_that_unpacks_too_far_is_refused(tmp_path):
    with zipfile.ZipFile(tmp_path / "b.xlsx", "w", zipfile.ZIP_DEFLATED, compresslevel=1) as book:
        book.writestr("xl/sharedStrings.xml", bytes(65 * 2**20))
    with pytest.raises(InputError, match="unpacks to more than"):
        read_table(tmp_path / "b.xlsx")
