"""Test the systems of finished runs against each other, on the points that all of them scored."""

import argparse
from collections.abc import Sequence
from pathlib import Path

from bglp.engine.lookup import run_folder
from bglp.errors import InputError
from bglp.terminal import command, notice, say


def main(argv: Sequence[str] | None = None) -> None:
    parser = argparse.ArgumentParser("python -m bglp.compare", description=__doc__)
    parser.add_argument("runs", nargs="+", metavar="RUN", help="an output folder or MLflow run id")
    parser.add_argument(
        "--out",
        type=Path,
        default=Path("outputs", "comparison"),
        metavar="DIR",
        help="where to write comparison.csv and report.html (default: %(default)s)",
    )
    parser.add_argument(
        "--systems",
        nargs="+",
        default=(),
        metavar="NAME",
        help="test only these and persistence (default: all but the lesser members)",
    )
    parser.add_argument("--tracking-uri", metavar="URI", help="the MLflow store of the run ids")
    arguments = parser.parse_args(argv)

    with command():
        _check_destination(arguments.out)
        names = {
            run_folder(run, arguments.tracking_uri).resolve(): _short_id(run)
            for run in arguments.runs
        }
        if len(names) < len(arguments.runs):
            notice("a run was named twice, and counts once")

        from bglp.report.forecast.comparing import publish_comparison
        from bglp.report.forecast.stored import read_run

        runs = [read_run(folder, name) for folder, name in names.items()]
        publish_comparison(runs, arguments.systems, arguments.out)
        say(f"Report: {arguments.out / 'report.html'}")


def _short_id(run: str) -> str | None:
    return None if Path(run).expanduser().is_dir() else run[:8]


def _check_destination(out: Path) -> None:
    if out.exists() and not out.is_dir():
        raise InputError(f"--out {out} is a file: name a folder")
    if any((out / name).exists() for name in ("run.json", "config.yaml", "predictions.parquet")):
        raise InputError(
            f"--out {out} holds a run, whose results would be lost: name another folder"
        )


if __name__ == "__main__":
    main()
