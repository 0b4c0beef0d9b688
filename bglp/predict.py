"""Forecast from a file or folder of readings, with a system that a run trained."""

import argparse
from collections.abc import Sequence
from pathlib import Path

import pandas as pd

from bglp.data.cohort import Cohort
from bglp.data.flags import add_reading_flags, files_from_flags
from bglp.data.grid import own_interval
from bglp.engine.lookup import run_folder
from bglp.errors import InputError
from bglp.files import write_csv
from bglp.tasks.forecast import saved
from bglp.tasks.forecast.forecaster import Forecaster
from bglp.terminal import command, notice, say, show_table


def main(argv: Sequence[str] | None = None) -> None:
    arguments = _parser().parse_args(argv)
    with command():
        out, path = arguments.out, arguments.path
        if out and out.exists() and path.exists() and out.samefile(path):
            raise InputError(f"--out {out} is the file to read: name another")
        folder = saved.find(run_folder(arguments.run, arguments.tracking_uri), arguments.system)
        forecaster = saved.load(folder, arguments.system, arguments.trust)
        cohort = files_from_flags(path, arguments).load()
        forecasts = forecaster.forecast(cohort, arguments.person)

        _explain(forecaster, cohort, arguments.person)
        _show_latest(forecasts)
        if out:
            write_csv(out, forecasts)
            say(f"Wrote {len(forecasts):,} forecasts to {out}")
        say("For research only: never base treatment on these forecasts.")


def _parser() -> argparse.ArgumentParser:
    parser = argparse.ArgumentParser("python -m bglp.predict", description=__doc__)
    parser.add_argument("run", metavar="RUN", help="an output folder or MLflow run id")
    parser.add_argument("path", type=Path, metavar="PATH", help="the readings")
    parser.add_argument("--system", metavar="S", help="default: tuned")
    parser.add_argument(
        "--out", type=Path, metavar="CSV", help="write the forecast from every reading here"
    )
    parser.add_argument("--person", metavar="ID", help="use the models of this person of the run")
    parser.add_argument(
        "--trust", action="store_true", help="import the learners from outside bglp that RUN names"
    )
    parser.add_argument("--tracking-uri", metavar="URI", help="the MLflow store of the run id")
    add_reading_flags(parser)
    return parser


def _explain(forecaster: Forecaster, cohort: Cohort, as_person: str | None) -> None:
    about = forecaster.description
    say(f"{about.name} of {about.experiment}, trained on {about.dataset}", style="bold")
    for note in cohort.notes:
        notice(note)
    folds = len({training.tested for training in forecaster.trainings})
    averaged = f"the {folds} folds' models" * (folds > 1)
    if any(node.personal for node in forecaster.trainings[0].trained.nodes):
        averaged = "everyone's models, where a member has one for each person"
    used = [kind for kind in about.preprocess.wanted_events if kind in about.events]
    for person in cohort.people:
        if as_person is None and person.id not in forecaster.people and averaged:
            notice(f"{person.id} was not in the run, and gets the mean of {averaged}")
        if absent := [kind for kind in used if not len(person.events.get(kind, ()))]:
            notice(f"no {', '.join(absent)} logged for {person.id}: taken as 0")
        if (interval := own_interval(person)) != about.interval_min:
            notice(
                f"{person.id} has a reading every {interval} minutes; "
                f"the system was trained on {about.interval_min}"
            )


def _show_latest(forecasts: pd.DataFrame) -> None:
    latest = forecasts["origin"] == forecasts.groupby("patient")["origin"].transform("max")
    over_seeds = forecasts[latest].groupby(["patient", "origin", "horizon_min"], as_index=False)
    show_table(
        ["Person", "Last reading", "Minutes ahead", "Forecast (mg/dL)", "Interval"],
        (
            [
                row.patient,
                f"{row.origin:%Y-%m-%d %H:%M}",
                str(row.horizon_min),
                f"{row.y_pred:.0f}",
                "" if pd.isna(row.y_low) else f"{row.y_low:.0f} to {row.y_high:.0f}",
            ]
            for row in over_seeds[["y_pred", "y_low", "y_high"]].mean().itertuples()
        ),
    )


if __name__ == "__main__":
    main()
