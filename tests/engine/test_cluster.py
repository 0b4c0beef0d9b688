"""A real head and worker from `ray start`, in network namespaces if this user may make them."""

import json
import os
import re
import secrets
import shutil
import socket
import subprocess
import sys
import tempfile
from collections import Counter
from collections.abc import Callable
from dataclasses import dataclass
from pathlib import Path

import pytest

import bglp
from tests.processes import may_isolate

pytestmark = pytest.mark.slow
RAY = Path(sys.executable).with_name("ray")
# In the worker's mount namespace, the runs' folder and bglp's source are empty.
HIDE = 'mount -t tmpfs none "$1" && mount -t tmpfs none "$2" && shift 2 && exec "$@"'


@dataclass
class Cluster:
    address: str
    on_head: list
    env: dict
    add_node: Callable[..., subprocess.Popen]
    """Takes its number of CPUs and the ids of its logical GPUs."""


def linked_namespaces(processes, scratch):
    """Two hosts joined by a cable and to nothing else. Returns how to run a command on each."""
    holders = [processes.start(["unshare", "--net", "sleep", "inf"], scratch / "log") for _ in "ab"]
    namespaces = [Path(f"/proc/{holder.pid}/ns/net") for holder in holders]
    own = Path("/proc/self/ns/net").readlink()
    processes.wait_until(lambda: all(path.readlink() != own for path in namespaces))
    prefixes = [["nsenter", f"--net={path}"] for path in namespaces]
    cable = f"ip link add cable type veth peer name cable netns {holders[1].pid}"
    subprocess.run([*prefixes[0], *cable.split()], check=True)
    for number, prefix in enumerate(prefixes, 1):
        setup = (
            f"ip link set lo up && ip addr add 10.9.0.{number}/24 dev cable && "
            "ip link set cable up && ip route add default dev cable"
        )
        subprocess.run([*prefix, "sh", "-c", setup], check=True)
    return prefixes


@pytest.fixture(scope="module")
def cluster(processes, home):
    """A head with one logical GPU and no CPU. The tests add other nodes on a second host."""
    scratch = Path(tempfile.mkdtemp(prefix="ray", dir="/tmp"))
    (scratch / "ray_bootstrap_config.yaml").write_text("{}")  # or Ray looks for a cloud
    env = {
        "HOME": str(scratch),
        "RAY_TMPDIR": str(scratch),
        "RAY_USAGE_STATS_ENABLED": "0",
        "RAY_AUTH_MODE": "token",
        "RAY_AUTH_TOKEN": secrets.token_hex(32),
        "RAY_ENABLE_WINDOWS_OR_OSX_CLUSTER": "1",
        "RAY_health_check_period_ms": "500",
        "RAY_health_check_initial_delay_ms": "0",
        "PYTHONUNBUFFERED": "1",
    }
    on_head, on_worker = [], []
    hosts = ["127.0.0.2", "127.0.0.3"]  # Ray swaps 127.0.0.1 for the real one
    if may_isolate():
        on_head, on_worker = linked_namespaces(processes, scratch)
        on_worker += ["unshare", "--mount", "sh", "-c", HIDE, "sh", home, *bglp.__path__]
        hosts = ["10.9.0.1", "10.9.0.2"]
    with socket.create_server(("127.0.0.1", 0)) as probe:
        port = probe.getsockname()[1]
    address = f"{hosts[0]}:{port}"

    def start(prefix, host, cpus, gpus, *options):
        command = [*prefix, RAY, "start", "--block", f"--node-ip-address={host}", *options]
        command += [f"--num-cpus={cpus}", f"--num-gpus={len(gpus)}", "--include-log-monitor=false"]
        command += ["--object-store-memory=100000000", "--dashboard-agent-listen-port=0"]
        command += ["--min-worker-port=0", "--max-worker-port=0"]
        log = scratch / f"node-{secrets.token_hex(4)}.log"
        visible = {"CUDA_VISIBLE_DEVICES": ",".join(gpus)} if gpus else {}
        node = processes.start(command, log, cwd=scratch, env=os.environ | env | visible)
        processes.wait_until(lambda: "runtime started" in log.read_text() or node.poll())
        assert node.poll() is None, log.read_text()
        return node

    def add_node(cpus, gpus=""):
        return start(on_worker, hosts[1], cpus, gpus, f"--address={address}")

    start(on_head, hosts[0], 0, "8", "--head", f"--port={port}", "--include-dashboard=false")
    yield Cluster(address, on_head, env, add_node)
    processes.close()
    shutil.rmtree(scratch, ignore_errors=True)


@pytest.fixture(scope="module")
def on_cluster(toy, cluster):
    def start(name, resources=(), env=(), **settings):
        options = {"address": cluster.address, **dict(resources)}
        return toy(name, cluster.on_head, cluster.env | dict(env), cluster=options, **settings)

    return start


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
    assert Counter(sign["gpus"] or None for sign in signs) == {"8": 2, None: 2}
    assert sorted(Counter(sign["node"] for sign in signs).values()) == [2, 2]
    assert not any(sign["code"].startswith(bglp.__path__[0]) for sign in signs)
    if may_isolate():
        assert all(sign["sees_files"] == bool(sign["gpus"]) for sign in signs)

    processes.kill(doomed)  # each of its trials is making a fit that its retry will ask for
    (tmp_path / "go-trial").touch()
    doomed = cluster.add_node(2)
    assert Counter(sign["gpus"] or None for sign in meet("job", 4)) == {"8": 2, None: 2}
    processes.wait_until(lambda: "{'CPU': 1.0}: 1+ pending tasks" in pending_demand(cluster))
    processes.kill(doomed)
    (tmp_path / "go-job").touch()
    cluster.add_node(2)
    run.finish()

    assert list(run.trials["trial"]) == list(range(8))
    assert list(run.trials["score"][:5]) == [110, 105, 102, 100, 101]
    assert "failed" not in set(run.trials["status"])
    assert [job["square"] for job in run.summary["jobs"]] == [n**2 + 100 for n in toy["jobs"]]
    assert run.summary["devices"] == ["cpu", "gpu", "gpu"]
    assert run.output.count("note: a worker was lost") == 1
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
    assert run.trials["error"][0] == "its worker died 3 times, most likely out of memory"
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
    assert run.summary["devices"] == ["cpu"] * 3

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
