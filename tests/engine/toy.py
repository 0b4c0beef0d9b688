"""A workload with known answers, run as `python toy.py CONFIG.json`.

It leaves toy.json in its output folder. Its functions are in __main__, so Ray sends them by value.
"""

import ctypes
import importlib
import json
import logging
import os
import sys
import time
import warnings
from contextlib import suppress
from functools import partial
from pathlib import Path

import numpy as np

from bglp.engine import pace, progress
from bglp.engine.contract import Point, PyfuncModel, Step, StudySpec, SystemRecord, Workload
from bglp.engine.options import EngineOptions
from bglp.engine.revisions import CodeRecord
from bglp.engine.session import execute
from bglp.errors import InputError
from bglp.files import write_text
from bglp.utils.digest import digest
from bglp.utils.terminal import command

SUBJECTS = ["<b>x</b>", "=1+1", "a/b", "007", "José"]


def whereabouts(worker):
    import ray

    return {
        "pid": os.getpid(),
        "node": ray.get_runtime_context().get_node_id(),
        "gpus": os.environ.get("CUDA_VISIBLE_DEVICES"),
        "device": worker.device,
        "threads": os.environ["OMP_NUM_THREADS"],
        "code": sys.modules["bglp"].__file__,
    }


def square(worker, number, meanwhile=lambda: None):
    def compute(keys):
        meanwhile()
        return [{"square": np.array(number**2 * worker.data["scale"][0])} for _ in keys]

    return float(worker.fits.obtain([digest("square", number)], compute)[0]["square"])


def sign_and_wait(toy, worker, kind):
    """Say where this runs, and wait for the test's word."""
    if "signs" in toy:
        sign = {"sees_files": Path(toy["config"]).exists(), **whereabouts(worker)}
        write_text(Path(toy["signs"], f"{kind}-{os.getpid()}.json"), json.dumps(sign))
        while not Path(toy["signs"], f"go-{kind}").exists():
            time.sleep(0.05)


def use_device(toy):
    """Fail as CUDA does: on one GPU, or in the first process that gets here."""
    is_spoilt = os.environ.get("CUDA_VISIBLE_DEVICES") == toy.get("faulty_gpu", "none")
    if "faulty_process" in toy:
        with suppress(FileExistsError):
            Path(toy["faulty_process"]).symlink_to(str(os.getpid()))
        is_spoilt = Path(toy["faulty_process"]).readlink().name == str(os.getpid())
    if is_spoilt:
        raise RuntimeError("CUDA error: an illegal memory access was encountered")
    while "waits_for" in toy and not Path(toy["waits_for"]).exists():
        time.sleep(0.05)


def offset(toy):
    """What the user's own module adds to each score."""
    return importlib.import_module(toy["module"]).OFFSET if "module" in toy else 0


def count_attempt(toy, name):
    """Return how many attempts at the work so named there have been, with this one."""
    with Path(toy["attempts"], name).open("a+") as file:
        print(os.getpid(), file=file, flush=True)
        file.seek(0)
        return len(file.readlines())


def misbehave(toy, worker, fault):
    match fault:
        case "raise":
            raise ZeroDivisionError("as asked")
        case "memory":
            np.empty(2**60, np.uint8)
        case "die" if not Path(toy.get("mended", toy["config"] + "?")).exists():
            os._exit(1)
        case "exit":
            sys.exit(0)
        case "crash":
            ctypes.string_at(0)
        case "hang" if worker.checkpoints.load(digest("hang")) is None:
            worker.checkpoints.save(digest("hang"), {"epoch": np.array(15)})
            time.sleep(3600)


def job(toy, worker, number):
    misbehave(toy, worker, toy.get("job_fault"))
    if number == toy.get("too_large") and count_attempt(toy, "too_large") <= 2:
        raise RuntimeError("CUDA out of memory. Tried to allocate 2.00 GiB")
    if number == toy.get("refuse"):
        raise InputError(f"job {number} is refused")
    if toy.get("warn"):
        warnings.warn(f"the gap is {number / 7:.3f}", stacklevel=1)
    use_device(toy)
    sign_and_wait(toy, worker, "job")
    return {"square": square(worker, number) + offset(toy), **whereabouts(worker)}


def objective(toy, worker, study, params):
    use_device(toy)
    if toy.get("warn"):
        logger = logging.getLogger("toy")
        logger.propagate = False
        logger.warning("study %s is slow", study.name)
        logger.info("nobody asked")
    match params.get("fault", toy.get("fault")):
        case "nan":
            yield Step(float("nan"))
        case "silent":
            return
        case fault:
            misbehave(toy, worker, fault)
    time.sleep(toy.get("trial_seconds", 0))
    if "signs" in toy:  # in the midst of a fit, which the test may then take from under it
        square(worker, 10 + int(1e6 * params["x"]), lambda: sign_and_wait(toy, worker, "trial"))
    score = (params["x"] - 3) ** 2 + square(worker, params["n"]) + offset(toy)
    worker.plot(Point("live", 7, score))
    steps = toy.get("steps", 2)
    for step in range(1, steps):
        yield Step(study.loss(score + steps - step), done=step / steps)
    yield Step(
        study.loss(score), final=True, curves={"loss": [3.0, 2.0, score], "pid": [os.getpid()]}
    )


def run_toy(toy, search, run):
    import pandas as pd

    def device_of(number):
        return "gpu" if number in toy.get("on_gpu", ()) else "cpu"

    studies = [
        StudySpec(name, search, system, maximise=system == "negated")
        for system in toy.get("systems", ["tuned"])
        for name in toy.get("studies", ["all"])
    ]
    trials = run.search(partial(objective, toy), studies, lambda _, p: device_of(p.get("n")))
    each = run.stream if toy.get("stream") else run.map
    jobs = list(each(partial(job, toy), toy.get("jobs", [1, 2, 2, 3]), "Squaring", device_of))
    best = min((trial.score for trial in trials if trial.status == "complete"), default=0.0)
    write_text(run.output_dir / "models" / "double" / "factor.txt", "2")
    example = pd.DataFrame({"x": [1.0]})
    model = PyfuncModel(run.output_dir / "models" / "double", "toy", example, 2 * example)
    by_subject = pd.DataFrame({"rmse": [1.0, 2, 3, 4, 5], "a+b %": 0.5}, index=SUBJECTS)
    systems = [
        SystemRecord("fixed", {"lags": [30]}, {"role": "member"}, {"rmse": 3}, by_subject, model),
        SystemRecord("tuned", {}, {}, {"rmse": best, "trials": len(trials)}),
    ]
    run.record(systems, {"best": best})
    summary = {
        "jobs": jobs,
        "imported": [name for name in ("torch", "mlflow", "ray") if name in sys.modules],
        "warnings": list(run.warnings),
    }
    if jobs:
        summary["slots"] = run.slots
        summary["devices"] = [run.device_for("cpu"), run.device_for("gpu")]
    write_text(run.output_dir / "toy.json", json.dumps(summary))


def start(config, file="none"):
    options = EngineOptions(**{k: config[k] for k in EngineOptions.model_fields if k in config})
    toy = config.get("toy", {}) | {"config": file}
    if toy.get("impatient"):
        pace._LEAST_SECONDS_TO_NAME = progress._SECONDS_BETWEEN_LINES = 2
    own = {}
    if "module" in toy:
        source = Path(importlib.import_module(toy["module"]).__file__).read_text()
        own = {"modules": [toy["module"]], "code": {"mine": CodeRecord(digest(source))}}
    data, work = {"scale": np.ones(50_000)}, partial(run_toy, toy, options.search)
    return execute(Workload(data, digest("toy"), "toy data", {}, work, **own), options, config)


def _load_pyfunc(folder):
    class Scaler:
        def predict(self, table):
            return table * float(Path(folder, "factor.txt").read_text())

    return Scaler()


if __name__ == "__main__":
    with command():
        start(json.loads(Path(sys.argv[1]).read_text()), sys.argv[1])
