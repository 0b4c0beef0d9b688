import json
import os
import subprocess
import sys
import time
from contextlib import suppress
from dataclasses import dataclass
from pathlib import Path

import psutil
import pytest

SPACE = {"x": {"low": 0.0, "high": 6.0}, "n": {"choice": [0, 1, 2]}}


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


@dataclass
class ToyRun:
    process: subprocess.Popen
    folder: Path
    log: Path

    @property
    def output(self):
        return self.log.read_text()

    def finish(self, code=0):
        assert self.process.wait(timeout=600) == code, self.output
        return self

    @property
    def summary(self):
        return json.loads((self.folder / "toy.json").read_text())

    @property
    def trials(self):
        from bglp.files import read_csv

        return read_csv(self.folder / "trials.csv", ["study", "error"])


@pytest.fixture(scope="module")
def processes():
    processes = Processes()
    yield processes
    processes.close()


@pytest.fixture(scope="module")
def home(tmp_path_factory):
    """Holds a module's runs, its store of fits and its MLflow store."""
    return tmp_path_factory.mktemp("home")


@pytest.fixture(scope="module")
def toy(processes, home):
    def start(name, prefix=(), env=None, search=(), **settings):
        config = {
            "experiment": "toy",
            "seed": 0,
            "output_dir": name,
            "store": {"path": f"{name}-fits"},
            "search": {"trials": 0, "space": SPACE, **dict(search)},
            **settings,
        }
        (file := home / f"{name}.json").write_text(json.dumps(config))
        command = [*prefix, sys.executable, Path(__file__).with_name("toy.py"), file]
        log = home / f"{name}-{time.monotonic_ns()}.log"
        environment = os.environ | {"PYTHONUNBUFFERED": "1"} | (env or {})
        return ToyRun(processes.start(command, log, cwd=home, env=environment), home / name, log)

    return start


@pytest.fixture(scope="session")
def may_isolate():
    """Whether this user may make network and mount namespaces."""
    try:
        command = ["unshare", "--net", "--mount", "ip", "link", "add", "type", "veth"]
        return subprocess.run(command, capture_output=True).returncode == 0
    except FileNotFoundError:
        return False


@pytest.fixture(scope="session")
def family():
    """Returns the one parent run that wrote a folder, and its children by name."""

    def find(client, folder):
        experiments = [experiment.experiment_id for experiment in client.search_experiments()]
        runs = client.search_runs(experiments)
        [parent] = [run for run in runs if run.data.tags.get("output_dir") == str(folder)]
        children = [r for r in runs if r.data.tags.get("mlflow.parentRunId") == parent.info.run_id]
        named = {run.info.run_name: run for run in children}
        assert len(named) == len(children), "a child run is there twice"
        assert "RUNNING" not in {run.info.status for run in [parent, *children]}
        return parent, named

    return find
