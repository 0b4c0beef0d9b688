"""Archives, R data and old workbooks."""

import bz2
import gzip
import io
import lzma
import random
import struct
import tracemalloc
import zipfile

import numpy as np
import pytest

from bglp.data.tables import limits
from bglp.errors import InputError
from tests.data.writers import assert_readings, read, read_one, series

TIMES, VALUES = series()
ZEROS = bytes(9 * 2**20)


def archive(files, method=zipfile.ZIP_DEFLATED):
    content = io.BytesIO()
    with zipfile.ZipFile(content, "w", method) as packed:
        for name, data in files.items():
            packed.writestr(name, data)
    return content.getvalue()


def understated():
    content = bytearray(archive({"a.csv": ZEROS * 8}))
    struct.pack_into("<I", content, content.rindex(b"PK\x01\x02") + 24, 100)
    return content


REFUSED = {
    "unpacks to more than 64 MB": lambda: archive({f"{n}.csv": ZEROS for n in range(8)}),
    "a.zip unpacks to more": lambda: archive({"b.zip": archive({"a.csv": ZEROS * 8})}),
    "damaged or incomplete": understated,
    "holds over 10,000 files": lambda: archive(dict.fromkeys(map(str, range(10_001)), b"")),
    "nests over 2": lambda: archive({"b.zip": archive({"c.zip": archive({"a.csv": b"a"})})}),
    "other than Deflate": lambda: archive({"a.csv": b"a"}, zipfile.ZIP_BZIP2),
    "leads outside": lambda: archive({"a/../../b.csv": b"a"}),
    "path that leads": lambda: archive({"/b.csv": b"a"}),
    "outside the archive": lambda: archive({"..\\b.csv": b"a"}),
}


@pytest.mark.parametrize("message", REFUSED)
def test_an_archive_past_a_limit_is_refused_without_unpacking_it(tmp_path, message):
    (tmp_path / "a.zip").write_bytes(REFUSED[message]())
    tracemalloc.start()
    try:
        with pytest.raises(InputError, match=message):
            read(tmp_path / "a.zip")
        peak = tracemalloc.get_traced_memory()[1]
    finally:
        tracemalloc.stop()
    assert peak < 16 * limits.MEGABYTE
    assert [path.name for path in tmp_path.iterdir()] == ["a.zip"]


def test_packed_files_in_an_archive_share_its_limit(tmp_path):
    packed = gzip.compress(ZEROS)
    (tmp_path / "a.zip").write_bytes(archive({f"{n}.csv.gz": packed for n in range(99)}))
    with pytest.raises(InputError, match=r"a\.zip unpacks to more than 64 MB"):
        read(tmp_path / "a.zip")


def r_vector(values, **attributes):
    """R's serialisation format, version 2."""
    kind = {str: 16, int: 13, float: 14, bytes: 19}[type(values[0])]
    flags = kind | bool(attributes) << 9 | ("class" in attributes) << 8
    cells = {
        16: lambda x: struct.pack(">ii", 0x40009, len(x)) + x.encode(),
        13: struct.Struct(">i").pack,
        14: struct.Struct(">d").pack,
        19: bytes,
    }[kind]
    body = struct.pack(">ii", flags, len(values)) + b"".join(map(cells, values))
    return body + (r_pairs(attributes) if attributes else b"")


def r_pairs(items):
    tagged = [
        struct.pack(">iiii", 0x402, 1, 0x40009, len(name)) + name.encode() + value
        for name, value in items.items()
    ]
    return b"".join(tagged) + struct.pack(">i", 254)


def iglu_frame():
    instants = (TIMES.tz_localize("EST").astype("int64")).astype(float).tolist()
    columns = [
        r_vector([1] * 60, levels=r_vector(["Subject 1"]), **{"class": r_vector(["factor"])}),
        r_vector(instants, tzone=r_vector(["EST"]), **{"class": r_vector(["POSIXct", "POSIXt"])}),
        r_vector(VALUES.astype(int).tolist()),
    ]
    about = {"class": r_vector(["tbl_df", "data.frame"]), "row.names": r_vector([-(2**31), -60])}
    return r_vector(columns, names=r_vector(["id", "time", "gl"]), **about)


R_HEADER = b"X\n" + struct.pack(">iii", 2, 0x40000, 0x20300)
RDA = b"RDX2\n" + R_HEADER + r_pairs({"example": iglu_frame()})


@pytest.mark.parametrize(
    ("name", "content"),
    [
        ("a.rda", bz2.compress(RDA)),
        ("a.RData", lzma.compress(RDA)),
        ("a.rds", gzip.compress(R_HEADER + iglu_frame())),
    ],
    ids=lambda value: value if isinstance(value, str) else "",
)
def test_r_data_as_iglu_keeps_it(tmp_path, name, content):
    (tmp_path / name).write_bytes(content)
    person = read_one(tmp_path)
    assert person.id == "Subject 1"
    assert_readings(person, TIMES, VALUES)


def excel_2():
    """A worksheet of bare records, which calamine does not open."""

    def record(kind, body):
        return struct.pack("<HH", kind, len(body)) + body

    def cell(row, column, value):
        place = struct.pack("<HH3x", row, column)
        if isinstance(value, str):
            return record(4, place + bytes([len(value)]) + value.encode())
        return record(3, place + struct.pack("<d", value))

    rows = [("time", "glucose"), *zip(TIMES.astype(str), VALUES, strict=True)]
    cells = [cell(n, m, value) for n, row in enumerate(rows) for m, value in enumerate(row)]
    return b"".join([record(9, struct.pack("<HH", 2, 0x10)), *cells, record(10, b"")])


def test_a_workbook_that_only_xlrd_opens(tmp_path):
    (tmp_path / "a.xls").write_bytes(excel_2())
    assert_readings(read_one(tmp_path / "a.xls"), TIMES, VALUES)


@pytest.mark.parametrize(
    ("name", "content"), [("a.rda", RDA), ("a.xls", excel_2())], ids=["r", "xls"]
)
def test_a_damaged_binary_file_is_read_or_refused(tmp_path, name, content):
    chance, refusals = random.Random(0), 0
    for _ in range(25):
        damaged = bytearray(content)
        for _ in range(3):
            damaged[chance.randrange(len(damaged))] = chance.randrange(256)
        (tmp_path / name).write_bytes(damaged)
        try:
            assert np.isfinite(read_one(tmp_path / name).readings["glucose"]).all()
        except InputError:
            refusals += 1
    assert refusals
