"""Work that hangs, exits or crashes, and a node with four GPUs, each on a private Ray."""

import os
import re
from collections import Counter

import pytest

pytestmark = pytest.mark.slow


def test_an_overrun_an_exit_and_a_crash_are_each_named(toy):
    first = [{"x": 3, "n": 2, "fault": fault} for fault in ("hang", "exit", "crash", None)]
    settings = {"search": {"trials": 4, "first": first}, "cluster": {"job_minutes": 0.05}}
    run = toy("faults", toy={"job_fault": "exit"}, **settings).finish(code=1)
    overrun, leaving, crash = run.trials["error"][:3]
    assert re.fullmatch(r"it ran for longer than cluster.job_minutes, in toy.py, line \d+", overrun)
    assert leaving == "a model's code called sys.exit(0)"
    assert crash.startswith("its worker died in a crash (segmentation fault), in __init__.py")
    assert run.trials["score"][3] == 4
    assert run.output.endswith("\nerror: a model's code called sys.exit(0)\n")
    assert "memory" not in run.output


def test_a_hung_trial_is_named_and_after_sigterm_goes_on_from_its_checkpoint(toy, processes):
    first = [{"x": 3, "n": 2, "fault": fault} for fault in ("hang", "raise", None, None, None)]
    settings = {"search": {"trials": 5, "first": first, "concurrent": None}}
    two_workers = {"RAY_OVERRIDE_RESOURCES": '{"CPU": 2}'}
    run = toy("hung", env=two_workers, toy={"impatient": True, "jobs": []}, **settings)
    line = (
        r"Searching: 4/5.*; best so far: tuned 4; 1 running, trial 0 of all for 0:00:\d\d; "
        "1 failed, the last with: ZeroDivisionError: as asked\n"
    )
    processes.wait_until(lambda: re.search(line, run.output))
    processes.wait_until(lambda: "note: trial 0 of all has run for" in run.output)
    run.process.terminate()
    assert run.finish(code=143).output.splitlines()[-1].startswith("stopped by SIGTERM")
    assert "Traceback" not in run.output and "***" not in run.output
    resumed = toy("hung", toy={"impatient": True, "jobs": []}, **settings).finish()
    assert list(resumed.trials["status"]) == ["complete", "failed", *["complete"] * 3]


@pytest.mark.parametrize(("share", "slots"), [(1, 4), (0.5, 8)])
def test_four_gpus_keep_their_processes_and_a_job_survives_two_lacks_of_memory(
    toy, processes, tmp_path, share, slots
):
    jobs = list(range(40))
    settings = {"jobs": jobs, "on_gpu": jobs[1:], "too_large": 39}
    settings |= {"signs": str(tmp_path), "attempts": str(tmp_path)}
    (tmp_path / "nvidia-smi").write_text("#!/bin/sh\necho '470.57.02, 3.7, Tesla K80'\n")
    (tmp_path / "nvidia-smi").chmod(0o755)
    four = {"RAY_OVERRIDE_RESOURCES": '{"GPU": 4}', "PATH": f"{tmp_path}:{os.environ['PATH']}"}
    run = toy(f"four-{slots}", env=four, cluster={"gpus_per_trial": share}, toy=settings)
    processes.wait_until(lambda: len(list(tmp_path.glob("job-*"))) == slots + 1)
    (tmp_path / "go-job").touch()
    on_cpu, *on_gpus, survivor = run.finish().summary["jobs"]
    assert on_cpu["gpus"] == "-1"
    assert re.match("Ray: .*\nnote: PyTorch on .* update the driver to 525", run.output)
    assert (survivor["square"], len((tmp_path / "too_large").read_text().split())) == (39**2, 3)
    places = {(job["pid"], job["gpus"]) for job in on_gpus}
    assert Counter(gpu for _, gpu in places) == dict.fromkeys("0123", slots // 4)
    assert len({pid for pid, _ in places} - {on_cpu["pid"]}) == slots
