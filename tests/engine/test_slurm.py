"""The Slurm script, against stand-ins for Slurm's commands and for Python."""

import os
import signal
from pathlib import Path

import pytest

SCRIPT = Path(__file__).parents[2] / "experiments" / "cluster" / "slurm.sh"
STAND_INS = {
    "scontrol": '[ "$1" = show ] && echo localhost || echo "$*" > requeued',
    "srun": 'echo "$*" > started',
    "python": """
        [ "$1" = -m ] || { echo 127.0.0.1; exit; }
        trap 'exit 143' TERM
        touch running
        until [ -e finish ]; do sleep 0.05; done
    """,
}


@pytest.mark.parametrize(("argument", "requeues"), [("output_dir=night", True), ("seed=1", False)])
def test_a_job_tells_ray_its_memory_and_requeues_if_it_can_resume(
    processes, tmp_path, argument, requeues
):
    for name, body in STAND_INS.items():
        (tmp_path / name).write_text(f"#!/bin/sh\n{body}\n")
        (tmp_path / name).chmod(0o755)
    slurm = {"JOB_ID": "7", "JOB_NODELIST": "n", "CPUS_PER_TASK": "2", "MEM_PER_CPU": "5"}
    env = {f"SLURM_{name}": value for name, value in slurm.items()}
    env["PATH"] = f"{tmp_path}:{os.environ['PATH']}"
    job = processes.start(["bash", SCRIPT, argument], tmp_path / "log", cwd=tmp_path, env=env)
    processes.wait_until((tmp_path / "running").exists, seconds=30)
    job.send_signal(signal.SIGUSR1)
    if not requeues:
        (tmp_path / "finish").touch()
    assert job.wait(timeout=30) == 0, (tmp_path / "log").read_text()
    assert "--memory=7340032 --object-store-memory=3145728" in (tmp_path / "started").read_text()
    assert [file.read_text() for file in tmp_path.glob("requeued")] == ["requeue 7\n"] * requeues
