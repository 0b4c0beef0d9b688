"""Score a run's trained systems on another cohort, beside persistence and without training."""

import argparse
from collections.abc import Sequence
from pathlib import Path

from bglp.data.flags import add_reading_flags, files_from_flags
from bglp.tasks.forecast.inference.source import SystemSource, add_horizons_flag
from bglp.tasks.forecast.people import People
from bglp.tasks.forecast.people_flags import add_people_flags, people_from_flags
from bglp.utils.settings import build
from bglp.utils.terminal import command, program
from bglp.workflows.validating import validate


def main(argv: Sequence[str] | None = None) -> None:
    arguments = _parser().parse_args(argv)
    with command():
        source = SystemSource.of(arguments.run, arguments.tracking_uri, arguments.trust)
        source = source.at(arguments.horizons)
        chosen = {"patients": arguments.patients, "diabetes_type": arguments.diabetes_type}
        cohort = files_from_flags(arguments.path, arguments).model_copy(update=chosen).load()
        people = build(People, people_from_flags(arguments), "")
        validate(source, cohort, arguments.systems, arguments.out, arguments.tracking_uri, people)


def _parser() -> argparse.ArgumentParser:
    parser = argparse.ArgumentParser(program("validate"), description=__doc__)
    add = parser.add_argument
    add("run", metavar="RUN", help="an output folder, an MLflow run id, or pretrained")
    add("path", type=Path, metavar="PATH", help="the other cohort: a file or a folder")
    add("--out", type=Path, metavar="DIR", help="where to write (default: a folder in outputs)")
    add("--systems", nargs="+", default=(), metavar="NAME", help="default: the final systems")
    add_horizons_flag(parser)
    add("--patients", nargs="+", metavar="ID", help="score only these people of PATH")
    add("--diabetes-type", type=int, choices=(1, 2), help="chooses the Parkes grid")
    add("--trust", action="store_true", help="import the learners from outside bglp that RUN names")
    add("--tracking-uri", metavar="URI", help="the MLflow store to record in, and of the run id")
    add_people_flags(parser)
    add_reading_flags(parser)
    return parser


if __name__ == "__main__":
    main()
