import gzip
import io
import threading
import zipfile
from http.server import BaseHTTPRequestHandler, HTTPServer

import pytest

from bglp.data.datasets import Hall2018, Shanghai, T1dUom
from bglp.errors import InputError
from bglp.fetch import main


@pytest.fixture
def cache(tmp_path, monkeypatch):
    monkeypatch.setenv("BGLP_CACHE", str(tmp_path / "cache"))
    monkeypatch.setenv("no_proxy", "127.0.0.1")
    return tmp_path / "cache"


@pytest.fixture
def fetch(cache):
    """Run the command against a server on loopback that answers with `body`."""

    def run(name, body, *flags, status=200, length=None):
        class Handler(BaseHTTPRequestHandler):
            def do_GET(self):
                self.send_response(status)
                self.send_header("Content-Length", str(length or len(body)))
                self.end_headers()
                self.wfile.write(body)

            def log_message(self, *_):
                pass

        with HTTPServer(("127.0.0.1", 0), Handler) as server:
            threading.Thread(target=server.serve_forever, args=[0.01]).start()
            try:
                main([name, "--url", f"http://127.0.0.1:{server.server_port}/file", *flags])
            finally:
                server.shutdown()

    return run


def zipped(members):
    archive = io.BytesIO()
    with zipfile.ZipFile(archive, "w", zipfile.ZIP_DEFLATED) as file:
        for name, content in members.items():
            file.writestr(name, content)
    return archive.getvalue()


UOM = {"study/Glucose Data/UoMGlucose2301.csv": "bg_ts,value\n01/10/2023 00:04,7.5\n"}


def test_a_cohort_needs_no_path_once_fetched(fetch, capsys):
    with pytest.raises(InputError, match=r"python -m bglp\.fetch t1d_uom"):
        T1dUom().load()
    fetch("t1d_uom", zipped(UOM))
    assert [person.id for person in T1dUom().load().people] == ["2301"]
    shown = capsys.readouterr().out
    assert "Alsuhaymi" in shown
    assert "CC BY 4.0" in shown


def test_hall_as_the_paper_published_it(fetch):
    text = (
        "DisplayTime\tGlucoseValue\tsubjectId\tInternalTime\n"
        "2014-02-03 03:42:12\t93\t1636-69-001\t2014-02-03 11:42:12\n"
        "2014-02-03 03:47:12\tLow\t1636-69-001\t2014-02-03 11:47:12\n"
    )
    fetch("hall2018", gzip.compress(text.encode()))
    (person,) = Hall2018().load().people
    assert (person.id, person.readings["glucose"].tolist()) == ("1636-69-001", [93, 40])


def test_shanghai_leaves_out_the_type_1_cohort(fetch, real_data):
    book = (real_data / "shanghai_t2dm/2010_0_20220111.xlsx").read_bytes()
    inner = {"Shanghai_T2DM/2010_0_20220111.xlsx": book, "Shanghai_T1DM/1001_0_20210730.xlsx": book}
    fetch("shanghai", zipped({"data.zip": zipped(inner)}))
    assert [person.id for person in Shanghai().load().people] == ["2010"]


def test_the_surveillance_table_passes_its_checksum(fetch, cache, real_data):
    table = (real_data / "tables/RiskPairData.rda").read_bytes()
    fetch("seg", table)
    assert (cache / "seg/RiskPairData.rda").read_bytes() == table


@pytest.mark.parametrize(
    ("name", "body", "answer", "message"),
    [
        ("seg", b"another file", {}, "has the SHA-256"),
        ("t1d_uom", b"no archive", {}, "not a sound zip"),
        ("hall2018", b"<!DOCTYPE html>", {}, "a web page"),
        ("hall2018", b"", {"status": 404}, "404"),
        ("hall2018", b"half", {"length": 8}, "broke off"),
        ("hall2018", b"vast", {"length": 2**40}, "over the limit"),
    ],
)
def test_a_failed_download_leaves_nothing(fetch, cache, name, body, answer, message):
    with pytest.raises(SystemExit, match=message):
        fetch(name, body, **answer)
    assert not list(cache.iterdir())


def test_an_earlier_download_is_replaced_only_by_a_sound_one(fetch):
    fetch("t1d_uom", zipped(UOM))
    fetch("t1d_uom", b"never asked for")
    with pytest.raises(SystemExit):
        fetch("t1d_uom", b"no archive", "--force")
    assert T1dUom().load().people[0].id == "2301"
    fetch("t1d_uom", zipped({k.replace("2301", "2302"): v for k, v in UOM.items()}), "--force")
    assert [person.id for person in T1dUom().load().people] == ["2302"]


def test_members_of_an_archive_stay_in_its_folder(fetch, cache, tmp_path):
    fetch("t1d_uom", zipped({"../../../out.txt": "x"}))
    assert list(tmp_path.rglob("out.txt")) == [cache / "t1d_uom/out.txt"]
