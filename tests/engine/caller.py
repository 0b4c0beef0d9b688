"""Several runs from one Python process, as in a notebook. Leaves what it saw in caller.json."""

import json
import logging
import os
import shutil
import signal
import sys
import threading
import time
from pathlib import Path

import toy

SPACE = {"x": {"low": 0.0, "high": 6.0}, "n": {"choice": [0, 1, 2]}}
seen = {"ids": [], "changes": []}


def state():
    signals = [signal.SIGINT, signal.SIGTERM, signal.SIGUSR1]
    loggers = [logging.getLogger(name) for name in ("", "ray", "optuna")]
    return {
        **os.environ,
        **{str(number): signal.getsignal(number) for number in signals},
        **{one.name: (one.level, list(one.handlers)) for one in loggers if one.name in sys.modules},
        "root": (logging.root.level, list(logging.root.handlers)),
        "streams": (sys.stdout, sys.stderr, sys.excepthook),
    }


def run(name, search=(), **settings):
    search = {"trials": 0, "space": SPACE, **dict(search)}
    config = {"experiment": "toy", "seed": 0, "output_dir": name, "search": search, **settings}
    print(f"== {name}", flush=True)
    before = state()
    seen["ids"].append(toy.start(config))
    after = state()
    seen["changes"] += [key for key in before if before[key] != after.get(key)]
    seen["changes"] += list(after.keys() - before.keys() - {"ray", "optuna"})


def interrupt_once_a_trial_runs():
    while not list(Path("signs").glob("trial-*")):
        time.sleep(0.05)
    os.kill(os.getpid(), signal.SIGINT)


run("idle", toy={"jobs": []})

import ray  # noqa: E402  (so Ray has read its settings before a run can choose them)
from ray import cloudpickle  # noqa: E402

cloudpickle.register_pickle_by_value(toy)
asha = {"_target_": "ray.tune.schedulers.ASHAScheduler", "reduction_factor": 2}
components = {
    "scheduler": asha,
    "sampler": {"_target_": "optuna.samplers.RandomSampler"},
    "callbacks": {"log": {"_target_": "ray.tune.logger.JsonLoggerCallback"}},
}
run("asha", {"trials": 12, **components}, cluster={"workers": 1})
seen["left_connected"] = ray.is_initialized()
if Path("calls").exists():  # the user's own Ray, from here on, is not ours to keep on loopback
    shutil.copy("calls", "calls-of-private-ray")

ray.init(num_cpus=1, include_dashboard=False)
sys.path.append(str(Path("models").absolute()))  # too late for Ray's workers to hear of it
Path("models").mkdir()
for offset in (10, 200):
    Path("models/mine.py").write_text(f"OFFSET = {offset}")
    run("edited", {"trials": 1, "first": [{"x": 3, "n": 0}]}, toy={"module": "mine", "jobs": [0]})
    shutil.copytree("edited", f"edited-{offset}")

threading.Thread(target=interrupt_once_a_trial_runs, daemon=True).start()
try:
    run("interrupted", {"trials": 1}, toy={"signs": str(Path("signs").absolute())})
except KeyboardInterrupt:
    seen["still_serves"] = ray.get(ray.remote(lambda: True).remote(), timeout=120)
Path("caller.json").write_text(json.dumps(seen))
