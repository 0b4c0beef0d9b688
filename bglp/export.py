"""Write a run's series, split and test origins as CSV, and what trains its winners again."""

import argparse
from collections.abc import Sequence
from pathlib import Path

from bglp.api.functions import load
from bglp.files import write_csv
from bglp.tasks.forecast.exporting import export_winners
from bglp.utils.terminal import command, program, say


def main(argv: Sequence[str] | None = None) -> None:
    parser = argparse.ArgumentParser(program("export"), description=__doc__)
    add = parser.add_argument
    add("run", metavar="RUN", help="an output folder or MLflow run id")
    add("--out", type=Path, required=True, metavar="DIR", help="the folder to write to")
    add("--tracking-uri", metavar="URI", help="the MLflow store of the run id")
    arguments = parser.parse_args(argv)
    with command():
        run = load(arguments.run, tracking_uri=arguments.tracking_uri)
        for name, table in {"split.csv": run.split, "origins.csv": run.origins}.items():
            write_csv(arguments.out / name, table)
            say(f"Wrote {len(table):,} rows to {arguments.out / name}")
        for path in export_winners(run.output_dir, arguments.out):
            say(f"Wrote {path}")


if __name__ == "__main__":
    main()
