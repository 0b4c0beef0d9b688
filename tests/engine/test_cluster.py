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
from dataclasses import dataclass
from pathlib import Path

import pytest

import bglp
from tests.processes import may_isolate

RAY = Path(sys.executable).with_name("ray")
# In the worker's mount namespace, the runs' folder and bglp's source are empty.
HIDE = 'mount -t tmpfs none "$1" && mount -t tmpfs none "$2" && shift 2 && exec "$@"'


@dataclass
class Cluster:
    address: str
    on_head: list
    env: dict
    worker: subprocess.Popen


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
    """Each node has two CPUs. The head also has one logical GPU, and the worker another."""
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

    def start(prefix, host, device, *options):
        command = [*prefix, RAY, "start", "--block", f"--node-ip-address={host}", *options]
        command += ["--num-cpus=2", "--num-gpus=1", "--object-store-memory=100000000"]
        command += ["--min-worker-port=0", "--max-worker-port=0"]
        log = scratch / f"node{device}.log"
        visible = {"CUDA_VISIBLE_DEVICES": device}
        node = processes.start(command, log, cwd=scratch, env=os.environ | env | visible)
        processes.wait_until(lambda: "runtime started" in log.read_text() or node.poll())
        assert node.poll() is None, log.read_text()
        return node

    start(on_head, hosts[0], "8", "--head", f"--port={port}", "--include-dashboard=false")
    yield Cluster(address, on_head, env, start(on_worker, hosts[1], "9", f"--address={address}"))
    processes.close()
    shutil.rmtree(scratch, ignore_errors=True)


@pytest.fixture(scope="module")
def on_cluster(toy, cluster):
    def start(name, resources=(), env=(), **settings):
        options = {"address": cluster.address, **dict(resources)}
        return toy(name, cluster.on_head, cluster.env | dict(env), cluster=options, **settings)

    return start


def test_resources_that_no_node_has_are_an_error(on_cluster):
    run = on_cluster("greedy", {"cpus_per_trial": 3}).finish(code=1)
    assert run.output.startswith("error: no node has cluster.cpus_per_trial=3")
    assert run.output.endswith("the most on any is 2 CPUs and 1 GPUs\n")


def test_half_gpus_are_shared_and_a_lost_node_loses_nothing(
    on_cluster, cluster, processes, tmp_path
):
    def read_signs():
        return [json.loads(file.read_text()) for file in tmp_path.glob("*.json")]

    def meet():
        """Trials wait at their signs, so four signs are four trials that run at once."""
        return run.process.poll() is not None or len(read_signs()) >= 4

    toy = {"signs": str(tmp_path), "jobs": list(range(8))}
    run = on_cluster("lossy", {"gpus_per_trial": 0.5}, search={"trials": 8}, toy=toy)
    processes.wait_until(meet)
    signs = read_signs()
    assert len({sign["pid"] for sign in signs}) == 4, run.output
    assert Counter(sign["gpus"] for sign in signs) == {"8": 2, "9": 2}
    assert sorted(Counter(sign["node"] for sign in signs).values()) == [2, 2]
    assert not any(sign["code"].startswith(bglp.__path__[0]) for sign in signs)
    if may_isolate():
        assert [sign["gpus"] for sign in signs if not sign["sees_files"]] == ["9", "9"]

    processes.kill(cluster.worker)
    (tmp_path / "go").touch()
    run.finish()
    assert list(run.trials["trial"]) == list(range(8))
    assert "failed" not in set(run.trials["status"])
    assert [job["square"] for job in run.summary["jobs"]] == [n**2 for n in range(8)]
    assert "note: a worker was lost" in run.output


def test_when_every_trial_fails_the_run_ends_with_the_first_cause(on_cluster):
    search = {"trials": 2, "first": [{"fault": "die"}, {"fault": "raise"}]}
    run = on_cluster("doomed", {"workers": 1}, search=search).finish(code=1)
    assert run.output.endswith(
        "error: every trial failed, the first with: its worker died 3 times, "
        "most likely out of memory\n"
    )
    assert list(run.trials["status"]) == ["failed", "failed"]


def test_bad_input_on_a_worker_is_one_line(on_cluster):
    run = on_cluster("refused", {"workers": 1}, toy={"refuse": 2}).finish(code=1)
    assert run.output.endswith("\nerror: job 2 is refused\n")
    assert "Traceback" not in run.output
    assert (run.folder / "trials.csv").read_text() == "study,trial,status,score,seconds,error\n"


def test_other_library_versions_are_named_before_work_starts(on_cluster, tmp_path):
    (fake := tmp_path / "torch-1.0.dist-info").mkdir()
    (fake / "METADATA").write_text("Name: torch\nVersion: 1.0\n")
    run = on_cluster("older", env={"PYTHONPATH": str(tmp_path)}).finish(code=1)
    assert re.fullmatch(r"error: the node .*\(torch is \S+ there and 1.0 here\).*\n", run.output)


@pytest.mark.skipif(shutil.which("nvidia-smi") is None, reason="needs a CUDA device")
def test_workers_get_a_real_cuda_device(toy):
    run = toy("cuda", cluster={"gpus_per_trial": 0.5}).finish()
    assert {job["device"] for job in run.summary["jobs"]} == {"cuda"}
