"""Test finished runs and forecasts made elsewhere against each other, on the points they share."""

import argparse
from collections.abc import Iterable, Sequence
from dataclasses import replace
from pathlib import Path

from bglp.engine.lookup import run_folder
from bglp.errors import InputError
from bglp.tasks.forecast.people_flags import add_people_flags, people_from_flags
from bglp.utils.settings import build
from bglp.utils.terminal import command, notice, program, say


def main(argv: Sequence[str] | None = None) -> None:
    parser = argparse.ArgumentParser(program("compare"), description=__doc__)
    parser.add_argument(
        "runs",
        nargs="+",
        metavar="RUN",
        help="an output folder, an MLflow run id, or a table of forecasts with the columns "
        "patient, origin, horizon_min and y_pred. LABEL=RUN gives a run a label",
    )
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
    parser.add_argument(
        "--reference", metavar="NAME", help="test against this label or system, and not all pairs"
    )
    parser.add_argument("--tracking-uri", metavar="URI", help="the MLflow store of the run ids")
    add_people_flags(parser)
    group = parser.add_argument_group("reading a table of forecasts")
    group.add_argument("--unit", help="mg/dL (the default) or mmol/L")
    group.add_argument("--date-order", metavar="ORDER", help="dmy, mdy or ymd, if it is in doubt")
    group.add_argument("--encoding", help="code page of text that is not Unicode")
    arguments = parser.parse_intermixed_args(argv)

    with command():
        labels = dict(map(_labelled, arguments.runs))
        tables = _tables(list(labels))
        if labelled := [table for table in tables if labels[table]]:
            raise InputError(f"{labelled[0]} takes no label: name its systems in a column `system`")
        given = [run for run in labels if run not in tables]
        if not given:
            raise InputError("name a run too: forecasts are scored against a run's readings")
        _check_destination(arguments.out, tables.values())
        names = {run_folder(run, arguments.tracking_uri).resolve(): run for run in given}
        outside = list({path.resolve(): path for path in tables.values()}.values())
        if len(names) + len(outside) < len(arguments.runs):
            notice("a run was named twice, and counts once")

        from bglp.data.parsing.options import ReadOptions
        from bglp.tasks.forecast.people import People, with_people
        from bglp.tasks.forecast.report.comparing import publish_comparison
        from bglp.tasks.forecast.report.stored import read_run

        reading = {name: getattr(arguments, name) for name in ("unit", "date_order", "encoding")}
        options = build(ReadOptions, reading, "")
        runs = [
            replace(read_run(folder, labels[run] or _short_id(run)), label=labels[run])
            for folder, run in names.items()
        ]
        if people := people_from_flags(arguments):
            runs[0] = replace(runs[0], info=with_people(runs[0].info, build(People, people, "")))
        publish_comparison(
            runs, arguments.systems, arguments.out, outside, options, arguments.reference
        )
        say(f"Report: {arguments.out / 'report.html'}")


def _labelled(argument: str) -> tuple[str, str | None]:
    """Split LABEL=RUN into the run and its label. Either may have = in it, as folders can."""
    cuts = [place for place, sign in enumerate(argument) if sign == "=" and place]
    if not cuts or Path(argument).expanduser().exists():
        return argument, None
    there = (cut for cut in cuts if Path(argument[cut + 1 :]).expanduser().exists())
    cut = next(there, cuts[-1])
    return argument[cut + 1 :], argument[:cut]


def _tables(arguments: Sequence[str]) -> dict[str, Path]:
    """Return the arguments that name files, which are tables of forecasts, with their paths."""
    paths = {argument: Path(argument).expanduser() for argument in arguments}
    for path in paths.values():
        if path.suffix and not path.exists():
            raise InputError(f"there is no file or output folder {path}")
    return {argument: path for argument, path in paths.items() if path.is_file()}


def _short_id(run: str) -> str | None:
    return None if Path(run).expanduser().is_dir() else run[:8]


def _check_destination(out: Path, tables: Iterable[Path]) -> None:
    if out.exists() and not out.is_dir():
        raise InputError(f"--out {out} is a file: name a folder")
    if any((out / name).exists() for name in ("run.json", "config.yaml", "predictions.parquet")):
        raise InputError(
            f"--out {out} holds a run, whose results would be lost: name another folder"
        )
    written = {(out / name).resolve() for name in ("metrics.csv", "comparison.csv")}
    if lost := [path for path in tables if path.resolve() in written]:
        raise InputError(f"--out {out} would overwrite {lost[0]}: name another folder")


if __name__ == "__main__":
    main()
