import json
import os
import subprocess
import sys
import time
from dataclasses import dataclass
from pathlib import Path

import pytest

SPACE = {"x": {"low": 0.0, "high": 6.0}, "n": {"choice": [0, 1, 2]}}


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
