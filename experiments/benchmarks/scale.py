"""How a whole run's time and memory grow with the cohort, from the files to the report."""

import argparse
import resource
import time
from contextlib import redirect_stdout
from io import StringIO
from pathlib import Path
from tempfile import TemporaryDirectory

import pandas as pd

from benchmarks.harness import in_own_process
from bglp import tune
from bglp.data.cohort import Person
from bglp.data.simulator import simulate
from bglp.files import atomic
from bglp.utils.terminal import say, show_table

PEOPLE_IN_A_FILE, DAYS = 36, 100
"""A million readings, and a little more."""
SMALL_STACK = ["+experiment=rivals", "search=none", "+models.mlp.learner=mlp"]
"""Persistence, a ridge and a small network."""


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--millions", type=int, nargs="*", default=[1, 10, 100], help="of readings")
    parser.add_argument("--people", type=int, help="also run glu_ensemble on so many, for 14 days")
    parser.add_argument("--files", type=Path, help="keep the simulated files in this folder")
    parser.add_argument("overrides", nargs="*", help="further settings for every run, after --")
    arguments = parser.parse_args()
    rows = []
    with TemporaryDirectory() as scratch:
        for millions in arguments.millions:
            folder = cohort_folder(arguments.files or Path(scratch), millions)
            settings = ["dataset=files", f"dataset.path={folder}", *SMALL_STACK]
            rows.append(measure(f"{millions} million readings", [*settings, *arguments.overrides]))
    if people := arguments.people:
        settings = ["+experiment=glu_ensemble", f"dataset.people={people}", "dataset.days=14"]
        rows.append(measure(f"glu_ensemble, {people:,} people", [*settings, *arguments.overrides]))
    show_table(
        ["", "seconds", "driver's CPU seconds", "peak GB, all processes", "GB written"], rows
    )


def cohort_folder(root: Path, millions: int) -> Path:
    """Return a folder of so many Parquet files. The sizes share them, so each is made once."""
    folder = root / f"{millions}-million"
    folder.mkdir(parents=True, exist_ok=True)
    for number in range(millions):
        path = root / f"part-{number:03d}.parquet"
        if not path.exists():
            first = 1 + number * PEOPLE_IN_A_FILE
            people = simulate(range(first, first + PEOPLE_IN_A_FILE), DAYS, interval=5, seed=0)
            with atomic(path) as scratch:
                pd.concat(map(rows_of, people)).to_parquet(scratch, index=False)
        if not (folder / path.name).exists():
            (folder / path.name).hardlink_to(path)
    return folder


def rows_of(person: Person) -> pd.DataFrame:
    logged = {kind: person.events[kind] for kind in ("carbs", "bolus")}
    table = pd.DataFrame({"glucose": person.readings.set_index("time")["glucose"], **logged})
    return table.rename_axis("time").reset_index().assign(patient=person.id)


def measure(label: str, overrides: list[str]) -> list[str]:
    say(f"Running {label}")
    with TemporaryDirectory() as folder:
        start = time.perf_counter()
        cpu_seconds, peak = in_own_process(run, overrides, Path(folder))
        seconds = time.perf_counter() - start
        files = {path.stat().st_ino: path.stat().st_size for path in Path(folder).rglob("*")}
    gigabytes = (f"{size / 1e9:.2f}" for size in (peak, sum(files.values())))
    return [label, f"{seconds:.0f}", f"{cpu_seconds:.0f}", *gigabytes]


def run(overrides: list[str], folder: Path) -> float:
    places = [
        f"output_dir={folder / 'run'}",
        f"store.path={folder / 'fits'}",
        f"tracking.uri=sqlite:///{folder / 'mlflow.db'}",
    ]
    with redirect_stdout(StringIO()):
        tune.main([*overrides, *places])
    used = resource.getrusage(resource.RUSAGE_SELF)
    return used.ru_utime + used.ru_stime
