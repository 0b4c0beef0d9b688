"""Time bglp beside what a competent user would write without it."""

import argparse
import importlib
import json
import os
from pathlib import Path

from benchmarks.harness import show

from bglp.files import write_text
from bglp.utils.terminal import command

# Each part is a module of benchmarks/ with `run(small: bool)`, which gives a Comparison, or several
# by name.
PARTS = ("mlp", "recurrent", "search", "own")


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("part", nargs="?", choices=PARTS, help="the same as --only")
    parser.add_argument("--only", choices=PARTS, action="append", help="run just this part")
    parser.add_argument("--small", action="store_true", help="a size for trying it out")
    parser.add_argument("--json", type=Path, metavar="FILE", help="write each part's speed ratio")
    arguments = parser.parse_args()
    for name in ("OMP_NUM_THREADS", "MKL_NUM_THREADS", "OPENBLAS_NUM_THREADS"):
        os.environ[name] = "1"  # both sides fill the cores with a process each
    ratios = {}
    chosen = [part for part in (arguments.part, *(arguments.only or ())) if part]
    for part in chosen or PARTS:
        result = importlib.import_module(f"benchmarks.{part}").run(arguments.small)
        for name, comparison in (result if isinstance(result, dict) else {part: result}).items():
            show(name, comparison)
            ratios[name] = round(comparison.ratio, 2)
        if arguments.json:
            write_text(arguments.json, json.dumps(ratios, indent=2) + "\n")


if __name__ == "__main__":
    with command():
        main()
