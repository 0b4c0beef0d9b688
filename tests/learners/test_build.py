"""The C sources: shipped, part of the code version, and compiled once."""

import os
import shutil
import subprocess
import sys
import zipfile
from pathlib import Path

import pytest

from bglp.learners.compiled.build import SOURCES, library
from bglp.utils import digest
from tests.learners.problems import needs_compiler

ROOT = Path(__file__).parents[2]
LOAD_ON_CUE = """
from bglp.learners.compiled.build import library
print(flush=True)
input()
library("forest").forest_predict
"""


@needs_compiler
def test_processes_that_start_together_compile_once(tmp_path):
    slow_compiler, log = tmp_path / "slow-cc", tmp_path / "log"
    slow_compiler.write_text(
        f'#!/bin/sh\ncase "$*" in *-shared*) echo built >> "{log}"; sleep 0.5;; esac\nexec cc "$@"'
    )
    slow_compiler.chmod(0o755)
    env = os.environ | {"BGLP_CACHE": str(tmp_path), "BGLP_CC": str(slow_compiler)}
    pipes = {"stdin": subprocess.PIPE, "stdout": subprocess.PIPE}
    racers = [subprocess.Popen([sys.executable, "-c", LOAD_ON_CUE], env=env, **pipes) for _ in "ab"]
    for racer in racers:
        racer.stdout.readline()
    for racer in racers:
        racer.stdin.write(b"\n")
        racer.stdin.flush()
    for racer in racers:
        racer.communicate(timeout=60)
    assert [racer.returncode for racer in racers] == [0, 0]
    assert log.read_text() == "built\n"
    assert len(list((tmp_path / "kernels").glob("*.so"))) == 1
    assert not list((tmp_path / "kernels").glob("*.partial"))


@needs_compiler
def test_a_failed_build_gives_the_compilers_reason_and_leaves_no_library(
    tmp_path, monkeypatch, caplog
):
    monkeypatch.setenv("BGLP_CACHE", str(tmp_path))
    monkeypatch.setenv("BGLP_CC", "cc -Dforest_predict=1")
    assert library("forest") is None
    (message,) = caplog.messages
    assert "error: expected" in message
    assert "\n" not in message
    assert not list(tmp_path.rglob("*.so*"))


@needs_compiler
def test_a_cache_that_cannot_be_written_is_no_error(tmp_path, monkeypatch, caplog):
    (tmp_path / "file").touch()
    monkeypatch.setenv("BGLP_CACHE", str(tmp_path / "file"))
    monkeypatch.setenv("BGLP_CC", "cc -DNO_CACHE")
    assert library("forest") is None
    assert "Not a directory" in caplog.text


@pytest.mark.parametrize("name", ["network.c", "simd.h", "build.py"])
def test_a_changed_source_changes_the_code_version(tmp_path, monkeypatch, name):
    copy = shutil.copytree(SOURCES, tmp_path / "learners")
    monkeypatch.setattr(digest, "__file__", str(tmp_path / "utils" / "digest.py"))
    uncached = digest.code_version.__wrapped__
    before = uncached("learners")
    (copy / "notes.txt").write_text("not source")
    assert uncached("learners") == before
    (copy / name).write_text((copy / name).read_text() + "\n")
    assert uncached("learners") != before


def test_the_wheel_holds_the_c_sources(tmp_path):
    from hatchling.builders.wheel import WheelBuilder

    (wheel,) = WheelBuilder(str(ROOT)).build(directory=str(tmp_path), versions=["standard"])
    sources = {f"bglp/learners/compiled/{path.name}" for path in SOURCES.glob("*.[ch]")}
    assert len(sources) > 2
    with zipfile.ZipFile(wheel) as archive:
        assert sources <= set(archive.namelist())
