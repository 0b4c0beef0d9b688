"""A full disk ends in one line that names the path."""

import errno
import os
import re
import sqlite3
import subprocess
import sys
from contextlib import closing
from pathlib import Path

import pandas as pd
import pytest

from bglp.files import atomic, naming
from bglp.utils.terminal import command
from tests.processes import may_isolate

FULL = Path("/dev/full")
WRITERS = {
    "text": lambda path: path.write_text("x"),
    "csv": pd.DataFrame({"x": [1]}).to_csv,
    "parquet": pd.DataFrame({"x": [1]}).to_parquet,
}


@pytest.mark.skipif(not FULL.exists(), reason="needs /dev/full")
@pytest.mark.parametrize("kind", WRITERS)
def test_the_file_is_named_and_keeps_what_it_held(kind, tmp_path):
    (file := tmp_path / "result").write_text("before")
    with pytest.raises(SystemExit) as end, command(), atomic(file) as scratch:
        scratch.symlink_to(FULL)
        WRITERS[kind](scratch)
    assert end.value.code.startswith(f"error: {file}: No space left on device; make room")
    assert [(path, path.read_text()) for path in tmp_path.iterdir()] == [(file, "before")]


def test_sqlite_is_understood_in_its_own_words(tmp_path):
    file = tmp_path / "store.db"
    with closing(sqlite3.connect(file)) as store:
        with pytest.raises(sqlite3.OperationalError, match="no such table"), naming(file):
            store.execute("SELECT * FROM runs")
        store.execute("PRAGMA max_page_count = 1")
        with pytest.raises(OSError, match="No space") as fault, naming(file):
            store.execute("CREATE TABLE runs (id)")
    assert (fault.value.errno, fault.value.filename) == (errno.ENOSPC, str(file))


@pytest.mark.slow
@pytest.mark.skipif(not may_isolate(), reason="needs the right to make a mount namespace")
@pytest.mark.parametrize(
    ("setting", "size"),
    [
        ("output_dir=small/out", "40k"),
        ("store.path=small/fits", "4k"),
        ("tracking.uri=sqlite:///small/mlflow.db", "100k"),
        ("tracking.artifact_location=small/artifacts", "40k"),
    ],
)
def test_a_run_on_a_disk_that_fills(setting, size, tmp_path):
    (tmp_path / "small").mkdir()
    mounted = ["unshare", "--mount", "sh", "-c", f'mount -t tmpfs -o size={size} x small && "$@"']
    tune = [sys.executable, "-m", "bglp.tune", "+experiment=spectra_classify", "budget=smoke"]
    env = os.environ | {"BGLP_CACHE": str(tmp_path / "cache")}
    run = [*mounted, "sh", *tune, "cluster.workers=1", setting]
    done = subprocess.run(run, cwd=tmp_path, env=env, capture_output=True, text=True)
    assert done.returncode == 1
    line = f"error: .*{re.escape(str(tmp_path))}/small/[^\n]*: No space left on device[^\n]*\n"
    assert re.fullmatch(line, done.stderr), done.stderr
