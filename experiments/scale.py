"""How a whole run's time and memory grow with the number of people."""

import argparse
import time
from contextlib import redirect_stdout
from io import StringIO
from pathlib import Path
from tempfile import TemporaryDirectory

from benchmarks.harness import in_own_process

from bglp import tune
from bglp.utils.terminal import show_table


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--people", type=int, nargs="+", default=[100, 1000])
    parser.add_argument("--experiment", default="glu_ensemble")
    arguments = parser.parse_args()
    rows = []
    for people in arguments.people:
        with TemporaryDirectory() as folder:
            start = time.perf_counter()
            _, peak = in_own_process(run, arguments.experiment, people, Path(folder))
            rows.append([str(people), f"{time.perf_counter() - start:.0f}", f"{peak / 1e9:.2f}"])
    show_table(["people, 14 days each", "seconds", "peak GB, all processes"], rows)


def run(experiment: str, people: int, folder: Path) -> None:
    overrides = [
        f"+experiment={experiment}",
        f"dataset.people={people}",
        "dataset.days=14",
        f"output_dir={folder / 'run'}",
        f"store.path={folder / 'fits'}",
        f"tracking.uri=sqlite:///{folder / 'mlflow.db'}",
    ]
    with redirect_stdout(StringIO()):
        tune.main(overrides)


if __name__ == "__main__":
    main()
