"""Run an experiment: search, final fit, scoring and report."""

import argparse
import atexit
import gc
from collections.abc import Sequence
from pathlib import Path

import yaml

from bglp.config import BUDGETS, configure, options
from bglp.terminal import command, say

_OVERRIDES = """\
overrides, in Hydra's syntax:
  +experiment=NAME     {experiment}
  dataset=NAME         {dataset}
  dataset.path=P       a file or a folder
  dataset.patients=[A,B]
  split=NAME           {split}
  horizons=[30,60]     minutes
  budget=NAME          {budget}
  search=none          only the paper's systems; or search.trials=N, search.minutes=M
  cluster.address=A    a Ray cluster; cluster.gpus_per_trial=0.25 shares its GPUs
  tracking.uri=U       an MLflow store
  output_dir=D         the same command with the same folder resumes
  seed=N

bglp is research software, not a medical device."""


def main(argv: Sequence[str] | None = None) -> None:
    arguments = _parser().parse_intermixed_args(argv)
    with command():
        job = configure(arguments.overrides, arguments.config_dir)
        if arguments.cfg:
            say(yaml.safe_dump(job.config, sort_keys=False, allow_unicode=True).rstrip())
            return
        job.run()


def _parser() -> argparse.ArgumentParser:
    groups = {name: ", ".join(options(name)) for name in ("experiment", "dataset", "split")}
    parser = argparse.ArgumentParser(
        "python -m bglp.tune",
        description=__doc__,
        epilog=_OVERRIDES.format(**groups, budget=", ".join(BUDGETS)),
        formatter_class=argparse.RawDescriptionHelpFormatter,
    )
    parser.add_argument("overrides", nargs="*", metavar="KEY=VALUE")
    parser.add_argument(
        "--cfg", nargs="?", const="job", choices=["job"], help="print the resolved config and stop"
    )
    parser.add_argument("--resolve", action="store_true", help=argparse.SUPPRESS)
    parser.add_argument(
        "--config-dir",
        type=Path,
        action="append",
        default=[],
        metavar="DIR",
        help="a folder of your own configs, laid out like conf/",
    )
    return parser


if __name__ == "__main__":
    # Collecting cycles among freshly imported modules takes a quarter of a refusal's time.
    gc.set_threshold(100_000)
    atexit.register(gc.freeze)
    main()
