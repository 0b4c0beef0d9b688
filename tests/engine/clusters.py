"""A real head and worker from `ray start`, in network namespaces if this user may make them."""

import os
import secrets
import shutil
import socket
import subprocess
import sys
import tempfile
from collections.abc import Callable
from contextlib import contextmanager
from dataclasses import dataclass
from pathlib import Path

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
    head: subprocess.Popen
    add_node: Callable[..., subprocess.Popen]
    """Takes its number of CPUs and the ids of its logical GPUs."""

    def run(self, toy, /, name, resources=(), env=(), **settings):
        options = {"address": self.address, **dict(resources)}
        return toy(name, self.on_head, self.env | dict(env), cluster=options, **settings)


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


@contextmanager
def running_cluster(processes, home, head_cpus, head_gpus):
    """A head, to which the tests add other nodes on a second host."""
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

    def start(prefix, host, cpus, gpus, *options, extra=()):
        command = [*prefix, RAY, "start", "--block", f"--node-ip-address={host}", *options]
        command += [f"--num-cpus={cpus}", f"--num-gpus={len(gpus)}", "--include-log-monitor=false"]
        command += ["--object-store-memory=100000000", "--dashboard-agent-listen-port=0"]
        command += ["--min-worker-port=0", "--max-worker-port=0"]
        log = scratch / f"node-{secrets.token_hex(4)}.log"
        visible = {"CUDA_VISIBLE_DEVICES": ",".join(gpus)} if gpus else {}
        node = processes.start(
            command, log, cwd=scratch, env=os.environ | env | visible | dict(extra)
        )
        processes.wait_until(lambda: "runtime started" in log.read_text() or node.poll())
        assert node.poll() is None, log.read_text()
        return node

    def add_node(cpus, gpus="", env=()):
        return start(on_worker, hosts[1], cpus, gpus, f"--address={address}", extra=env)

    head = start(
        on_head,
        hosts[0],
        head_cpus,
        head_gpus,
        "--head",
        f"--port={port}",
        "--include-dashboard=false",
    )
    yield Cluster(address, on_head, env, head, add_node)
    processes.close()
    shutil.rmtree(scratch, ignore_errors=True)
