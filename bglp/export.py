"""Write a run's split and its test origins as CSV, for other code to follow."""

import argparse
from collections.abc import Sequence
from pathlib import Path

from bglp.api.functions import load
from bglp.files import write_csv
from bglp.utils.terminal import command, program, say


def main(argv: Sequence[str] | None = None) -> None:
    parser = argparse.ArgumentParser(program("export"), description=__doc__)
    add = parser.add_argument
    add("run", metavar="RUN", help="an output folder or MLflow run id")
    add("--out", type=Path, required=True, metavar="DIR", help="gets split.csv and origins.csv")
    add("--tracking-uri", metavar="URI", help="the MLflow store of the run id")
    arguments = parser.parse_args(argv)
    with command():
        run = load(arguments.run, tracking_uri=arguments.tracking_uri)
        for name, table in {"split.csv": run.split, "origins.csv": run.origins}.items():
            write_csv(arguments.out / name, table)
            say(f"Wrote {len(table):,} rows to {arguments.out / name}")


if __name__ == "__main__":
    main()
