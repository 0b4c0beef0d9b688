"""Time bglp beside what a competent user would write without it."""

import argparse
import importlib
import json
import os
from pathlib import Path

from benchmarks.harness import show
from bglp.files import write_text
from bglp.utils.terminal import command, say

# Each part is a module of benchmarks/ whose `run` gives a Comparison, or several by name.
PARTS = ("mlp", "recurrent", "search", "own", "lightning", "whole_run")


@command()
def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("part", nargs="?", choices=PARTS, help="the same as --only")
    parser.add_argument("--only", choices=PARTS, action="append", help="run just this part")
    parser.add_argument("--small", action="store_true", help="a size for trying it out")
    parser.add_argument("--json", type=Path, metavar="FILE", help="write each part's speed ratio")
    parser.add_argument("--autogluon", metavar="PYTHON", help="of its environment, for whole_run")
    parser.add_argument("--path", help="T1D-UOM, for whole_run; default: what bglp.fetch saved")
    arguments = parser.parse_args()
    chosen = [part for part in (arguments.part, *(arguments.only or ())) if part]
    if "whole_run" in chosen and not arguments.autogluon:
        parser.error("whole_run needs --autogluon")
    for name in ("OMP_NUM_THREADS", "MKL_NUM_THREADS", "OPENBLAS_NUM_THREADS"):
        os.environ[name] = "1"  # both sides fill the cores with a process each
    ratios = {}
    for part in chosen or PARTS:
        more = (arguments.autogluon, arguments.path) if part == "whole_run" else ()
        if more and not arguments.autogluon:
            say("whole_run is left out, since it needs --autogluon")
            continue
        result = importlib.import_module(f"benchmarks.{part}").run(arguments.small, *more)
        for name, comparison in (result if isinstance(result, dict) else {part: result}).items():
            show(name, comparison)
            ratios[name] = round(comparison.ratio, 2)
        if arguments.json:
            write_text(arguments.json, json.dumps(ratios, indent=2) + "\n")
