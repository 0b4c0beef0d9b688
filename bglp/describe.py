"""Show how a file or folder is read: python -m bglp.describe PATH [--csv OUT] [--events OUT]."""

import argparse
import math
from collections.abc import Sequence
from pathlib import Path

import numpy as np
import pandas as pd
from rich.cells import cell_len

from bglp import files
from bglp.data.checks.smoothness import smoothness_cautions
from bglp.data.flags import add_reading_flags, files_from_flags
from bglp.data.grid import SENSOR_FAULT_BELOW
from bglp.data.interval import usual_interval
from bglp.data.reading.assemble import FilePerson
from bglp.data.reading.folder import read_people
from bglp.errors import InputError
from bglp.utils import terminal

HEADERS = (
    "person", "format", "unit", "dates", "interval", "from", "to", "readings", "gaps",
    "70-180 mg/dL", "events", "dropped",
)  # fmt: skip


def main(argv: Sequence[str] | None = None) -> None:
    parser = argparse.ArgumentParser(
        terminal.program("describe"), description="Show how a file or folder is read."
    )
    parser.add_argument("path", type=Path, help="a file, a folder or a zip archive")
    parser.add_argument("--csv", type=Path, metavar="OUT", help="write the readings, in mg/dL")
    parser.add_argument("--events", type=Path, metavar="OUT", help="write the meals and doses")
    add_reading_flags(parser)
    arguments = parser.parse_args(argv)
    with terminal.command():
        outputs = {"--csv": (arguments.csv, _readings), "--events": (arguments.events, _events)}
        outputs = {flag: output for flag, output in outputs.items() if output[0]}
        for flag, (output, _) in outputs.items():
            _check_output(flag, output, arguments.path)
        if len({output.resolve() for output, _ in outputs.values()}) < len(outputs):
            raise InputError("--csv and --events name the same file")
        people, notes = read_people(arguments.path, files_from_flags(arguments.path, arguments))
        _show([_row(person) for person in people])
        if signals := sorted({name for person in people for name in person.signals}):
            notes += (f"not used unless preprocess.inputs names them: {', '.join(signals)}",)
        for note in notes:
            terminal.notice(note)
        for caution in smoothness_cautions(people):
            terminal.say(f"warning: {caution}", style="bold yellow")
        for output, rows in outputs.values():
            files.write_csv(output, rows(people))
            terminal.say(f"Wrote {output}")


def _check_output(flag: str, output: Path, path: Path) -> None:
    if output.is_dir():
        raise InputError(f"{flag} {output} is a folder: name a file")
    if output.exists() and output.resolve().is_relative_to(path.resolve()):
        raise InputError(f"{flag} {output} would overwrite a file that is being read")


def _show(rows: Sequence[Sequence[str]]) -> None:
    """Print a table, and continue it in further ones where it is wider than the terminal."""
    room = terminal.console.width if terminal.console.is_terminal else math.inf
    widths = [3 + max(map(cell_len, column)) for column in zip(HEADERS, *rows, strict=True)]
    tables = [[0, 1]]
    for column in range(2, len(HEADERS)):
        if sum(widths[x] for x in (*tables[-1], column)) > room:
            tables.append([0])
        tables[-1].append(column)
    for columns in tables:
        header, *body = ([row[x] for x in columns] for row in (HEADERS, *rows))
        terminal.show_table(header, body)


def _row(person: FilePerson) -> list[str]:
    times, glucose = person.readings["time"].to_numpy(), person.readings["glucose"].to_numpy()
    interval = usual_interval(times)
    gaps = np.diff(times) > np.timedelta64(90 * interval, "s")
    valid = glucose[glucose >= SENSOR_FAULT_BELOW]
    dropped = {**person.dropped, f"under {SENSOR_FAULT_BELOW:g} mg/dL": len(glucose) - len(valid)}
    first, last = (text.replace("T", " ") for text in np.datetime_as_string(times[[0, -1]], "m"))
    return [
        person.id,
        *(", ".join(values) for values in (person.formats, person.units, person.date_orders)),
        f"{interval} min",
        first,
        last,
        f"{len(valid):,}",
        f"{gaps.sum():,}",
        f"{np.mean((valid >= 70) & (valid <= 180)):.0%}" if len(valid) else "",
        ", ".join(person.events),
        "; ".join(f"{reason}: {count:,}" for reason, count in dropped.items() if count),
    ]


def _readings(people: Sequence[FilePerson]) -> pd.DataFrame:
    rows = pd.concat([person.readings for person in people], ignore_index=True)
    counts = [len(person.readings) for person in people]
    codes = np.repeat(np.arange(len(people)), counts)
    rows.insert(0, "patient", pd.Categorical.from_codes(codes, [person.id for person in people]))
    times = np.datetime_as_string(rows["time"].to_numpy(), "s")
    return rows.assign(time=times, glucose=rows["glucose"].round(6))


def _events(people: Sequence[FilePerson]) -> pd.DataFrame:
    columns = ["patient", "time", "kind", "amount"]
    tables = [
        pd.concat(person.events, names=["kind", "time"])
        .reset_index(name="amount")
        .sort_values("time", kind="stable")
        .assign(patient=person.id)
        for person in people
        if person.events
    ]
    if not tables:
        return pd.DataFrame(columns=columns)
    rows = pd.concat(tables)[columns]
    times = np.datetime_as_string(rows["time"].to_numpy(), "s")
    return rows.assign(time=times, amount=rows["amount"].round(6))


if __name__ == "__main__":
    main()
