"""A cluster whose nodes come and go. Its head has one CPU and no GPU."""

import json
import re

import mlflow
import pytest

from tests.engine.clusters import running_cluster
from tests.engine.test_session import count_ended
from tests.processes import terminate_with_children

pytestmark = pytest.mark.slow
SECONDS_TO_START = 30
SLOW_START = f"""
import sys, time
if sys.orig_argv[1].endswith("default_worker.py"):  # not the launcher, which names it later
    time.sleep({SECONDS_TO_START})
"""


@pytest.fixture
def cluster(processes, home):
    with running_cluster(processes, home, 1, "") as started:
        yield started


def nodes_that_signed(folder):
    return {json.loads(file.read_text())["node"] for file in folder.glob("trial-*.json")}


def test_a_late_node_gets_work_though_its_workers_are_slow_to_start(
    toy, cluster, processes, tmp_path
):
    (tmp_path / "go-trial").touch()
    (tmp_path / "sitecustomize.py").write_text(SLOW_START)
    search = {"trials": 1000, "prune": False}
    run = cluster.run(toy, "late", search=search, toy={"signs": str(tmp_path), "trial_seconds": 1})
    processes.wait_until(lambda: nodes_that_signed(tmp_path))
    cluster.add_node(3, env={"PYTHONPATH": str(tmp_path)})
    processes.wait_until(lambda: len(nodes_that_signed(tmp_path)) == 2, seconds=150)
    assert "note: so that no worker idles, draws do not wait" in run.output


def test_work_on_cpus_goes_on_when_the_last_gpu_leaves(toy, cluster, processes, tmp_path):
    node = cluster.add_node(0, "3")
    first = [{"x": at / 10, "n": n} for at, n in enumerate([0] + [1] * 8 + [0] * 4)]
    settings = {"on_gpu": [1], "signs": str(tmp_path), "jobs": []}
    run = cluster.run(toy, "left", search={"trials": 13, "first": first}, toy=settings)
    processes.wait_until(lambda: len(nodes_that_signed(tmp_path)) == 2)
    processes.kill(node)
    (tmp_path / "go-trial").touch()
    processes.wait_until(lambda: count_ended(run.folder) == 5)
    assert "note: no node has a GPU for this run, so work that needs one waits" in run.output
    cluster.add_node(0, "4")
    assert list(run.finish().trials["status"]) == ["complete"] * 13


def test_sigterm_to_every_process_ends_in_one_line(toy, cluster, processes, home, family, tmp_path):
    run = cluster.run(toy, "ended", search={"trials": 2}, toy={"signs": str(tmp_path)})
    processes.wait_until(lambda: nodes_that_signed(tmp_path))
    client = mlflow.MlflowClient(f"sqlite:///{home}/mlflow.db")
    processes.wait_until(lambda: client.search_runs(["1"], f"tags.output_dir = '{run.folder}'"))
    terminate_with_children(run.process, cluster.head)
    # Slurm allows 30 s. The status is 1 if Ray ends the driver first.
    assert run.process.wait(timeout=30) in (143, 1), run.output
    *before, last = run.output.splitlines()
    assert (
        last == f"stopped by SIGTERM: to resume, run the same command with output_dir={run.folder}"
    )
    assert all(re.match("Ray:|Searching:|note:", line) for line in before), before
    processes.wait_until(lambda: family(client, run.folder)[0].info.status == "KILLED", seconds=30)
