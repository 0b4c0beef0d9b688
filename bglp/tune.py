"""Run an experiment: search, final fit, scoring and report."""

import argparse
from collections.abc import Sequence
from pathlib import Path

import yaml

from bglp.config import BUDGETS, compose, options
from bglp.engine.contract import Task
from bglp.engine.options import EngineOptions
from bglp.settings import TARGET, build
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
        config, thinned = compose(arguments.overrides, arguments.config_dir)
        engine_keys = EngineOptions.model_fields
        engine = build(EngineOptions, {key: config[key] for key in engine_keys}, "")
        own = {k: v for k, v in config.items() if k not in {*engine_keys, "task", "budget"}}
        task = build(Task, {TARGET: config["task"], **own}, "")
        if arguments.cfg:
            say(yaml.safe_dump(config, sort_keys=False, allow_unicode=True).rstrip())
            return
        workload = task.prepare(config["budget"], thinned, engine.search)

        from bglp.engine.session import execute

        execute(workload, engine, config)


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
    main()
