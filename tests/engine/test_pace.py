"""The time left, the log's lines, and what is said of a node or a process, without a cluster."""

import os
import subprocess
import sys

import pytest

from bglp.engine.cluster import cuda
from bglp.engine.cluster.faults import cause_of_death, refusing_exit
from bglp.engine.cluster.private import memory_limit
from bglp.engine.pace import Load, Pace
from bglp.engine.progress import progress


def test_the_time_left_follows_the_size_of_what_is_left():
    sizes = {"small": 1, "stored": 50, **dict.fromkeys("abcd", 100)}
    pace = Pace({name: Load("cpu", size) for name, size in sizes.items()})
    pace.end("stored", None)
    assert pace.seconds_left({"small": 0, "a": 0}) is None
    pace.end("small", 2)
    assert pace.seconds_left({"a": 60, "b": 40}) == (4 * 200 - 100) / 2
    for name in "abc":
        pace.end(name, 200)
    assert pace.seconds_left({"d": 50}) == 150  # the other worker cannot help
    assert pace.seconds_left({"d": 500}) is None


def test_the_slower_of_two_devices_sets_the_time_left():
    loads = {f"{device}{n}": Load(device, 1, device) for device in "cg" for n in range(5)}
    pace = Pace(loads)
    pace.end("c0", 10)
    pace.end("g0", 6)
    assert pace.seconds_left({"c1": 0, "c2": 0, "g1": 0}) == 4 * 6


def test_work_is_named_once_when_it_runs_five_times_as_long_as_its_like():
    pace = Pace({name: Load("gru") for name in "abcd"} | {"large": Load("gru", 10)})
    for name, seconds in zip("abc", (10, 20, 30), strict=True):
        assert pace.overdue({"d": 9999}) == []
        pace.end(name, seconds)
    assert pace.overdue({"d": 149}) == []
    [note] = pace.overdue({"d": 151, "large": 1400})
    assert note.startswith("d has run for 0:02:31, and others like it took at most 0:00:30")
    assert pace.overdue({"d": 999}) == []


def test_a_log_has_a_line_at_the_start_and_every_half_minute(capsys, monkeypatch):
    now = [0.0]
    monkeypatch.setattr("bglp.engine.progress.time.monotonic", lambda: now[0])
    with progress("Members", 2) as shown:
        for now[0] in range(10, 80, 10):
            shown.update(1, 100 - now[0], "1 running")
        shown()
    assert capsys.readouterr().out.splitlines() == [
        "Members: 0/2",
        "Members: 1/2, 0:01:00 left; 1 running",
        "Members: 2/2 in 70.0 s",
    ]


@pytest.mark.parametrize(
    ("code", "cause"),
    [
        ("os.abort()", "its worker died in a crash (aborted), in <string>, line 3"),
        (
            "faulthandler.dump_traceback_later(0.01, exit=True); time.sleep(60)",
            "it ran for longer than cluster.job_minutes, in <string>, line 3",
        ),
        ("os._exit(0)", "its worker died without a word, as when it is killed or memory runs out"),
    ],
)
def test_a_death_is_explained_by_the_thread_that_did_the_work(code, cause):
    script = (
        "import faulthandler, os, threading, time; faulthandler.enable()\n"
        "threading.Thread(target=threading.Event().wait, daemon=True).start()\n"
    )
    ended = subprocess.run([sys.executable, "-c", script + code], capture_output=True, text=True)
    assert cause_of_death(ended.stderr) == cause


@pytest.mark.parametrize(
    ("line", "folder", "name"),
    [("0::", "", "memory.max"), ("4:memory:", "memory", "memory.limit_in_bytes")],
)
def test_a_jobs_memory_is_the_least_of_its_cgroups(tmp_path, line, folder, name):
    (tmp_path / "proc/self").mkdir(parents=True)
    (tmp_path / "proc/self/cgroup").write_text(f"{line}/slurm/job/step\n")
    (step := tmp_path / "sys/fs/cgroup" / folder / "slurm/job/step").mkdir(parents=True)
    for group, limit in ((step, "max"), (step.parent, "4096"), (step.parent.parent, "8192")):
        (group / name).write_text(f"{limit}\n")
    assert memory_limit(tmp_path) == 4096


def test_lightnings_exit_on_sigterm_is_not_blamed_on_the_model():
    from pytorch_lightning.utilities.exceptions import SIGTERMException

    with pytest.raises(SIGTERMException), refusing_exit():
        raise SIGTERMException


@pytest.mark.parametrize(
    ("built_for", "listed", "advice"),
    [
        ("13.0", "580.65.06, 8.0, NVIDIA A100", None),
        ("12.6", "535.104.05, 7.0, Tesla V100", None),
        ("13.0", "535.104.05, 8.0, NVIDIA A100", "needs driver 580, not 535: install its cu126"),
        ("13.0", "580.65.06, 7.0, Tesla V100", "dropped the Tesla V100: install its cu126"),
        ("12.6", "515.65.01, 7.5, Tesla T4", "update the driver to 525"),
        (None, "580.65.06, 8.0, NVIDIA A100", "without CUDA"),
        ("13.0", "No devices were found", None),
    ],
)
def test_the_build_that_a_driver_or_gpu_needs_is_named(
    tmp_path, monkeypatch, built_for, listed, advice
):
    (tmp_path / "nvidia-smi").write_text(f"#!/bin/sh\necho '{listed}'\n")
    (tmp_path / "nvidia-smi").chmod(0o755)
    monkeypatch.setenv("PATH", str(tmp_path), prepend=os.pathsep)
    monkeypatch.setattr(cuda, "_built_for", lambda: built_for)
    assert advice in cuda.mismatch() if advice else cuda.mismatch() is None
