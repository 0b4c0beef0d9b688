"""Starting, tracing and ending the processes of a test."""

import ipaddress
import re
import shutil
import socket
import subprocess
import time
from contextlib import suppress
from functools import cache
from pathlib import Path

import psutil
import pytest
import requests

# The namespace has a way out that leads nowhere, so Ray sees an address that it could bind to.
DEAD_END = (
    "ip link set lo up && ip link add out type veth peer name end && ip link set out up && "
    'ip addr add 10.9.0.2/24 dev out && ip route add default dev out && exec "$@"'
)


class Processes:
    """Starts commands, and at the end kills them and whatever they have started."""

    def __init__(self):
        self._started = []

    def start(self, command, log, **keywords):
        with Path(log).open("w") as output:
            process = subprocess.Popen(
                [str(word) for word in command], stdout=output, stderr=output, **keywords
            )
        self._started.append(process)
        return process

    def kill(self, process):
        if process.poll() is None:
            for member in [*psutil.Process(process.pid).children(recursive=True), process]:
                with suppress(psutil.NoSuchProcess):
                    member.kill()
        process.wait()

    def close(self):
        for process in reversed(self._started):
            self.kill(process)

    @staticmethod
    def wait_until(condition, seconds=240):
        deadline = time.monotonic() + seconds
        while not (value := condition()):
            assert time.monotonic() < deadline, "timed out"
            time.sleep(0.05)
        return value


def terminate_with_children(*processes):
    roots = [psutil.Process(process.pid) for process in processes]
    for member in [one for root in roots for one in (root, *root.children(recursive=True))]:
        with suppress(psutil.NoSuchProcess):
            member.terminate()


def free_port():
    with socket.create_server(("127.0.0.1", 0)) as probe:
        return probe.getsockname()[1]


def answers(url):
    with suppress(requests.ConnectionError):
        return requests.get(url, timeout=60).ok


@cache
def may_isolate():
    """Whether this user may make network and mount namespaces."""
    try:
        command = ["unshare", "--net", "--mount", "ip", "link", "add", "type", "veth"]
        return subprocess.run(command, capture_output=True).returncode == 0
    except FileNotFoundError:
        return False


def traced(log):
    """A prefix that runs a command in a network of its own, and logs the addresses it uses."""
    if not (may_isolate() and shutil.which("strace")):
        return []
    isolated = ["unshare", "--net", "sh", "-c", DEAD_END, "sh"]
    calls = "trace=bind,connect,sendto,sendmsg,sendmmsg"
    return [*isolated, "strace", "-f", "--seccomp-bpf", "-e", calls, "-s0", "-o", log]


def outside_addresses(log):
    if not log.exists():
        pytest.skip("needs strace, and the right to make a network namespace")
    found = re.findall(r'(?:inet_addr\(|AF_INET6, )"([^"]+)"', log.read_text())
    addresses = {ipaddress.ip_address(text.removeprefix("::ffff:")) for text in found}
    assert addresses
    return [address for address in addresses if not address.is_loopback]
