"""Forecast from a file or folder of readings, with a system that a run trained."""

import argparse
from collections.abc import Sequence
from pathlib import Path

import pandas as pd

from bglp.data.flags import add_reading_flags, files_from_flags
from bglp.errors import InputError
from bglp.evaluate.quantiles import quantile_columns
from bglp.files import atomic, write_csv
from bglp.tasks.forecast.inference.predicting import Prediction, Request
from bglp.tasks.forecast.inference.source import SystemSource, add_horizons_flag
from bglp.utils.terminal import command, notice, program, say, show_table
from bglp.utils.wording import counted
from bglp.workflows.predicting import all_forecasts, all_nights, forecast

_IMAGES = (".png", ".svg", ".pdf")


def main(argv: Sequence[str] | None = None) -> None:
    arguments = _parser().parse_args(argv)
    with command():
        out, plot, path = arguments.out, arguments.plot, arguments.path
        nights = arguments.nights
        for flag, file in (("--out", out), ("--nights", nights)):
            if file and file.exists() and path.exists() and file.samefile(path):
                raise InputError(f"{flag} {file} is the file to read: name another")
        if out and nights and out.resolve() == nights.resolve():
            raise InputError(f"--out and --nights both name {out}: give each its own file")
        if plot and plot.suffix.lower() not in _IMAGES:
            raise InputError(f"--plot {plot}: end the name with one of {', '.join(_IMAGES)}")
        every_step = arguments.every_step or bool(plot)
        request = Request(
            arguments.person, arguments.new, every_step, nights=True, latest_only=not out
        )
        source = SystemSource.of(arguments.run, arguments.tracking_uri, arguments.trust)
        source = source.at(arguments.horizons)
        cohort = files_from_flags(path, arguments).load()
        predictions = forecast(
            source, arguments.system, cohort, request, arguments.people, introduce=True
        )

        _show_latest(predictions)
        _show_tonight(predictions, with_notes=not nights)
        if nights:
            table = all_nights(predictions)
            write_csv(nights, table)
            say(f"Wrote {counted(len(table), 'night')} to {nights}")
        if out:
            forecasts = all_forecasts(predictions)
            write_csv(out, forecasts)
            say(f"Wrote {len(forecasts):,} forecasts to {out}")
        if plot:
            _save_figure(predictions, plot)
        say("For research only: never base treatment on these forecasts.")


def _parser() -> argparse.ArgumentParser:
    parser = argparse.ArgumentParser(program("predict"), description=__doc__)
    add = parser.add_argument
    add("run", metavar="RUN", help="an output folder, an MLflow run id, or pretrained")
    add("path", type=Path, metavar="PATH", help="the readings")
    add("--system", metavar="S", help="default: tuned")
    add_horizons_flag(parser)
    add("--out", type=Path, metavar="CSV", help="write the forecast from every reading here")
    add("--nights", type=Path, metavar="CSV", help="write the chance of a low at each bedtime here")
    add("--every-step", action="store_true", help="give the whole path, if the system has it")
    add("--plot", type=Path, metavar="IMAGE", help="also draw the latest path: PNG, SVG or PDF")
    add("--person", metavar="ID", help="use the models of this person of the run")
    add("--people", type=Path, metavar="TABLE", help="a table of people, if the system takes one")
    add("--new", action="store_true", help="take nobody for someone of the run by their id")
    add("--trust", action="store_true", help="import the learners from outside bglp that RUN names")
    add("--tracking-uri", metavar="URI", help="the MLflow store of the run id")
    add_reading_flags(parser)
    return parser


def _show_latest(predictions: Sequence[Prediction]) -> None:
    headers = ["Person", "Last reading", "Minutes ahead", "Forecast (mg/dL)", "Interval"]
    quantiles = list(quantile_columns(predictions[0].table))
    headers += quantiles
    if has_lows := "p_low" in predictions[0].table:
        headers.append("Chance of a low")
    rows = [
        [
            prediction.person.id,
            f"{row['origin']:%Y-%m-%d %H:%M}",
            str(row["horizon_min"]),
            f"{row['y_pred']:.0f}",
            "" if pd.isna(row["y_low"]) else f"{row['y_low']:.0f} to {row['y_high']:.0f}",
            *("" if pd.isna(row[name]) else f"{row[name]:.0f}" for name in quantiles),
            *([_chance(row["p_low"], row["low_alert"])] if has_lows else []),
        ]
        for prediction in predictions
        for row in prediction.latest.to_dict("records")
    ]
    show_table(headers, rows)


def _show_tonight(predictions: Sequence[Prediction], with_notes: bool) -> None:
    for nights in filter(None, (prediction.nights for prediction in predictions)):
        for row in nights.tonight.to_dict("records"):
            say(
                f"Chance of a low in the night from {row['night']:%Y-%m-%d %H:%M} for "
                f"{row['patient']}: {_chance(row['p_low'], row['low_alert'])}"
            )
            for note in nights.notes if with_notes else ():
                notice(note)


def _chance(p_low: float, is_alert: bool) -> str:
    if pd.isna(p_low):
        return ""
    share = "<1%" if p_low < 0.01 else ">99%" if p_low > 0.99 else f"{p_low:.0%}"
    return f"{share} (alert)" if is_alert else share


def _save_figure(predictions: Sequence[Prediction], path: Path) -> None:
    from bglp.tasks.forecast.inference.drawing import draw  # matplotlib is slow to import

    figure = draw(predictions)
    with atomic(path) as scratch:
        figure.savefig(scratch, format=path.suffix[1:].lower())
    say(f"Drew the latest forecasts in {path}")


if __name__ == "__main__":
    main()
