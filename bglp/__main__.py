"""The installed command: `bglp VERB ...` does what `python -m bglp.VERB ...` does."""

import argparse
import runpy
import sys
from pathlib import Path

import bglp

VERBS = {
    "tune": "run an experiment: search, final fit, scoring and report",
    "describe": "show how a file or folder is read",
    "fetch": "download an open cohort",
    "compare": "test runs, or forecasts made elsewhere, against each other",
    "predict": "forecast with a trained system",
    "validate": "score a run's systems on another cohort",
    "export": "write a run's split and test origins as CSV",
    "ui": "open the MLflow UI",
}


def main() -> None:
    listing = "\n".join(f"  {verb:10}{job}" for verb, job in VERBS.items())
    parser = argparse.ArgumentParser(
        "python -m bglp" if __name__ == "__main__" else "bglp",
        usage="%(prog)s [-h] [--version] COMMAND ...",
        description=f"{bglp.__doc__}\n\ncommands:\n{listing}",
        epilog="Each command has its own --help. bglp is research software, not a medical device.",
        formatter_class=argparse.RawDescriptionHelpFormatter,
    )
    parser.add_argument("--version", action="version", version=f"bglp {bglp.__version__}")
    parser.add_argument("verb", choices=VERBS, metavar="COMMAND", help=argparse.SUPPRESS)
    verb = parser.parse_args(sys.argv[1:2] or ["--help"]).verb
    del sys.argv[1]
    # As under `python -m`, a `_target_` may name a module in the working folder.
    sys.path.append(str(Path.cwd()))
    runpy.run_module(f"bglp.{verb}", run_name="__main__")


if __name__ == "__main__":
    main()
