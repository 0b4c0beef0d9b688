"""Runs on a cluster whose head has one logical GPU and no CPU."""

import json
import os
import re
import shutil
import subprocess
from collections import Counter
from functools import partial

import pytest

import bglp
from tests.engine.clusters import RAY, running_cluster
from tests.engine.conftest import SPACE
from tests.processes import may_isolate

pytestmark = pytest.mark.slow


@pytest.fixture(scope="module")
def cluster(processes, home):
    with running_cluster(processes, home, 0, "8") as started:
        yield started


@pytest.fixture(scope="module")
def on_cluster(toy, cluster):
    return partial(cluster.run, toy)


def pending_demand(cluster):
    """What Ray's autoscaler reports that it is being asked for."""
    command = [*cluster.on_head, RAY, "status", f"--address={cluster.address}"]
    status = subprocess.run(command, env=os.environ | cluster.env, capture_output=True, text=True)
    return status.stdout.partition("Pending Demands:")[2]


def test_a_cluster_grows_uses_cpus_beside_its_gpu_and_loses_a_node_but_no_work(
    on_cluster, cluster, processes, home, tmp_path
):
    def meet(kind, count):
        """Work waits at its sign, so each sign is a trial or job that is running now."""

        def signs():
            assert run.process.poll() is None, run.output
            return [json.loads(file.read_text()) for file in tmp_path.glob(f"{kind}-*.json")]

        processes.wait_until(lambda: len(signs()) >= count)
        return signs()

    (home / "mine.py").write_text("OFFSET = 100")
    first = [{"x": x, "n": n} for x, n in enumerate([1, 1, 1, 0, 0])]
    search = {"trials": 8, "first": first, "concurrent": 5}
    toy = {
        "signs": str(tmp_path),
        "on_gpu": [1, 5, 6],
        "jobs": [1, 5, 6, 0, 2, 3],
        "module": "mine",
    }
    mine = {"PYTHONPATH": os.pathsep.join([str(home), os.environ.get("PYTHONPATH", "")])}
    run = on_cluster("mixed", {"gpus_per_trial": 0.5}, mine, search=search, toy=toy)

    assert [sign["gpus"] for sign in meet("trial", 2)] == ["8", "8"]
    wanted = ["{'CPU': 1.0} * 1", "{'GPU': 0.5} * 1"]
    processes.wait_until(lambda: all(map(pending_demand(cluster).__contains__, wanted)))
    doomed = cluster.add_node(2)
    signs = meet("trial", 4)
    assert Counter(sign["gpus"] for sign in signs) == {"8": 2, "-1": 2}
    assert sorted(Counter(sign["node"] for sign in signs).values()) == [2, 2]
    assert not any(sign["code"].startswith(bglp.__path__[0]) for sign in signs)
    if may_isolate():
        assert all(sign["sees_files"] == (sign["gpus"] == "8") for sign in signs)

    processes.kill(doomed)  # each of its trials is making a fit that its retry will ask for
    (tmp_path / "go-trial").touch()
    doomed = cluster.add_node(2)
    assert Counter(sign["gpus"] for sign in meet("job", 4)) == {"8": 2, "-1": 2}
    processes.wait_until(lambda: "{'CPU': 1.0}: 1+ pending tasks" in pending_demand(cluster))
    processes.kill(doomed)
    (tmp_path / "go-job").touch()
    cluster.add_node(2)
    run.finish()

    assert list(run.trials["trial"]) == list(range(8))
    assert list(run.trials["score"][:5]) == [110, 105, 102, 100, 101]
    assert "failed" not in set(run.trials["status"])
    assert [job["square"] for job in run.summary["jobs"]] == [n**2 + 100 for n in toy["jobs"]]
    assert run.summary["devices"] == ["cpu", "gpu"]
    assert run.output.count("note: a worker was lost with its node") == 1
    assert "raylet" not in run.output


def test_resources_that_no_node_has_are_an_error(on_cluster):
    run = on_cluster("greedy", {"cpus_per_trial": 3}).finish(code=1)
    assert run.output.startswith("error: no node has cluster.cpus_per_trial=3")
    assert run.output.endswith("the most on any is 2 CPUs and 1 GPUs\n")


def test_a_trial_that_kills_its_workers_fails_and_a_resume_tries_it_again(on_cluster, tmp_path):
    search = {"trials": 3, "first": [{"x": 3, "n": 2, "fault": f} for f in ("die", "raise", None)]}
    settings = {"search": search, "toy": {"mended": str(tmp_path / "mended"), "jobs": []}}
    run = on_cluster("dying", {"device": "cpu"}, **settings).finish()
    assert list(run.trials["status"]) == ["failed", "failed", "complete"]
    assert re.match("its worker died without a word.* after 3 attempts", run.trials["error"][0])
    (tmp_path / "mended").touch()
    run = on_cluster("dying", {"device": "cpu"}, **settings).finish()
    assert list(run.trials["status"]) == ["complete", "failed", "complete"]


def test_when_every_trial_fails_the_run_ends_with_the_first_cause(on_cluster):
    search = {"trials": 2, "first": [{"fault": "memory"}, {"fault": "raise"}]}
    run = on_cluster("doomed", search=search).finish(code=1)
    assert re.search("\nerror: every trial failed, the first with: MemoryError.*\n$", run.output)
    assert list(run.trials["status"]) == ["failed", "failed"]


def test_a_process_or_a_gpu_that_always_fails_loses_no_work(
    on_cluster, cluster, processes, tmp_path
):
    toy = {"faulty_process": str(tmp_path / "pid"), "jobs": [1, 2]}
    run = on_cluster("sticky", {"device": "cpu"}, search={"trials": 6}, toy=toy).finish()
    assert len(run.trials) == 6 and "failed" not in set(run.trials["status"])
    assert "note: a worker was replaced after RuntimeError: CUDA error" in run.output
    assert run.summary["devices"] == ["cpu"] * 2

    cluster.add_node(0, "5")
    toy = {"faulty_gpu": "5", "on_gpu": [0, 1, 2], "jobs": [0, 1, 2]}
    # The head's GPU is busy until the other has been given up, so no retry gets there by luck.
    toy["waits_for"] = str(tmp_path / "withheld")
    run = on_cluster("faulty", search={"trials": 4, "prune": False}, toy=toy)
    processes.wait_until(lambda: "GPU 5 of" in run.output or run.process.poll() is not None)
    (tmp_path / "withheld").touch()
    run.finish()
    assert list(run.trials["status"]) == ["complete"] * 4
    assert re.search("note: GPU 5 of .* keeps failing, so this run stops using it", run.output)
    assert [job["gpus"] for job in run.summary["jobs"]] == ["8"] * 3


def test_hyperband_pauses_trials_and_continues_the_best_without_a_shared_disk(on_cluster):
    hyperband = {"_target_": "ray.tune.schedulers.HyperBandScheduler", "max_t": 3}
    # Its brackets take two trials to the end, and then the best of three from their first step.
    search = {"trials": 5, "scheduler": hyperband, "space": {**SPACE, "n": {"choice": [0]}}}
    toy = {"steps": 3, "systems": ["tuned", "negated"], "trial_seconds": 0.5, "jobs": []}
    run = on_cluster("paused", {"device": "cpu"}, search=search, toy=toy).finish()
    for system, sign in (("tuned", 1), ("negated", -1)):
        trials = run.trials[run.trials["system"] == system]
        losses = (trials["params.x"] - 3) ** 2
        best = losses[2:].idxmin()
        is_complete = (trials["trial"] < 2) | (trials.index == best)
        assert list(trials["status"]) == list(is_complete.map({True: "complete", False: "pruned"}))
        assert list(sign * trials["score"]) == pytest.approx(list(losses + 2 * ~is_complete))


def test_bad_input_on_a_worker_is_one_line(on_cluster):
    run = on_cluster("refused", {"workers": 1}, toy={"refuse": 2}).finish(code=1)
    assert run.output.endswith("\nerror: job 2 is refused\n")
    assert "Traceback" not in run.output
    assert (
        run.folder / "trials.csv"
    ).read_text() == "study,trial,status,score,seconds,error,system\n"


def test_other_library_versions_are_named_before_work_starts(on_cluster, tmp_path):
    (fake := tmp_path / "torch-1.0.dist-info").mkdir()
    (fake / "METADATA").write_text("Name: torch\nVersion: 1.0\n")
    run = on_cluster("older", env={"PYTHONPATH": str(tmp_path)}).finish(code=1)
    assert re.fullmatch(r"error: the node .*\(torch is \S+ there and 1.0 here\).*\n", run.output)


@pytest.mark.skipif(shutil.which("nvidia-smi") is None, reason="needs a CUDA device")
def test_workers_get_a_real_cuda_device(toy):
    run = toy("cuda", cluster={"gpus_per_trial": 0.5}, toy={"on_gpu": [1, 2, 3]}).finish()
    assert {job["device"] for job in run.summary["jobs"]} == {"cuda"}
