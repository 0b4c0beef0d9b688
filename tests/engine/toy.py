"""A workload with known answers, run as `python toy.py CONFIG.json`.

It leaves toy.json in its output folder. Its functions are in __main__, so Ray sends them by value.
"""

import json
import os
import sys
import time
from functools import partial
from pathlib import Path

import numpy as np

from bglp.digest import digest
from bglp.engine.contract import Model, Step, SystemRecord, Workload
from bglp.engine.options import EngineOptions
from bglp.engine.session import execute
from bglp.errors import InputError
from bglp.files import write_text
from bglp.terminal import command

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


def square(worker, number, seconds=0.0):
    def compute(keys):
        time.sleep(seconds)
        return [{"square": np.array(number**2 * worker.data["scale"][0])} for _ in keys]

    return float(worker.fits.obtain([digest("square", number)], compute)[0]["square"])


def job(toy, worker, number):
    if number == toy.get("refuse"):
        raise InputError(f"job {number} is refused")
    return {"square": square(worker, number, toy.get("job_seconds", 0)), **whereabouts(worker)}


def objective(toy, worker, study, params):
    if "signs" in toy:  # says where it runs, and waits for the test's word
        sign = {"sees_files": Path(toy["config"]).exists(), **whereabouts(worker)}
        write_text(Path(toy["signs"], f"{os.getpid()}.json"), json.dumps(sign))
        while not Path(toy["signs"], "go").exists():
            time.sleep(0.05)
    match params.get("fault", toy.get("fault")):
        case "raise":
            raise ZeroDivisionError("as asked")
        case "nan":
            yield Step(float("nan"))
        case "memory":
            np.empty(2**60, np.uint8)
        case "die":
            os._exit(1)
    time.sleep(toy.get("trial_seconds", 0))
    score = (params["x"] - 3) ** 2 + square(worker, params["n"])
    yield Step(score + 1)
    yield Step(score, final=True, curves={"loss": [3.0, 2.0, score]})


def run_toy(toy, run):
    import pandas as pd

    trials = run.search(partial(objective, toy), toy.get("studies", ["all"]))
    jobs = run.map(partial(job, toy), toy.get("jobs", [1, 2, 2, 3]), "Squaring")
    best = min((trial.score for trial in trials if trial.status == "complete"), default=0.0)
    write_text(run.output_dir / "models" / "double" / "factor.txt", "2")
    example = pd.DataFrame({"x": [1.0]})
    model = Model(run.output_dir / "models" / "double", "toy", example, 2 * example)
    by_subject = pd.DataFrame({"rmse": [1.0, 2, 3, 4, 5], "a+b %": 0.5}, index=SUBJECTS)
    systems = [
        SystemRecord("fixed", {"lags": [30]}, {"role": "member"}, {"rmse": 3}, by_subject, model),
        SystemRecord("tuned", {}, {}, {"rmse": best, "trials": len(trials)}),
    ]
    run.record(systems, {"best": best})
    heavy = [name for name in ("torch", "mlflow") if name in sys.modules]
    summary = {"jobs": jobs, "slots": run.slots, "imported": heavy}
    write_text(run.output_dir / "toy.json", json.dumps(summary))


def _load_pyfunc(folder):
    class Scaler:
        def predict(self, table):
            return table * float(Path(folder, "factor.txt").read_text())

    return Scaler()


if __name__ == "__main__":
    config = json.loads(Path(sys.argv[1]).read_text())
    with command():
        options = EngineOptions(**{k: config[k] for k in EngineOptions.model_fields if k in config})
        toy = config.get("toy", {}) | {"config": sys.argv[1]}
        data = {"scale": np.ones(50_000)}
        execute(
            Workload(data, digest("toy"), "toy data", {}, partial(run_toy, toy)), options, config
        )
