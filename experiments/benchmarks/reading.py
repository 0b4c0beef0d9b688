"""Time reading a large CSV into people, beside pandas.read_csv with date parsing."""

import argparse
import tempfile
import time
from collections.abc import Callable
from functools import partial
from pathlib import Path

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.csv

from bglp.data.datasets import Files
from bglp.utils.terminal import say, show_table

PEOPLE = 100
# How the times are spelled, and what divides mg/dL. pandas is told the spelling; bglp is not.
LAYOUTS = {
    "iso": ("%Y-%m-%d %H:%M:%S", 1),
    "utc": ("%Y-%m-%dT%H:%M:%S%z", 1),
    "day-first-mmol": ("%d/%m/%Y %H:%M", 18),
}


def write(path: Path, each: int, spelling: str, divisor: int) -> None:
    """Everyone starts at another second of the year, so that few times repeat."""
    random = np.random.default_rng(0)
    starts = 1_700_000_000 + random.integers(0, 365 * 86_400, PEOPLE)
    days, seconds = np.divmod((starts[:, None] + 300 * np.arange(each)).ravel(), 86_400)
    # Spelling each distinct day and second once is far quicker than spelling every row.
    date, hour, clock = spelling.partition("%H")
    dates = pd.date_range("1970-01-01", periods=days.max() + 1, freq="D").strftime(date)
    clocks = pd.date_range("1970-01-01", periods=86_400, freq="s", tz="UTC").strftime(hour + clock)
    columns = {
        "id": pa.array([f"p{number:03}" for number in range(PEOPLE)]).take(
            np.repeat(np.arange(PEOPLE), each)
        ),
        "time": pa.array(dates[days] + clocks[seconds]),
        "glucose": (random.integers(40, 401, PEOPLE * each) / divisor).round(1),
    }
    options = pyarrow.csv.WriteOptions(quoting_style="none")
    pyarrow.csv.write_csv(pa.table(columns), path, options)


def with_pandas(path: Path, spelling: str) -> int:
    table = pd.read_csv(path, parse_dates=["time"], date_format=spelling)
    return len(table) if table["time"].dtype.kind == "M" else 0


def with_bglp(path: Path) -> int:
    return sum(len(person.readings) for person in Files(path=path).load().people)


def cpu_seconds(read: Callable[[], int], expected: int) -> float:
    """Summed over threads, so that reading on several cores gains nothing."""
    start = time.process_time()
    if (count := read()) != expected:
        raise RuntimeError(f"{count:,} of {expected:,} readings were read")
    return time.process_time() - start


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--readings", type=int, default=10_000_000)
    parser.add_argument("--only", choices=LAYOUTS, action="append", help="time just this layout")
    arguments = parser.parse_args()
    each = max(arguments.readings // PEOPLE, 1000)
    rows = []
    with tempfile.TemporaryDirectory() as folder:
        path = Path(folder, "cohort.csv")
        for name in arguments.only or LAYOUTS:
            spelling, divisor = LAYOUTS[name]
            write(path, each, spelling, divisor)
            theirs = cpu_seconds(partial(with_pandas, path, spelling), each * PEOPLE)
            ours = cpu_seconds(partial(with_bglp, path), each * PEOPLE)
            rows.append([name, f"{theirs:.1f}", f"{ours:.1f}", f"{ours / theirs:.2f}"])
    say(f"{each * PEOPLE:,} readings of {PEOPLE} people, in CPU seconds")
    show_table(["layout", "pandas.read_csv", "bglp", "ratio"], rows)
